"""Making a log, and refusing one that is not safe to use."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest
from confluent_kafka.admin import NewPartitions

from projections.storage.errors import StoreError
from streams.kafka.topic_settings import SETTINGS
from tests.streams.kafka.administering import Administrator, prepare, result, warnings_of
from tests.support.deployment import wait_until
from tests.support.paths import ROOT


@pytest.fixture
def admin(broker):
    return Administrator(broker)


def test_writers_that_begin_at_once_make_one_log_that_keeps_its_records(grosz, admin):
    with ThreadPoolExecutor(4) as threads:
        assert len(set(threads.map(lambda _: prepare(grosz), range(4)))) == 1
    assert len(grosz.log.catalog_versions()) == 1
    for kind in ("events", "outcomes", "dead-letters", "catalog"):
        settings = admin.settings_of(grosz.topic(kind))
        assert [settings[name] for name in ("retention.ms", "retention.bytes")] == ["-1", "-1"]
        assert settings["cleanup.policy"] == "delete"
    assert admin.settings_of(grosz.topic("events"))["message.timestamp.type"] == "LogAppendTime"
    assert admin.settings_of(grosz.topic("accounts"))["cleanup.policy"] == "compact"


def test_reading_makes_no_log(grosz, admin):
    assert "has no log" in grosz.run("accounts", status=1).stderr
    assert not [topic for topic in admin.list_topics(timeout=60).topics if topic.startswith(grosz.prefix)]


def test_a_changed_partition_count_is_refused_with_the_way_to_migrate(grosz, admin):
    prepare(grosz)
    with pytest.raises(StoreError, match=r"has 4 partitions, not 6.*new --topic-prefix"):
        prepare(grosz, partitions=6)

    for kind in ("events", "outcomes", "dead-letters", "accounts", "replies"):
        result(admin.create_partitions([NewPartitions(grosz.topic(kind), 6)]))
        wait_until(lambda: len(admin.list_topics(timeout=60).topics[grosz.topic(kind)].partitions) == 6, kind)  # noqa: B023
        with pytest.raises(StoreError, match=r"6 partitions, but the log was made with 4.*new --topic-prefix"):
            prepare(grosz, partitions=None)
    (line,) = grosz.run("worker", "--partitions", 6, status=1).stderr.splitlines()
    assert "made with 4" in line


def test_a_new_log_takes_over_a_topic_with_default_settings_and_an_old_one_objects_to_them(grosz, admin):
    events = grosz.topic("events")
    admin.make(events, 3, {"segment.ms": "86400000"})
    prepare(grosz, partitions=None)
    wait_until(lambda: admin.settings_of(events)["retention.ms"] == "-1", "the mended setting")
    assert admin.settings_of(events)["segment.ms"] == "86400000"

    admin.set(events, "retention.ms", "604800000")
    with pytest.raises(StoreError, match=r"--add-config retention\.ms=-1"):
        prepare(grosz, partitions=None)


def test_more_copies_than_brokers_is_explained(grosz):
    with pytest.raises(StoreError, match=r"cannot make the topic.*replication factor"):
        prepare(grosz, replication=30)


def test_a_log_of_a_newer_format_is_refused(grosz, admin):
    for kind in ("events", "outcomes", "dead-letters", "accounts", "replies", "catalog"):
        admin.make(grosz.topic(kind), 4)
    producer = grosz.producer()
    producer.produce(grosz.topic("catalog"), json.dumps({"format": 99}), "log", partition=0)
    assert producer.flush(60) == 0
    with pytest.raises(StoreError, match=r"has format 99.*Upgrade grosz"):
        prepare(grosz)


@pytest.mark.parametrize(
    ("kind", "count", "flags", "advice"),
    [
        ("events", 1, {"partitions": None}, r"count of 1 where the new log needs 12.*--alter.*--partitions 1\."),
        ("events", 2, {"partitions": 4}, r"count of 2 where the new log needs 4.*--alter.*--partitions 2\."),
        ("events", 6, {"partitions": 4}, r"first\. Accept that count for good with --partitions 6"),
        ("events", 4, {"replication": 3}, r"factor of 1 where the new log needs 3.*--replication 1"),
        ("replies", 1, {"partitions": 4}, r"count of 1 where the new log needs 4.*--alter"),
    ],
)
def test_a_topic_that_does_not_fit_a_new_log_is_refused_and_left_alone(grosz, admin, kind, count, flags, advice):
    topic = grosz.topic(kind)
    admin.make(topic, count)
    before = admin.settings_of(topic)
    with pytest.raises(StoreError, match=f"{topic} is there already.*{advice}"):
        prepare(grosz, **flags)
    assert [name for name in admin.list_topics(timeout=60).topics if name.startswith(grosz.prefix)] == [topic]
    assert admin.settings_of(topic) == before


def test_one_partition_is_adopted_if_asked_for_and_the_log_then_opens_with_any_copies(grosz, admin):
    events = grosz.topic("events")
    admin.make(events, 1)
    identity = prepare(grosz, partitions=1)
    wait_until(lambda: admin.settings_of(events)["retention.ms"] == "-1", "the mended setting")
    assert admin.settings_of(events).items() >= SETTINGS["events"].items()
    assert prepare(grosz, partitions=None, replication=3) == identity


def test_a_topic_that_has_lost_its_first_records_begins_no_log(grosz, admin):
    admin.make(grosz.topic("events"), 4)
    admin.move_start(grosz, "events", partition=2)
    with pytest.raises(StoreError, match=r"already deleted records of .*\.events"):
        prepare(grosz)


@pytest.mark.parametrize("kind", ["events", "catalog"])
def test_a_deleted_topic_is_not_made_again_as_if_nothing_had_happened(grosz, admin, kind):
    prepare(grosz)
    catalog_topic = grosz.log._catalog_topic
    admin.write(grosz, "accounts", partition=0)
    result(admin.delete_topics([grosz.topic(kind)]))
    wait_until(lambda: grosz.topic(kind) not in admin.list_topics(timeout=60).topics, "the topic to go")
    assert f"deleted all of {grosz.topic(kind)}" in warnings_of(catalog_topic)["records_deleted"]
    with pytest.raises(StoreError, match=f"has lost {grosz.topic(kind)}"):
        prepare(grosz)


def test_running_services_warn_of_a_changed_retention_and_of_a_start_that_has_moved(grosz, admin):
    prepare(grosz)
    admin.move_start(grosz, "replies", partition=0)
    admin.move_start(grosz, "checkpoints", partition=3)
    services = [grosz.start(command, "--replication", 1) for command in ("worker", "project")]
    for service in services:
        warnings = wait_until(lambda: service.health().get("warnings"), "the alarm")  # noqa: B023
        assert list(warnings) == ["records_deleted"]
        assert f"start of {grosz.topic('checkpoints')} (partition 3 starts at offset 1)." in warnings["records_deleted"]
        assert "replies" not in warnings["records_deleted"]

    admin.set(grosz.topic("events"), "retention.ms", "604800000")
    for service in services:
        warning = wait_until(lambda: service.health()["warnings"].get("retention"), "the warning")  # noqa: B023
        assert warning.endswith(f"--topic {grosz.topic('events')} --add-config retention.ms=-1")
        assert 'grosz_warning{name="retention"} 1' in service.get("/metrics")
        assert service.ready().messages.count("Kafka has deleted") == 1


def test_too_few_copies_and_unsafe_settings_are_warned_of(grosz, admin):
    prepare(grosz)
    assert "too few copies: 1 of 3" in warnings_of(grosz.log._catalog_topic)["copies"]
    assert warnings_of(grosz.log._catalog_topic, replication=1) == {}
    admin.set(grosz.topic("outcomes"), "unclean.leader.election.enable", "true")
    admin.set(grosz.topic("accounts"), "max.message.bytes", "1000000")
    warnings = warnings_of(grosz.log._catalog_topic, replication=1)
    assert warnings["copies"].endswith("outcomes --add-config unclean.leader.election.enable=false")
    assert warnings["size_limit"].endswith("accounts --add-config max.message.bytes=8000000")


def test_the_manual_has_each_topic_with_its_size_limit():
    rows = (ROOT / "docs/kafka.md").read_text("utf-8").splitlines()
    for kind, settings in SETTINGS.items():
        assert any(f"`grosz.{kind}`" in row and row.endswith(f"| {settings['max.message.bytes']} |") for row in rows)
