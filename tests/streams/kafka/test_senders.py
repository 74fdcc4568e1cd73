"""What senders can count on: replies, forwarding, transfers and dead letters."""

import itertools
import json
import os
import re
import struct
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from aiokafka import AIOKafkaProducer
from aiokafka.record.default_records import _DefaultRecordBatchBuilderPy

from projections.storage.commits import DeadLetter
from streams.kafka.topics import Topics
from tariff_catalog.times import DAY, format_time
from tests.support.deployment import wait_until
from tests.support.traffic import call, event, opened, parsed, placeless, plain_fold
from tests.support.watching import WATCHFUL, await_warning, warning

_numbers = (f"48602{n:06}" for n in itertools.count())


def partition_of(grosz, msisdn):
    return Topics(grosz.prefix, grosz.partitions).partition_of(msisdn)


def number_on(grosz, partition):
    return next(msisdn for msisdn in _numbers if partition_of(grosz, msisdn) == partition)


def send(grosz, *records, **settings):
    """Each record is a value and the arguments of `produce`."""
    producer = grosz.producer(**settings)
    errors = []
    for value, arguments in records:
        value = json.dumps(value) if isinstance(value, dict) else value
        producer.produce(grosz.topic("events"), value, on_delivery=lambda error, _: errors.append(error), **arguments)
    assert producer.flush(60) == 0 and not any(errors), errors
    grosz.settle()


def outcomes_of(grosz, *msisdns):
    return [outcome for outcome in grosz.values("outcomes") if outcome["msisdn"] in msisdns]


def replies_to(grosz, correlation_id):
    def replies():
        asked = ("correlation-id", correlation_id)
        return [json.loads(message.value()) for message in grosz.read("replies") if asked in message.headers()]

    return wait_until(replies, "a reply")


def test_a_reserve_is_answered_with_the_outcome_that_is_committed(running):
    msisdn = next(_numbers)
    reserve = event("reserve", "r", msisdn, 60, service="call", peer="+48501234567", session="s", units=120)
    keyed = {"key": msisdn}
    send(
        running,
        *((each, keyed) for each in opened(msisdn)),
        (reserve, keyed | {"headers": {"correlation-id": b"first \xff"}}),
        (reserve, keyed | {"headers": {"correlation-id": b"again"}}),
        partitioner="murmur2_random",
    )
    *_, granted, repeated = outcomes_of(running, msisdn)
    assert (granted["status"], granted["served"]) == ("ok", 120)
    assert (repeated["status"], repeated["first"]) == ("duplicate", granted)
    assert replies_to(running, b"first \xff") == [granted]
    assert replies_to(running, b"again") == [repeated]
    assert len([reply for reply in running.values("replies") if reply.get("msisdn") == msisdn]) == 2


def test_submit_answers_many_threads_each_in_its_own_order(running):
    def ask(msisdn):
        tomorrow = call("early", msisdn) | {"at": format_time(int(time.time()) + DAY)}
        *outcomes, letter = running.submit(parsed([*opened(msisdn), call("c", msisdn), tomorrow]), timeout=120)
        assert isinstance(letter, DeadLetter) and "more than an hour" in letter.cause
        return [(outcome.msisdn, outcome.id, outcome.status) for outcome in outcomes]

    msisdns = list(itertools.islice(_numbers, 8))
    with ThreadPoolExecutor(8) as threads:
        answers = list(threads.map(ask, msisdns))
    assert answers == [[(msisdn, event_id, "ok") for event_id in "atc"] for msisdn in msisdns]


@pytest.mark.parametrize("codec", ["none", "gzip", "snappy", "lz4", "zstd"])
def test_a_sender_at_default_settings_opens_no_second_copy(running, catalog, codec):
    msisdns = list(itertools.islice(_numbers, 20))
    events = [each for n in msisdns for each in (*opened(n), *(call(f"c{i}", n, 60 * i) for i in range(1, 6)))]
    send(running, *((each, {"key": each["msisdn"]}) for each in events), **{"compression.type": codec})

    keys = {msisdn.encode() for msisdn in msisdns}
    assert len([record for record in running.read("events") if record.key() in keys]) > len(events), "none was astray"
    outcomes = sorted(outcomes_of(running, *msisdns), key=lambda outcome: outcome["msisdn"])
    assert all(outcome["partition"] == partition_of(running, outcome["msisdn"]) for outcome in outcomes)
    assert list(map(placeless, outcomes)) == plain_fold(catalog, events)[0]


