"""The short run of the fault suite. docs/faults.md has the long one."""

import os
import re

import pytest

from tests.streams.kafka.faults.faults import FAULTS, plan
from tests.streams.kafka.faults.run import Run
from tests.support.deployment import Deployment
from tests.support.kafka import Cluster, require_kafka

SEED = int(os.environ.get("GROSZ_TEST_SEED", 1))
BY_CHANCE = ("ticks repeated", "standbys that went cold", "parts of commits copied")
"""These hang on the machine's timing, and only a long run is sure to meet them."""


@pytest.mark.broker
def test_nothing_is_lost_or_charged_twice(tmp_path):
    require_kafka()
    with Cluster(tmp_path / "kafka", 3) as cluster, Deployment(cluster.address, "grosz", tmp_path) as grosz:
        problems, counts = Run(grosz, cluster, SEED, say=print).through(plan(SEED, len(FAULTS)))
    assert not problems, "\n".join([f"seed {SEED}", *problems])
    # A run that met none of something proves nothing about it.
    assert all(count for name, count in counts.items() if name not in BY_CHANCE), counts
    assert counts["catalogs met"] == 2


@pytest.mark.parametrize("sabotage", ["no_transaction", "no_offset_check"])
def test_the_suite_fails_without_a_safeguard(grosz, sabotage):
    problems, _ = Run(grosz, None, SEED, sabotage=[sabotage]).through(["kill_mid_commit"])
    assert any(re.match(r"the outcomes topic: .* [1-9]\d* too many", problem) for problem in problems), problems


def test_the_suite_finds_a_bad_gateway_standby_and_ticker(grosz):
    """None of these sways what the others break, so they share a run."""
    sabotage = ["no_overload_file", "no_steady_ids", "careless_standby", "misdated_ticks"]
    problems, _ = Run(grosz, None, SEED, sabotage=sabotage).through(["kill_gateway"])
    for expected in (
        r"reported seconds, each charged once: [1-9]\d* missing, [1-9]\d* too many",
        r"worker .'s standby of partition \d .*: [1-9]\d* accounts differ .*, and [1-9]\d* outcomes",
        r"ticks that were not owed: 0 missing, [1-9]",
    ):
        assert any(re.match(expected, problem) for problem in problems), problems
