"""Seeded, believable traffic for demonstrations, tests and benchmarks."""

from streams.simulation.traffic import simulate

__all__ = ["simulate"]
