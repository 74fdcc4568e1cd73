"""Reading an accounts topic that a real broker's cleaner has compacted, down to an emptied transaction marker."""

import itertools
import json
import shutil
import struct

import pytest
from confluent_kafka.admin import AdminClient, AlterConfigOpType, ConfigEntry, ConfigResource

from tests.support.auditing import dump, found
from tests.support.deployment import QUIET, Deployment, wait_until
from tests.support.kafka import Cluster, require_kafka
from tests.support.traffic import ANNA, BOREK, call, opened, parsed, plain_fold

pytestmark = pytest.mark.broker

_EAGER = {"min.compaction.lag.ms": 0, "segment.ms": 100, "min.cleanable.dirty.ratio": 0, "delete.retention.ms": 0}
_BATCH_HEAD = struct.Struct(">8xi9xh34xi")
"""Its length after the first 12 bytes, its attributes, and its count of records."""
_IS_CONTROL = 0x20


@pytest.fixture
def grosz(tmp_path):
    require_kafka()
    cluster = Cluster(tmp_path / "kafka", settings={"log.cleaner.backoff.ms": 100})
    with cluster, Deployment(cluster.address, "log", tmp_path, 1) as deployment:
        deployment.log.prepare()
        yield deployment


def compact_at_once(grosz):
    changes = [ConfigEntry(*map(str, each), incremental_operation=AlterConfigOpType.SET) for each in _EAGER.items()]
    admin = AdminClient({"bootstrap.servers": grosz.broker, **QUIET})
    topic = ConfigResource("topic", grosz.topic("accounts"), incremental_configs=changes)
    admin.incremental_alter_configs([topic])[topic].result(60)


def leave_an_aborted_transaction(grosz):
    """As a writer does that dies in mid-commit and is fenced. The cleaner will keep its marker's batch, empty."""
    dying, successor = (grosz.producer(**{"transactional.id": "dying"}) for _ in range(2))
    dying.init_transactions(60)
    dying.begin_transaction()
    dying.produce(grosz.topic("accounts"), b"never committed", key=ANNA, partition=0)
    assert dying.flush(60) == 0
    successor.init_transactions(60)


def has_emptied_marker(grosz):
    """No client shows one, so this reads the broker's files."""
    for segment in (grosz.folder / "kafka/data-0/log.accounts-0").glob("*.log"):
        try:
            rest = segment.read_bytes()
        except FileNotFoundError:
            continue
        while len(rest) >= _BATCH_HEAD.size:
            length, attributes, count = _BATCH_HEAD.unpack_from(rest)
            if attributes & _IS_CONTROL and count == 0:
                return True
            rest = rest[12 + length :]
    return False


def snapshots_of(grosz, msisdn):
    return [record.value() for record in grosz.read("accounts") if record.key() == msisdn.encode()]


def test_audit_restore_and_project_over_a_compacted_topic(grosz, tmp_path, catalog):
    events = []
    numbers = itertools.count()

    def charge(*more):
        events.extend(more)
        grosz.log.append(parsed(more), wait=True)

    def compact_until(condition):
        """The cleaner works only on closed segments, and only when there is something new. So commits must go on."""

        def is_compacted():
            charge(call(f"more{next(numbers)}", BOREK, seconds=1))
            return condition()

        wait_until(is_compacted, "the cleaner")

    worker = grosz.start("worker")
    charge(*opened(ANNA), *opened(BOREK))
    (early,) = grosz.json("audit")
    shutil.copytree(tmp_path / "data", tmp_path / "stale", ignore=shutil.ignore_patterns("workers"))
    leave_an_aborted_transaction(grosz)
    charge(call("first"))
    charge(call("second"))
    assert len(snapshots_of(grosz, ANNA)) == 3
    compact_at_once(grosz)
    compact_until(lambda: has_emptied_marker(grosz) and len(snapshots_of(grosz, ANNA)) == 1)
    assert worker.stop() == 0

    grosz.start("worker", "--data", tmp_path / "empty")
    projector = grosz.start("project", "--data", tmp_path / "projected")
    charge(call("first"), call("after the restore"))
    assert has_emptied_marker(grosz)
    (report,) = grosz.json("audit", "--data", tmp_path / "stale", "--strict", "--expect", early["digest"])
    assert report["events"] == len(events) and report["expected"]
    assert grosz.json("accounts", "--data", tmp_path / "stale") == plain_fold(catalog, events)[1]
    projector.ready()
    wait_until(lambda: dump(tmp_path / "projected") == dump(tmp_path / "stale"), "the projector to catch up")

    forged = json.loads(snapshots_of(grosz, ANNA)[-1])
    forged["now"] += 1
    forger = grosz.producer()
    forger.produce(grosz.topic("accounts"), json.dumps(forged), key=ANNA, partition=0)
    assert forger.flush(60) == 0
    compact_until(lambda: list(map(json.loads, snapshots_of(grosz, ANNA))) == [forged])
    (report,) = grosz.json("audit", status=1)
    assert ("log", ANNA, "after the restore", "snapshot.now") in found(report)
