"""Standbys and handovers between real workers. Gates hold a worker at one step, so that nothing here is timed."""

import json
import re
import signal
import time
from collections import Counter

from streams.kafka.worker.cache_lags import WARM_WITHIN_RECORDS
from tests.streams.kafka.patching import start_patched
from tests.streams.kafka.worker.test_backlog import backlog, charges, numbers_on
from tests.support.deployment import PATIENCE_SECONDS, wait_until
from tests.support.traffic import call, parsed, plain_fold

COLD = WARM_WITHIN_RECORDS + 200
"""A cache that lacks so many outcomes is cold, and a partition with so many events to fold is behind."""
WATCHED = """
import asyncio, os, sys
from streams.kafka.worker import copying, partition, standbys
store_commits, new_producer = copying.store_commits, partition.new_transactional_producer
may_copy, fold = standbys.Standbys._may_copy, partition.AssignedPartition.fold

def tell_of_copying(store, commits):
    store_commits(store, commits)
    print("copied", sum(len(commit.outcomes) for commit in commits), file=sys.stderr, flush=True)

def tell_of_fencing(settings, name):
    print("fences", name[-1], file=sys.stderr, flush=True)
    return new_producer(settings, name)

async def fold_unless_held(self, records):
    while os.path.exists({folder!r} + ".no-folding"):
        await asyncio.sleep(0.05)
    return await fold(self, records)

copying.store_commits, partition.new_transactional_producer = tell_of_copying, tell_of_fencing
standbys.Standbys._may_copy = lambda *args: may_copy(*args) and not os.path.exists({folder!r} + ".no-copying")
partition.AssignedPartition.fold = fold_unless_held
"""


def start(grosz, name, *options):
    folder = str(grosz.folder / name)
    return start_patched(grosz, "worker", WATCHED.format(folder=folder), "--data", folder, *options)


def told(worker, word):
    return [int(number) for number in re.findall(rf"^{word} (\d+)$", worker.messages, re.MULTILINE)]


def wait_for_health(worker, what, **expected):
    wait_until(lambda: worker.health().items() >= expected.items(), what)


def wait_for_standbys(*workers):
    def have_caught_up():
        healths = [worker.health() for worker in workers]
        return all(
            h.get("quick_failover") and list(h["standbys"].values()) == [0, 0] and h["partitions"] for h in healths
        )

    wait_until(have_caught_up, "even shares, and standbys that have caught up")


def call_on(grosz, partitions, event_id):
    """One answered call on each. Its id is that of a call of the history, if the caller says so."""
    events = [call(event_id, numbers_on(grosz, partition, 1)[0], after=10_000) for partition in partitions]
    return events, [answer.status for answer in grosz.submit(parsed(events))]


def test_a_standby_takes_over_without_reading_the_past_and_after_its_own_backlog(grosz, catalog):
    grosz.log.prepare()
    doomed, survivor = start(grosz, "a", "--session-timeout", 3), start(grosz, "b")
    wait_for_standbys(doomed, survivor)
    own, followed = survivor.health()["partitions"], doomed.health()["partitions"]
    assert list(map(int, survivor.health()["standbys"])) == followed

    gate = grosz.folder / "b.no-folding"
    gate.touch()
    events = backlog(grosz, own, COLD)
    wait_until(lambda: survivor.health()["lag"] > COLD, "the survivor to be behind")
    events += backlog(grosz, followed, COLD)
    for worker in (doomed, survivor):
        wait_for_health(worker, "all to know that a standby is cold", quick_failover=False)
    assert survivor.metric("grosz_standby_lag") >= COLD and not told(survivor, "copied")
    wait_until(lambda: doomed.metric("grosz_quick_failover") == 0, "the metric")
    gate.unlink()
    grosz.settle()
    wait_until(lambda: sum(told(survivor, "copied")) == len(events) // 2, "the standby to copy every outcome")
    wait_for_standbys(doomed, survivor)
    assert doomed.metric("grosz_quick_failover") == 1

    fenced_before = told(survivor, "fences")
    doomed.kill()
    repeats, statuses = call_on(grosz, followed, "c0")
    assert statuses == ["duplicate"] * 2
    assert sum(told(survivor, "copied")) == len(events) // 2
    assert sorted(told(survivor, "fences")[len(fenced_before) :]) == followed
    wait_for_health(survivor, "its health", partitions=[0, 1, 2, 3], standbys={}, quick_failover=False)
    assert "grosz_standby_lag{" not in survivor.get("/metrics")
    grosz.settle()
    assert charges(grosz.values("outcomes")) == charges(plain_fold(catalog, events + repeats)[0])


def test_an_owner_goes_on_until_its_heir_is_warm_and_nothing_is_folded_twice(grosz, catalog):
    events = backlog(grosz, range(4), COLD)
    owner = start(grosz, "a")
    grosz.settle()
    gate = grosz.folder / "b.no-copying"
    gate.touch()
    heir = start(grosz, "b").ready()
    assert heir.health()["partitions"] == [] and min(heir.health()["standbys"].values()) >= COLD

    owner.process.send_signal(signal.SIGTERM)
    wait_until(lambda: "Waiting up to 60 seconds" in owner.messages, "the owner to wait")
    events += call_on(grosz, range(4), "while-cold")[0]
    assert owner.is_running and not told(heir, "fences")

    gate.unlink()
    while owner.is_running:
        events += call_on(grosz, range(4), f"meanwhile-{len(events)}")[0]
    assert owner.process.returncode == 0 and "Leaving before" not in owner.messages, owner.messages
    events += call_on(grosz, range(4), "after")[0]
    grosz.settle()
    outcomes, accounts = plain_fold(catalog, events)
    assert charges(grosz.values("outcomes")) == charges(outcomes) and grosz.json("accounts") == accounts
    replies = Counter((reply.key(), json.loads(reply.value())["id"]) for reply in grosz.read("replies"))
    assert set(replies.values()) == {1} and sorted(told(heir, "fences")) == sorted(told(owner, "fences"))


def test_an_owner_whose_heir_stays_cold_commits_and_leaves_at_its_timeout(grosz):
    backlog(grosz, [0], COLD)
    owner = start(grosz, "a", "--handover-timeout", 1)
    grosz.settle()
    (grosz.folder / "b.no-copying").touch()
    start(grosz, "b").ready()
    assert owner.stop() == 0
    assert "Leaving before another worker is ready for partitions [0]" in owner.messages
    assert call_on(grosz, [0], "c0")[1] == ["duplicate"]


def test_a_round_that_waits_for_a_dead_worker_holds_up_no_other(grosz):
    backlog(grosz, range(4), 10)
    doomed, survivor = start(grosz, "a", "--session-timeout", PATIENCE_SECONDS), start(grosz, "b")
    wait_for_standbys(doomed, survivor)
    own = survivor.health()["partitions"]
    doomed.kill()
    restarted = start(grosz, "a")
    wait_for_health(restarted, "it to knock", status="starting", partitions=[])
    time.sleep(0.5)  # The survivor hears of the round at its next heartbeat.
    assert call_on(grosz, own, "during-the-round")[1] == ["ok", "ok"]
    assert restarted.health()["status"] == "starting"
