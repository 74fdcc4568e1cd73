"""A newer engine takes a log on Kafka: the first release's, with its workers' caches and its projection."""

import asyncio
import json
import shutil
import sys

import pytest
from aiokafka import AIOKafkaConsumer
from aiokafka.coordinator.assignors.roundrobin import RoundRobinPartitionAssignor

from accounts.outcomes import ENGINE, REVENUE
from grosz.audit import parallel
from projections.storage.commits import FORMAT
from streams.kafka.log import KafkaLog
from tariff_catalog.times import DAY
from tests.support import kafka_sample
from tests.support.auditing import dump, found
from tests.support.cli import grosz, grosz_json
from tests.support.deployment import GROSZ, PATIENCE_SECONDS, Deployment, wait_until
from tests.support.format_sample import KAFKA_PARTITIONS, SAMPLES
from tests.support.mischarged import CELINA, DOROTA, FRACTION
from tests.support.paths import NEXT_ENGINE, later_release
from tests.support.traffic import ANNA, BOREK, call, event, parsed

MORE = [
    call("c", DOROTA, seconds=1200),
    event("reverse", "undo", BOREK, 21 * DAY, of="after"),
    FRACTION,
    call("new", ANNA, 21 * DAY),
]
PATCHED = """
import os, sys
from grosz.cli import main
from streams import takeover
from streams.kafka.worker import engines

takeover._PAGE_BYTES = 1
engines._PATIENCE_SECONDS = 0.5
fatal_key, send = sys.argv.pop(1).encode(), engines.send

async def send_and_die(producer, topic, partition, messages):
    offsets = await send(producer, topic, partition, messages)
    if messages[0][0] == fatal_key:
        os.kill(os.getpid(), 9)
    return offsets

engines.send = send_and_die
main()
"""


def patched(dies_after=""):
    """A worker with a page for each account and little patience, killed once it has sent a record with that key."""
    return (sys.executable, "-c", PATCHED, dies_after)


@pytest.fixture
def log(broker, topic_prefix, tmp_path, monkeypatch):
    """Commands that are run in this process find the deployment's log and folder."""
    with Deployment(broker, topic_prefix, tmp_path, KAFKA_PARTITIONS) as deployment:
        for name, value in deployment.environment.items():
            if name.startswith("GROSZ_"):
                monkeypatch.setenv(name, value)
        yield deployment


def audit(*arguments, status=0):
    return grosz_json("audit", *arguments, status=status)[0]


def carry_on(log):
    answers = log.submit(parsed(MORE))
    assert [(each.status, each.charged) for each in answers] == [
        ("duplicate", "0.00"),
        ("ok", "0.00"),
        ("ok", "0.40"),
        ("ok", "0.39"),
    ]
    assert sum(entry.effect_on(REVENUE) for entry in answers[1].entries) == -780
    log.settle()


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_a_log_of_every_format_opens_and_carries_on(log, version, tmp_path, monkeypatch):
    printed = kafka_sample.restore(log, SAMPLES / f"{version}-kafka.tar.xz")
    for shown, expected in zip(grosz_json("accounts"), printed["accounts"], strict=True):
        assert expected.items() <= shown.items()
    before = audit("--expect", printed["digest"])
    assert before["digest"] == printed["digest"] and before["dead_letters_now_readable"] == 1

    projector, worker = log.start("project"), log.start("worker").ready()
    assert audit()["digest"] == printed["digest"]
    carry_on(log)
    report = audit("--expect", printed["digest"])
    assert {(each["partition"], each["former_engine"]) for each in report["checkpoints"]} >= {(0, "1"), (1, "1")}
    assert found(report) == found(before) >= {("engine", CELINA, "part", "outcome.entries[0].amount")}
    assert not audit("--strict", status=1)["ok"]
    monkeypatch.setattr(parallel, "_WORTH_A_PROCESS", 0)
    assert audit("--expect", printed["digest"]) == report

    assert "Balance before: 27.20 zł" in grosz("explain", BOREK, "undo").stdout
    whole = dump(tmp_path / "data")
    grosz("rebuild")
    grosz("rebuild", "--data", tmp_path / "second")
    assert dump(tmp_path / "data") == dump(tmp_path / "second") == whole
    assert worker.is_running and projector.is_running


