"""A cluster that someone else runs: it has ACLs and a limit of 8 MB, and makes any topic that a client names."""

import asyncio
import json
import random
import re
import time
import urllib.request
import uuid
from collections import Counter
from dataclasses import replace
from pathlib import Path

import confluent_kafka
import pytest
from confluent_kafka.admin import NewPartitions

from accounts.charging.sessions import MOST_SESSIONS
from accounts.events import LONGEST_EVENT_BYTES
from accounts.fold import fold
from accounts.outcomes import FIRST_ENGINE, encode_outcome
from accounts.state import Account, encode_account
from projections.storage.commits import Commit, DeadLetter, Position, encode
from projections.storage.errors import StoreError
from streams.kafka import produce
from streams.kafka.connection import new_producer, new_transactional_producer, started
from streams.kafka.log import KafkaLog
from streams.kafka.monitoring import Monitor
from streams.kafka.topic_settings import LARGEST_OUTPUT_BYTES, SETTINGS
from streams.kafka.topics import Topics
from streams.partition import Output
from tariff_catalog.times import DAY, HOUR, format_time
from tests.streams.kafka.administering import Administrator, prepare, result, warnings_of
from tests.streams.kafka.rights import RIGHTS, ROLES, grant
from tests.support.deployment import QUIET, Deployment, wait_until
from tests.support.kafka import SASL_PASSWORD, Cluster, free_port, require_kafka
from tests.support.traffic import ANNA, BOREK, call, event, opened, other_prices, parsed, placeless, plain_fold

_MANAGED = {
    "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
    "super.users": "User:ANONYMOUS",  # The administrator, on the listener that asks for no name.
    "create.topic.policy.class.name": "EightMegabytes",
    "alter.config.policy.class.name": "EightMegabytes",
    "auto.create.topics.enable": "true",
    "log.cleaner.backoff.ms": 100,
}


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    require_kafka()
    policy = Path(__file__).with_name("EightMegabytes.java")
    with Cluster(tmp_path_factory.mktemp("managed"), users=ROLES, settings=_MANAGED, plugins=[policy]) as cluster:
        yield cluster


@pytest.fixture
def admin(cluster):
    return Administrator(cluster.address)


@pytest.fixture
def grosz(cluster, topic_prefix, tmp_path):
    """With every right, until a test calls `act_as`."""
    with Deployment(cluster.address, topic_prefix, tmp_path, partitions=2) as deployment:
        yield deployment


def signed_in(cluster, role):
    return {"broker": cluster.addresses("SASL_PLAINTEXT"), "sasl_username": role, "sasl_password": SASL_PASSWORD}


def act_as(grosz, cluster, role):
    """For the commands that are started from now on, which share no data folder with other roles."""
    flags = signed_in(cluster, role) | {"data": str(grosz.folder / role), "replication": "1"}
    grosz.environment |= {f"GROSZ_{name.upper()}": value for name, value in flags.items()}
    return grosz


def make_by_hand(admin, grosz, settings=SETTINGS):
    for kind, required in settings.items():
        admin.make(grosz.topic(kind), 1 if kind == "catalog" else grosz.partitions, required)


def test_each_role_works_with_just_the_rights_in_the_manual(cluster, admin, grosz, catalog, tmp_path):
    make_by_hand(admin, grosz)
    grant(admin, grosz.prefix, RIGHTS)
    prepare(grosz, **signed_in(cluster, "worker"))
    asyncio.run(_leave_to_an_older_engine(grosz, grosz.log.catalog().version))
    worker = act_as(grosz, cluster, "worker").start("worker").ready()
    assert "with a checkpoint" in worker.messages
    projector = act_as(grosz, cluster, "project").start("project")
    port = free_port()
    server = act_as(grosz, cluster, "serve").start("serve", "--port", port)
    gateway = act_as(grosz, cluster, "gateway").start("gateway", "--diameter", 0)

    transfer = event("refund", "r", method="transfer", peer=BOREK, after=30)
    act_as(grosz, cluster, "ingest").ingest([*opened(), *opened(BOREK), transfer])
    overlay = other_prices(tmp_path / "prices", catalog)
    act_as(grosz, cluster, "publish").run("catalog", "publish", "--catalog", overlay)
    assert _ask_as_a_sender(cluster, grosz, call("sent", BOREK))["charged"] == "0.49"

    wait_until(lambda: re.search(f":{port}", server.messages), "the server")
    posting = urllib.request.Request(
        f"http://127.0.0.1:{port}/v1/events",
        json.dumps(call("posted", BOREK, after=200)).encode(),
        {"Content-Type": "application/json"},
    )
    assert b'"charged":"0.49"' in urllib.request.build_opener(urllib.request.ProxyHandler({})).open(posting).read()

    assert grosz.log.append([DeadLetter.of("not JSON", "a file", b"?")], wait=True).dead_letters == 1
    grosz.settle()
    outcomes = len(grosz.read("outcomes"))
    wait_until(lambda: projector.ready().metric("grosz_projected_outcomes_total") == outcomes, "the projection")
    act_as(grosz, cluster, "audit").run("audit")
    assert [account["msisdn"] for account in grosz.json("accounts")] == [ANNA, BOREK]
    gateway.ready()
    for role in ("worker", "project", "serve", "gateway"):
        assert warnings_of(grosz.log._catalog_topic, replication=1, **signed_in(cluster, role)) == {}

    # A worker with no cache needs to read all that the first one wrote.
    assert worker.stop() == 0
    act_as(grosz, cluster, "worker").start("worker", "--data", tmp_path / "empty").ready()
    assert not [service.messages for service in grosz.services if "denies" in service.messages]


