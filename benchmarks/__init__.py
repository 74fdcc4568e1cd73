"""Speed, measured as users would meet it. docs/benchmarks.md has the figures."""