def test_a_missing_or_wrong_key_is_forwarded_with_its_headers(running):
    msisdn = number_on(running, 1)
    other = number_on(running, 2)
    activate, topup = opened(msisdn)
    asking = {"correlation-id": b"astray", "trace": None}
    send(
        running,
        (activate, {"partition": 2}),
        (topup, {"partition": 2, "key": other}),
        (call("c", msisdn) | {"msisdn": f"+48 {msisdn[2:]}"}, {"partition": 2, "key": "?", "headers": asking}),
    )
    outcomes = outcomes_of(running, msisdn, other)
    assert [(each["id"], each["status"], each["partition"]) for each in outcomes] == [(i, "ok", 1) for i in "atc"]
    assert replies_to(running, b"astray") == outcomes[-1:]
    (forwarded,) = [each for each in running.read("events") if each.partition() == 1 and b'"+48 ' in each.value()]
    assert forwarded.key() == msisdn.encode() and forwarded.headers()[:2] == list(asking.items())


def test_headers_that_fill_a_record_do_not_stop_its_partition(running):
    msisdn = number_on(running, 1)
    activate, topup = opened(msisdn)
    ballast = os.urandom(2 * 1024**2 - 250)
    send(
        running,
        (activate, {"partition": 0, "headers": {"ballast": ballast}}),
        (topup, {"partition": 0, "headers": {"correlation-id": ballast[:-20]}}),
        **{"message.max.bytes": 3_000_000},
    )
    assert [outcome["status"] for outcome in outcomes_of(running, msisdn)] == ["ok", "ok"]


class NotText(str):
    def encode(self, *_):
        return b"\xff\xfe"


@pytest.mark.parametrize("codec", [None, "zstd"])
async def test_a_header_whose_name_is_not_text_does_not_stop_its_partition(running, monkeypatch, codec):
    # A sender in C or Go can do this. In Python only the plain builder lets us.
    for module in ("message_accumulator", "producer"):
        monkeypatch.setattr(f"aiokafka.producer.{module}.DefaultRecordBatchBuilder", _DefaultRecordBatchBuilderPy)
    msisdn = number_on(running, 3)
    headers = [(NotText("??"), b"?"), ("correlation-id", msisdn.encode())]
    async with AIOKafkaProducer(bootstrap_servers=running.broker, compression_type=codec, linger_ms=50) as producer:
        for each, own in zip(opened(msisdn), ([], headers), strict=True):
            await producer.send(running.topic("events"), json.dumps(each).encode(), partition=3, headers=own)
    running.settle()
    outcomes = outcomes_of(running, msisdn)
    assert [outcome["status"] for outcome in outcomes] == ["ok", "ok"]
    assert replies_to(running, msisdn.encode()) == outcomes[1:]
    assert list(running.log.records(running.log.positions()[3]))[-1].headers[0] == ("\ufffd\ufffd", b"?")


def balances(grosz, *msisdns):
    accounts = {account["msisdn"]: account for account in grosz.json("accounts")}
    return [accounts[msisdn] for msisdn in msisdns]


@pytest.mark.parametrize("receiver_exists", [True, False])
def test_a_transfer_crosses_partitions_once_or_comes_back(running, catalog, receiver_exists):
    sender, receiver = sorted([number_on(running, 0), number_on(running, 3)])
    refund = event("refund", "r", sender, 600, method="transfer", peer=receiver)
    before = opened(sender) + (opened(receiver) if receiver_exists else [])
    running.ingest(before)
    summary = running.ingest([refund, refund])

    transfers = [outcome for outcome in outcomes_of(running, sender, receiver) if outcome["type"] == "transfer_in"]
    credited = [(outcome["msisdn"], outcome["event"]["amount"]) for outcome in transfers if outcome["status"] == "ok"]
    assert credited == [(receiver if receiver_exists else sender, "50.00")]
    assert len(transfers) == (1 if receiver_exists else 2)
    assert (summary["applied"], summary["duplicate"]) == (1, 1)
    expected = plain_fold(catalog, [*before, refund])[1]
    assert balances(running, *(account["msisdn"] for account in expected)) == expected