async def _leave_to_an_older_engine(grosz, version):
    """So that there is a checkpoint to write and to read. All that engine has passed is an aborted record."""
    position = Position(0, 2, version, engine=FIRST_ENGINE)
    output = Output(Commit(0, position), position, [], [], [], Counter(), [])
    async with started(new_transactional_producer(grosz.log.settings, grosz.prefix)) as producer:
        await producer.begin_transaction()
        await produce.send(producer, grosz.topic("events"), 0, [(None, b"", ())])
        await producer.abort_transaction()
        await produce.commit(producer, Topics(grosz.prefix, grosz.partitions), output, {})


def _ask_as_a_sender(cluster, grosz, sent):
    client = {"bootstrap.servers": cluster.addresses("SASL_PLAINTEXT"), "security.protocol": "SASL_PLAINTEXT", **QUIET}
    client |= {"sasl.mechanism": "PLAIN", "sasl.username": "sender", "sasl.password": SASL_PASSWORD}
    producer = confluent_kafka.Producer(client | {"enable.idempotence": True, "partitioner": "murmur2_random"})
    producer.produce(grosz.topic("events"), json.dumps(sent), sent["msisdn"], headers={"correlation-id": b"1"})
    assert producer.flush(60) == 0
    consumer = confluent_kafka.Consumer(client | {"group.id": uuid.uuid4().hex, "enable.auto.commit": False})
    topics = [grosz.topic("replies"), grosz.topic("outcomes")]
    consumer.assign([confluent_kafka.TopicPartition(topic, n, 0) for topic in topics for n in range(grosz.partitions)])
    answers = {}

    def has_both():
        for message in consumer.consume(100, 0.1):
            if not message.error() and (answer := json.loads(message.value()))["id"] == sent["id"]:
                answers[message.topic()] = answer
        return len(answers) == 2

    try:
        wait_until(has_both, "the reply and the outcome", every=0)
    finally:
        consumer.close()
    return answers[grosz.topic("replies")]


def without(role, right, name=None):
    return [each for each in RIGHTS if each[0] == role and not (each[1] == right and name in (None, each[3]))]


def test_settings_that_may_not_be_read_are_not_taken_for_right(cluster, admin, grosz):
    make_by_hand(admin, grosz, {kind: {"retention.ms": "604800000"} for kind in SETTINGS})
    grant(admin, grosz.prefix, without("worker", "DescribeConfigs"))
    with pytest.raises(StoreError, match=f"denies this user the right DescribeConfigs on the topic {grosz.prefix}"):
        prepare(grosz, **signed_in(cluster, "worker"))

    grant(admin, grosz.prefix, RIGHTS)
    with pytest.raises(StoreError, match=r"right AlterConfigs on .*\.events.*--add-config .*retention\.ms=-1"):
        prepare(grosz, **signed_in(cluster, "worker"))


