import json
import random
from contextlib import closing

import pytest

from projections.state_reader import StateReader, due_accounts
from projections.storage.commits import DeadLetter, Position
from projections.store import Store
from streams.partition import Partition
from streams.records import Record, Seal, read_record
from tariff_catalog.catalog import load_catalog
from tariff_catalog.sources import read_sources
from tariff_catalog.times import DAY, HOUR, NEVER, format_time
from tests.support.traffic import ANNA, BOREK, START, awkward, call, event, opened, other_prices, placeless, plain_fold

SEAL = Seal(b"secret")
LATER = START + 400 * DAY


class Worker:
    """A partition over a private cache, as on Kafka."""

    def __init__(self, path, catalog):
        self.store = Store(path, "test", private=True)
        self.stored = StateReader(path)
        self.catalogs = {catalog.version: catalog}
        self.first = Position(0, 0, catalog.version)
        self.restart()

    def restart(self, **settings):
        position = self.stored.position(0) or self.first
        self.partition = Partition(position, self.stored, self.catalogs.__getitem__, SEAL, **settings)

    def send(self, *values, received=LATER, headers=()):
        encoded = [value if isinstance(value, bytes) else json.dumps(value).encode() for value in values]
        numbered = enumerate(encoded, self.partition.offset)
        return self.partition.fold([Record(offset, None, value, received, headers) for offset, value in numbered])

    def commit(self):
        output = self.partition.prepare_commit()
        self.store.write(output.commit)
        self.partition.commit_stored()
        return output

    def close(self):
        self.stored.close()
        self.store.close()


@pytest.fixture
def worker(tmp_path, catalog):
    with closing(Worker(tmp_path / "cache.db", catalog)) as made:
        yield made


def outcomes(output):
    return [json.loads(raw) for raw in output.commit.outcomes]


def letters(output):
    return [json.loads(raw) for raw in output.commit.dead_letters]


@pytest.mark.parametrize("seed", range(4))
def test_batches_commits_eviction_pruning_and_restarts_change_no_outcome(worker, catalog, seed):
    events, rng = awkward(seed, accounts=12, count=2500), random.Random(seed)
    worker.restart(cached_accounts=3)
    got, under_way, rest = [], [], events
    while rest or under_way or worker.partition.pending:
        draw = rng.random()
        if draw < 0.5:
            size = rng.randint(1, 30)
            worker.send(*rest[:size])
            rest = rest[size:]
        elif draw < 0.72:
            under_way.append(worker.partition.prepare_commit())
        elif draw < 0.98 and under_way:
            output = under_way.pop(0)
            worker.store.write(output.commit)
            worker.partition.commit_stored()
            got += outcomes(output)
        elif draw >= 0.98:
            worker.restart(cached_accounts=3)
            under_way, rest = [], events[worker.partition.offset :]

    expected, _ = plain_fold(catalog, events, transfers=False)
    assert [placeless(outcome) for outcome in got] == expected
    assert {"duplicate", "too_late", "unknown_account"} <= {o.get("reason", o["status"]) for o in expected}
    (kept,) = worker.stored.db.execute("SELECT count(*) FROM outcome_keys").fetchone()
    assert 0 < kept < len(events) / 2, "200 days were folded, and about 60 need be kept"


@pytest.mark.parametrize(("age", "status"), [(60 * DAY, "duplicate"), (60 * DAY + 1, "refused")])
def test_pruning_keeps_an_outcome_to_its_last_second(worker, age, status):
    worker.send(*opened(), call("c", after=0), *opened(BOREK))
    worker.send(event("tick", "far", BOREK, 300 * DAY), event("tick", "near", ANNA, age))
    worker.commit()
    assert bool(worker.stored.remembered([(ANNA, "c")])) == (status == "duplicate")
    worker.send(call("c", after=0))
    assert outcomes(worker.commit())[0]["status"] == status


def test_ids_that_differ_only_after_a_nul_are_different_and_each_is_remembered(worker):
    worker.send(*opened(), call("x\0a"))
    worker.commit()
    worker.send(call("x\0a"), call("x\0b"), call("x"))
    assert [outcome["status"] for outcome in outcomes(worker.commit())] == ["duplicate", "ok", "ok"]


def test_records_below_the_position_are_passed_over(worker):
    records = [Record(n, None, json.dumps(each).encode(), LATER) for n, each in enumerate([*opened(), call("c")])]
    worker.partition.fold(records[:2])
    worker.partition.fold(records)
    output = worker.commit()
    assert [(o["offset"], o["status"]) for o in outcomes(output)] == [(0, "ok"), (1, "ok"), (2, "ok")]
    assert output.position.offset == 3


