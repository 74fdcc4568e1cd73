"""A real broker whose clock goes wrong, and is mended, while it runs."""

import glob
import json
import time

import pytest
from confluent_kafka import Producer
from confluent_kafka.admin import AdminClient, NewTopic

from tariff_catalog.times import HOUR, format_time, instant
from tests.streams.kafka.worker.test_ticks import ticks
from tests.support.deployment import QUIET, Deployment, wait_until
from tests.support.idle import idle_account
from tests.support.kafka import Cluster, require_kafka
from tests.support.traffic import ANNA, BOREK, call, opened, parsed
from tests.support.watching import WATCHFUL, await_warning, warning

pytestmark = pytest.mark.broker
IDLE = "48601000003"


class Clock:
    """The broker's. libfaketime reads its shift from a file, once a second."""

    def __init__(self, cluster, file):
        self.address = cluster.address
        self._file = file
        options = {"bootstrap.servers": self.address, **QUIET}
        admin = AdminClient(options)
        topic = NewTopic("time", 1, 1, config={"message.timestamp.type": "LogAppendTime"})
        admin.create_topics([topic])["time"].result(60)
        self._producer = Producer(options)

    def set(self, hours):
        scratch = self._file.with_suffix(".new")
        scratch.write_text(f"{hours:+}h")
        scratch.replace(self._file)
        wait_until(lambda: self._hours_ahead() == hours, "the broker's clock to change")

    def _hours_ahead(self):
        receipts = []
        self._producer.produce("time", b"", on_delivery=lambda _, receipt: receipts.append(receipt))
        assert self._producer.flush(60) == 0
        _, milliseconds = receipts[0].timestamp()
        return round((milliseconds / 1000 - time.time()) / HOUR)


@pytest.fixture(scope="module")
def clock(tmp_path_factory):
    require_kafka()
    libraries = glob.glob("/usr/lib/*/faketime/libfaketimeMT.so.1")
    if not libraries:
        pytest.skip("it needs the package faketime")
    folder = tmp_path_factory.mktemp("clock")
    (folder / "shift").write_text("+0")
    # Kafka's controller hangs if its clock steps back while a record of metadata waits to be written.
    none_waits = {"controller.quorum.append.linger.ms": 0, "metadata.max.idle.interval.ms": 0}
    cluster = Cluster(folder, settings=none_waits)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("LD_PRELOAD", libraries[0])
        patch.setenv("FAKETIME_TIMESTAMP_FILE", str(folder / "shift"))
        patch.setenv("FAKETIME_CACHE_DURATION", "1")
        patch.setenv("FAKETIME_DONT_FAKE_MONOTONIC", "1")
        patch.setenv("FAKETIME_FORCE_MONOTONIC_FIX", "0")  # With it, the JVM's waiting threads spin.
        with cluster:
            patch.undo()
            yield Clock(cluster, folder / "shift")


def dated(events, ahead=0):
    return [each | {"at": format_time(int(time.time()) + ahead)} for each in events]


def publish(grosz, events):
    """As a sender of its own would, some of them to the wrong partition."""
    producer = grosz.producer()
    for each in events:
        producer.produce(grosz.topic("events"), json.dumps(each), partition=0)
    assert producer.flush(60) == 0


def statuses(grosz, msisdn):
    return [(each["id"], each["status"]) for each in grosz.values("outcomes") if each["msisdn"] == msisdn]


def test_a_broker_two_hours_slow_loses_nothing(clock, tmp_path):
    with Deployment(clock.address, "slow", tmp_path, partitions=2) as grosz:
        numbers = [ANNA, BOREK, "48601000004", "48601000005"]
        worker = grosz.start("worker", program=WATCHFUL).ready()
        assert [each.status for each in grosz.submit(parsed(dated(opened(ANNA))))] == ["ok", "ok"]
        assert not warning(worker, "clock")

        # It goes wrong while a worker runs.
        clock.set(-2)
        (answer,) = grosz.submit(parsed(dated([call("live")])), timeout=30)
        assert answer.status == "ok" and instant(answer.at) - instant(answer.received) > HOUR
        publish(grosz, [each for number in numbers[1:] for each in dated(opened(number))])
        publish(grosz, dated([call("from a fast sender")], ahead=2 * HOUR))
        grosz.settle()
        assert "broker 0 is 2 h 0 min behind this machine's" in await_warning(worker, "clock")

        clock.set(+2)
        grosz.submit(parsed(dated([call("fast")])))
        wait_until(lambda: "2 h 0 min ahead of" in warning(worker, "clock"), "the warning to change")
        clock.set(0)
        grosz.submit(parsed(dated([call("mended")])))
        wait_until(lambda: not warning(worker, "clock"), "the warning to end")

        assert statuses(grosz, ANNA)[:3] == [("a", "ok"), ("t", "ok"), ("live", "ok")]
        assert all(statuses(grosz, number) == [("a", "ok"), ("t", "ok")] for number in numbers[1:])
        (letter,) = grosz.values("dead-letters")
        assert "from a fast sender" in letter["input"]
        (report,) = grosz.json("audit", "--strict")
        assert (report["dead_letters"], report["dead_letters_now_readable"]) == (1, 0)
        assert 1 <= len([each for each in grosz.read("catalog", partitions=1) if each.key() == b"clock"]) <= 2


def test_events_that_were_dated_wrongly_are_charged_in_order_once_the_clock_is_mended(clock, tmp_path):
    with Deployment(clock.address, "mended", tmp_path, partitions=1) as grosz:
        clock.set(-2)
        grosz.log.prepare()
        publish(grosz, dated(opened()))
        clock.set(0)
        publish(grosz, dated([call("c")]))
        worker = grosz.start("worker").ready()
        grosz.settle()
        assert statuses(grosz, ANNA) == [("a", "ok"), ("t", "ok"), ("c", "ok")]
        assert "Check the broker's clock" in worker.messages


def test_ticks_wait_for_a_slow_broker_and_do_not_flood_the_dead_letters(clock, tmp_path, catalog):
    with Deployment(clock.address, "ticks", tmp_path, partitions=1) as grosz:
        grosz.start("worker")
        clock.set(-4)
        grosz.log.prepare()
        grosz.log.append(parsed(idle_account(catalog, IDLE, "expiry")))
        wait_until(lambda: grosz.values("dead-letters"), "one tick to try the broker's clock")
        clock.set(0)
        publish(grosz, dated(opened()))
        wait_until(lambda: ticks(grosz, IDLE), "the tick")
        assert len(grosz.values("dead-letters")) == 1