def test_a_check_that_may_not_look_says_so_and_keeps_its_warning(cluster, admin, grosz, monkeypatch):
    monkeypatch.setattr("streams.kafka.watch._RETRY_SECONDS", 0)
    prepare(grosz)
    grant(admin, grosz.prefix, without("worker", "DescribeConfigs"))
    with pytest.raises(StoreError, match="right DescribeConfigs"):
        prepare(grosz, **signed_in(cluster, "worker"))

    admin.set(grosz.topic("catalog"), "retention.bytes", "1000000")
    monitor = Monitor()
    warning = warnings_of(grosz.log._catalog_topic, monitor)["retention"]
    for blind, cause in (
        (signed_in(cluster, "worker"), "right DescribeConfigs"),
        ({"broker": f"127.0.0.1:{free_port()}"}, "Unable to bootstrap"),
    ):
        warnings = warnings_of(grosz.log._catalog_topic, monitor, **blind)
        assert warnings["retention"] == warning
        assert re.search(rf"retention \([^)]*{cause}", warnings["unchecked"])

    admin.set(grosz.topic("catalog"), "retention.bytes", "-1")
    assert warnings_of(grosz.log._catalog_topic, monitor, replication=1) == {}


def test_topics_that_may_not_be_seen_or_made_are_named(cluster, admin, grosz):
    with pytest.raises(StoreError, match=f"right Describe on the topic {grosz.prefix}"):
        prepare(grosz, **signed_in(cluster, "worker"))
    grant(admin, grosz.prefix, RIGHTS)
    with pytest.raises(StoreError, match=f"right Create on the topic {grosz.topic('events')}"):
        prepare(grosz, **signed_in(cluster, "worker"))


@pytest.mark.parametrize(
    ("right", "name", "resource"),
    [("Read", "workers", "group"), ("Write", "partition-*", "transactional id"), ("Write", "outcomes", "topic")],
)
def test_a_worker_names_the_right_that_it_lacks(cluster, admin, grosz, right, name, resource):
    prepare(grosz)
    grosz.log.append(parsed(opened()))
    grant(admin, grosz.prefix, without("worker", right, name))
    worker = act_as(grosz, cluster, "worker").start("worker")
    lack = f"{right} on the {resource} {grosz.prefix}.{name.removesuffix('*')}"
    wait_until(lambda: lack in worker.messages, "the right to be named")


@pytest.mark.parametrize(("right", "kind"), [("Read", "catalog"), ("Read", "replies"), ("Write", "events")])
def test_a_request_names_the_right_that_it_lacks_and_blames_no_worker(cluster, admin, grosz, right, kind):
    prepare(grosz)
    # With no right to write anything, a producer is refused before it names a topic.
    grant(admin, grosz.prefix, [*without("serve", right, kind), ("serve", "Write", "Topic", "other")])
    settings = replace(grosz.log.settings, **signed_in(cluster, "serve"))
    with KafkaLog(settings) as log, pytest.raises(StoreError, match=f"right {right} on the topic {grosz.topic(kind)}"):
        asyncio.run(log.submit(parsed(opened()), timeout=60))


def test_a_worker_that_may_not_reply_or_tick_warns(cluster, admin, grosz):
    prepare(grosz)
    grant(admin, grosz.prefix, set(without("worker", "Write", "replies")) & set(without("worker", "Write", "events")))
    # An account that is live, and whose reservation has lapsed by now.
    events = [*opened(), event("reserve", "r", service="call", peer="+48501234567", session="s", units=60)]
    producer = grosz.producer(partitioner="murmur2_random")
    for each in events:
        sent = json.dumps(each | {"at": format_time(int(time.time()) - 20 * HOUR)})
        producer.produce(grosz.topic("events"), sent, ANNA, headers={"correlation-id": b"1"})
    assert producer.flush(60) == 0
    worker = act_as(grosz, cluster, "worker").start("worker")
    wait_until(lambda: worker.health().get("warnings", {}).keys() >= {"replies_refused", "ticks_refused"}, "warnings")
    assert f"Write on the topic {grosz.topic('replies')}" in worker.health()["warnings"]["replies_refused"]
    assert f"Write on the topic {grosz.topic('events')}" in worker.health()["warnings"]["ticks_refused"]


def test_a_sender_that_comes_before_the_first_worker_loses_nothing(admin, grosz, catalog):
    events = [each for number in range(6) for each in opened(f"4860100001{number}")]
    producer = grosz.producer()
    for each in events:
        producer.produce(grosz.topic("events"), json.dumps(each), each["msisdn"])
    assert producer.flush(60) == 0

    advice = grosz.run("worker", status=1).stderr
    assert f"--alter --topic {grosz.topic('events')} --partitions 2`" in advice
    result(admin.create_partitions([NewPartitions(grosz.topic("events"), 2)]))
    wait_until(lambda: len(admin.list_topics(timeout=60).topics[grosz.topic("events")].partitions) == 2, "partitions")
    grosz.start("worker").ready()
    grosz.settle()
    assert grosz.json("accounts") == plain_fold(catalog, events)[1]
    assert all(grosz.offsets())