def test_bad_records_become_dead_letters_without_their_text(worker):
    worker.send(b"", b"\xff{", event("sms", "s", text="our secret"), *opened())
    output = worker.commit()
    assert [letter["origin"] for letter in letters(output)] == [f"partition 0, offset {n}" for n in range(3)]
    assert "peer" in letters(output)[2]["cause"]
    assert b"secret" not in b"".join(output.commit.dead_letters)
    assert output.statuses == {"ok": 2}


def test_an_event_may_be_dated_an_hour_ahead_and_no_more(worker):
    worker.send(*opened(), call("in", after=HOUR), call("out", after=HOUR + 1), received=START)
    output = worker.commit()
    assert outcomes(output)[-1]["id"] == "in"
    assert ["more than an hour" in letter["cause"] for letter in letters(output)] == [True]


def test_only_records_that_ask_get_a_reply_and_it_is_what_is_committed(worker):
    assert worker.send(*opened()) == []
    replies = worker.send(call("c"), b"{", headers=[("correlation-id", b"7")])
    output = worker.commit()
    assert [reply.value for reply in replies] == [output.commit.outcomes[-1], output.commit.dead_letters[0]]
    assert [(reply.key, reply.correlation_id) for reply in replies] == [(ANNA.encode(), b"7"), (None, b"7")]


def test_a_misrouted_record_is_forwarded_with_its_first_receipt_time_and_headers(worker):
    worker.restart(partition_of=lambda msisdn: 5)
    assert worker.send(opened()[0], received=START + 9, headers=[("correlation-id", b"7")]) == []
    output = worker.commit()
    assert output.commit.outcomes == output.commit.snapshots == []
    (forwarded,) = output.outgoing
    assert forwarded.msisdn == ANNA

    worker.restart(partition_of=lambda msisdn: 0)
    (reply,) = worker.send(forwarded.value, headers=forwarded.headers)
    assert json.loads(reply.value)["received"] == format_time(START + 9)


def test_a_transfer_in_counts_only_under_this_logs_seal(worker):
    worker.send(*opened(), *opened(BOREK), event("refund", "r", after=60, method="transfer", peer=BOREK))
    (transfer,) = worker.commit().outgoing
    assert transfer.msisdn == BOREK

    worker.send(transfer.value)
    worker.send(transfer.value.replace(b'"amount":"', b'"amount":"9'), headers=transfer.headers)
    elsewhere, _ = read_record(Record(0, None, transfer.value, LATER, transfer.headers), 0, Seal(b"another log"))
    assert isinstance(elsewhere, DeadLetter)
    output = worker.commit()
    assert (len(letters(output)), outcomes(output)) == (2, [])

    worker.send(transfer.value, headers=transfer.headers)
    assert [(o["type"], o["status"]) for o in outcomes(worker.commit())] == [("transfer_in", "ok")]


def test_a_marker_changes_the_catalog_from_its_offset_on(worker, catalog, tmp_path):
    newer = load_catalog(read_sources(other_prices(tmp_path / "prices", catalog)))
    marker = SEAL.catalog_marker(newer.version)
    values = [
        (json.dumps(opened()[0]).encode(), ()),
        (marker.value, marker.headers),
        (json.dumps(call("c")).encode(), ()),
    ]
    records = [Record(n, None, value, LATER, headers) for n, (value, headers) in enumerate(values)]
    with pytest.raises(KeyError):
        worker.partition.fold(records)
    worker.catalogs[newer.version] = newer
    worker.partition.fold(records)
    assert [(o["status"], o["catalog"]) for o in outcomes(worker.commit())] == [
        ("ok", catalog.version),
        ("ok", newer.version),
    ]
    worker.restart()
    assert worker.partition.catalog is newer


def test_only_an_account_that_has_had_a_live_event_falls_due(worker):
    worker.send(*opened(ANNA), received=START + DAY + 1)
    worker.send(*opened(BOREK), received=START + DAY)
    worker.send(*opened(ANNA), received=START)  # A repeat proves nothing.
    worker.commit()
    ((msisdn, due, offset),) = due_accounts(worker.stored.db, 0, NEVER, 10)
    assert (msisdn, offset) == (BOREK, 3)
    assert due_accounts(worker.stored.db, 0, due - 1, 10) == []

    worker.restart()
    worker.send(call("old", BOREK), received=LATER)
    worker.commit()
    assert [(msisdn, offset) for msisdn, _, offset in due_accounts(worker.stored.db, 0, NEVER, 10)] == [(BOREK, 6)]