def test_kills_during_the_checkpoint_and_lost_caches_lose_nothing(log, tmp_path, monkeypatch):
    printed = kafka_sample.restore(log, SAMPLES / "1-kafka.tar.xz")
    for key in ("accounts", "position"):
        killed = log.start("worker", "--session-timeout", 1, program=patched(dies_after=key))
        assert killed.process.wait(PATIENCE_SECONDS) == -9
        assert [position.checkpoints for position in log.log.positions()] == [0, 0]

    shutil.rmtree(tmp_path / "data")
    log.start("worker", program=patched()).ready()
    carry_on(log)
    report = audit("--expect", printed["earlier_digest"])
    assert [each["accounts"] for each in report["checkpoints"]] == [3, 2]

    # As the broker leaves the accounts topic once it has compacted it: the last snapshot of each account, and no other.
    def compacted(self, end, commits=KafkaLog.commits):
        parts = list(commits(self, end))
        last = {json.loads(raw)["msisdn"]: raw for part in parts for raw in part.snapshots}
        for part in parts:
            part.snapshots = [raw for raw in part.snapshots if raw in last.values()]
        return iter(parts)

    monkeypatch.setattr(KafkaLog, "commits", compacted)
    assert audit("--expect", printed["earlier_digest"]) == report


def test_a_worker_refuses_to_join_one_of_the_first_release(log):
    kafka_sample.restore(log, SAMPLES / "1-kafka.tar.xz")
    topic = log.topic("events")
    strategy = type("OfTheFirstRelease", (RoundRobinPartitionAssignor,), {"name": "grosz-freshest-cache"})

    async def beside_an_old_member():
        options = {"group_id": log.topic("workers"), "partition_assignment_strategy": [strategy]}
        async with AIOKafkaConsumer(topic, bootstrap_servers=log.broker, enable_auto_commit=False, **options) as member:
            worker = log.start("worker", program=patched())
            assert await asyncio.to_thread(worker.process.wait, PATIENCE_SECONDS) == 1
            assert len(member.assignment()) == KAFKA_PARTITIONS
            patient = log.start("worker")
            await asyncio.to_thread(wait_until, lambda: "Waiting for them" in patient.messages, "the worker to wait")
            assert [position.format for position in await asyncio.to_thread(log.log.positions)] == [1, 1]
            return worker, patient

    refused, patient = asyncio.run(beside_an_old_member())
    assert f"this worker has engine {ENGINE}, and refuses to join those of another engine" in refused.messages
    patient.ready()
    assert [position.format for position in log.log.positions()] == [FORMAT, FORMAT]


def test_this_engine_cannot_come_back_after_a_later_one(log, tmp_path):
    kafka_sample.restore(log, SAMPLES / "1-kafka.tar.xz")
    worker = log.start("worker").ready()
    carry_on(log)
    assert worker.stop() == 0

    later = (
        sys.executable,
        "-c",
        f"import sys; sys.path[0] = {str(later_release(tmp_path / 'later'))!r}\n{PATCHED}",
        "",
    )
    successor = log.start("worker", program=later).ready()
    assert log.submit(parsed([call("latest", ANNA, 22 * DAY)]))[0].charged == "0.78"
    log.settle()
    returning = log.start("worker", program=GROSZ)
    assert returning.process.wait(PATIENCE_SECONDS) == 1
    assert f"engine {NEXT_ENGINE} has taken partition" in returning.messages and successor.stop() == 0

    auditing = log.start("audit", "--json", "--data", tmp_path / "second", program=later)
    assert auditing.process.wait(PATIENCE_SECONDS) == 0, auditing.messages
    assert [each["engine"] for each in json.loads(auditing.messages)["checkpoints"]] == [ENGINE, NEXT_ENGINE] * 2