def test_compaction_raises_no_alarm(admin, grosz):
    prepare(grosz)
    for name, value in {"min.compaction.lag.ms": "0", "min.cleanable.dirty.ratio": "0.0", "segment.ms": "1"}.items():
        admin.set(grosz.topic("accounts"), name, value)

    def is_first_record_gone():
        admin.write(grosz, "accounts", partition=0)
        return grosz.read("accounts")[0].offset() > 1

    wait_until(is_first_record_gone, "compaction")
    assert warnings_of(grosz.log._catalog_topic, replication=1) == {}


def _largest_outcome(catalog, years):
    """Of a tick that comes so long after a contract has ordered every product."""
    products = catalog.plans["internet-m"].list.products
    orders = [event("order", f"o{number}", product=product.name) for number, product in enumerate(products)]
    events = [event("activate", "a", plan="internet-m"), *orders, event("tick", "k", after=years * 365 * DAY)]
    account = Account(ANNA)
    return [encode_outcome(fold(catalog, account, each)) for each in parsed(events)][-1]


def _largest_snapshot(catalog):
    """Of an account with all the sessions that it may keep, whose names are as long as they may be."""
    rng = random.Random(1)
    records = [event("data", f"d{n}", session=rng.randbytes(64).hex(), down=1) for n in range(MOST_SESSIONS)]
    account = Account(ANNA)
    for each in parsed([*opened(), *records]):
        fold(catalog, account, each)
    assert len(account.sessions) == MOST_SESSIONS
    return encode_account(account)


async def test_the_largest_records_pass_a_limit_of_eight_megabytes(grosz, catalog):
    version = grosz.log.prepare().version
    settings, topics = grosz.log.settings, Topics(grosz.prefix, grosz.partitions)
    outcome, snapshot = _largest_outcome(catalog, years=10), _largest_snapshot(catalog)
    outcome_of_a_lifetime = _largest_outcome(catalog, years=70)
    assert len(outcome_of_a_lifetime) > LARGEST_OUTPUT_BYTES
    letter = encode(DeadLetter.of("not JSON", "a file", b"\xff" + b"\0" * LONGEST_EVENT_BYTES))
    page = random.Random(1).randbytes(512 * 1024) + snapshot

    position = Position(0, 3, version)
    commit = Commit(0, position, outcomes=[outcome, outcome_of_a_lifetime], dead_letters=[letter], snapshots=[snapshot])
    async with started(new_transactional_producer(settings, grosz.prefix)) as producer:
        await produce.commit(producer, topics, Output(commit, position, [ANNA] * 2, [ANNA], [], Counter(), []), {})
    async with started(new_producer(settings, compression_type=None)) as producer:
        await produce.send(producer, topics.checkpoints, 0, [(None, page, ())])
        await produce.send(producer, topics.replies, 0, [(None, outcome, ())])
    assert list(grosz.log.commits(position)) == [commit]
    assert [message.value() for kind in ("checkpoints", "replies") for message in grosz.read(kind)] == [page, outcome]


def test_the_policy_is_in_force(admin, grosz):
    with pytest.raises(confluent_kafka.KafkaException, match="at most 8000000"):
        admin.make(grosz.topic("large"), 1, {"max.message.bytes": str(LARGEST_OUTPUT_BYTES + 1)})


def test_a_refused_record_is_told_of_and_goes_through_once_the_limit_is_raised(admin, grosz, catalog):
    prepare(grosz)
    admin.set(grosz.topic("outcomes"), "max.message.bytes", "200")
    grosz.log.append(parsed(opened()))
    worker = grosz.start("worker")
    wait_until(lambda: f"a record is larger than {grosz.topic('outcomes')} allows" in worker.messages, "the refusal")
    assert grosz.topic("outcomes") in wait_until(lambda: worker.health()["warnings"].get("size_limit"), "the warning")
    admin.set(grosz.topic("outcomes"), "max.message.bytes", str(LARGEST_OUTPUT_BYTES))
    grosz.settle()
    assert [placeless(outcome) for outcome in grosz.values("outcomes")] == plain_fold(catalog, opened())[0]