def test_bad_records_become_dead_letters_and_the_partition_goes_on(running):
    msisdn = number_on(running, 2)
    forged = event("transfer_in", "x", msisdn, amount="100.00", peer="48601000001")
    private = event("sms", "s", msisdn, peer="+48501234567", text="a secret", parts=0)
    bad = {
        "JSON": b"\xff\x00 no event",
        "not valid JSON": None,
        "64 KB": b'{"id":"' + b"x" * 30_000_000,
        "nested": b"[" * 5000,
        "24 hours": call("c", msisdn, seconds=71_582_788),
        "more than an hour": call("c", msisdn) | {"at": format_time(int(time.time()) + 2 * 3600)},
        "only grosz": forged,
        "parts": private,
    }
    addressed = {"partition": 2, "key": msisdn}
    asking = addressed | {"headers": {"correlation-id": b"bad", "grosz-seal": b"transfer 0 00"}}
    records = [(value, asking if value is forged else addressed) for value in bad.values()]
    settings = {"compression.type": "zstd", "message.max.bytes": 50_000_000}
    send(running, *records, *((each, addressed) for each in opened(msisdn)), **settings)

    letters = [letter for letter in running.values("dead-letters") if "early" not in letter["input"]]
    assert all(cause in letter["cause"] for cause, letter in zip(bad, letters, strict=True)), letters
    assert all(len(letter["input"]) <= 64 * 1024 and "secret" not in letter["input"] for letter in letters)
    assert replies_to(running, b"bad") == [letters[-2]]
    assert [letter for letter in running.json("dead-letters") if "early" not in letter["input"]] == letters
    assert [outcome["status"] for outcome in outcomes_of(running, msisdn)] == ["ok", "ok"]


def test_a_sender_that_frames_keys_and_values_for_a_schema_registry(running):
    def framed(schema, payload):
        return struct.pack(">bI", 0, schema) + payload

    msisdn = number_on(running, 1)
    astray = {"partition": 0, "key": framed(1, json.dumps(msisdn).encode())}
    events = [framed(10, json.dumps(each).encode()) for each in (*opened(msisdn), call("c", msisdn))]
    send(
        running,
        *((each, astray) for each in events[:2]),
        (events[2], astray | {"headers": {"correlation-id": b"framed"}}),
        (framed(11, b"\x02s\x06sms\x10a secret"), astray | {"headers": {"correlation-id": b"avro"}}),
    )
    outcomes = outcomes_of(running, msisdn)
    assert [(each["id"], each["status"], each["partition"]) for each in outcomes] == [(i, "ok", 1) for i in "atc"]
    assert replies_to(running, b"framed") == outcomes[-1:]
    (letter,) = replies_to(running, b"avro")
    assert "(schema 11), and holds Avro" in letter["cause"] and letter["input"] == ""


def test_health_names_the_transaction_of_a_sender_that_died(grosz):
    worker = grosz.start("worker", program=WATCHFUL).ready()
    msisdn = number_on(grosz, 2)
    sender = grosz.producer(**{"transactional.id": f"{grosz.prefix} msc"})
    sender.init_transactions(60)

    def begin_with(sent):
        sender.begin_transaction()
        sender.produce(grosz.topic("events"), json.dumps(sent), partition=2)
        assert sender.flush(60) == 0

    # One is open at nearly every look, for longer in all than the watch's patience, but never the same one for long.
    for sent in (*opened(msisdn), *(call(f"short{n}", msisdn, seconds=1) for n in range(6))):
        begin_with(sent)
        time.sleep(0.5)
        sender.commit_transaction(60)
    grosz.settle()
    assert "held up" not in worker.messages

    start = grosz.offsets()[2]
    begin_with(call("never committed", msisdn))
    grosz.log.append(parsed([call("waits", msisdn)]))
    text = await_warning(worker, "open_transaction")
    named = rf"Partition 2 of {grosz.topic('events')} is held up at offset {start} by a transaction of producer \d+ "
    assert re.match(named + rf"\(transactional id '{grosz.prefix} msc'\), open for at least \d+ s\.", text), text
    assert (worker.health()["status"], worker.health()["lag"]) == ("ok", 2)

    grosz.producer(**{"transactional.id": f"{grosz.prefix} msc"}).init_transactions(60)  # The remedy.
    grosz.settle()
    wait_until(lambda: not warning(worker, "open_transaction"), "the warning to end")
    assert [outcome["id"] for outcome in outcomes_of(grosz, msisdn)][-2:] == ["short5", "waits"]
