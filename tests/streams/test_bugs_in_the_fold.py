"""An exception in the fold costs its own event and nothing else: in a partition, and in a fold without a log."""

import copy
import errno
import json
import random
import sqlite3
from contextlib import closing

import pytest

from accounts.events import encode_event
from accounts.outcomes import ENGINE
from accounts.state import encode_account
from projections import recovery, stalls
from projections.state_reader import due_accounts
from streams.offline import FoldFailed, Rater
from streams.records import Record, tick
from tariff_catalog.catalog import load_catalog
from tariff_catalog.sources import read_sources
from tariff_catalog.times import DAY, NEVER
from tests.streams.test_partition import LATER, SEAL, Worker, letters, outcomes
from tests.support import bugs
from tests.support.auditing import call_price
from tests.support.bugs import STALLING
from tests.support.histories import ME, history
from tests.support.traffic import ANNA, BOREK, START, awkward, call, event, opened, parsed, placeless, plain_fold

PAST_A_TIMER = 200 * DAY


@pytest.fixture
def worker(tmp_path, catalog):
    with closing(Worker(tmp_path / "cache.db", catalog)) as made:
        yield made


def with_booms(events, seed):
    """The events, and among them copies of every type that meet the bug."""
    rng = random.Random(seed)
    mixed = []
    for number, each in enumerate(events):
        if rng.random() < 0.08 and each["type"] != "activate":
            mixed.append(each | {"id": f"boom{number}"})
        mixed.append(each)
    return mixed


def is_unknown(outcome):
    """A number without an account reaches no handler, and so no bug."""
    return outcome["id"].startswith("boom") and outcome.get("reason") == "unknown_account"


def emergency(event_id, kind="call", after=PAST_A_TIMER, **fields):
    return event(kind, event_id, STALLING, after, peer="112", **fields)


def stalled(worker):
    return list(stalls.stalled_accounts(worker.stored.db))


def due(worker):
    return [msisdn for msisdn, _, _ in due_accounts(worker.stored.db, 0, NEVER, 10)]


@pytest.mark.parametrize("seed", range(3))
def test_a_partition_gives_what_it_would_without_those_events(worker, catalog, monkeypatch, seed):
    clean = awkward(seed, accounts=6, count=900, days=50)
    clean = [each for each in clean if each["at"] >= clean[0]["at"]]
    expected, _ = plain_fold(catalog, clean, transfers=False)
    events = with_booms(clean, seed)
    bugs.in_handlers(monkeypatch)

    rng = random.Random(seed)
    worker.restart(cached_accounts=3)
    got, lost, under_way, rest = [], [], [], events
    while rest or under_way or worker.partition.pending:
        draw = rng.random()
        if draw < 0.6:
            size = rng.randint(1, 30)
            worker.send(*rest[:size])
            rest = rest[size:]
        elif draw < 0.75:
            # As a replay does it, where an account's last snapshot may be in no commit.
            under_way.append(worker.partition.prepare_commit(snapshots_may_wait=rng.random() < 0.5))
        elif under_way:
            output = under_way.pop(0)
            worker.store.write(output.commit)
            worker.partition.commit_stored()
            got += outcomes(output)
            lost += letters(output)

    assert [placeless(outcome) for outcome in got if not is_unknown(outcome)] == expected
    assert len(lost) == len(events) - len(got) > 30


@pytest.mark.parametrize("seed", range(3))
def test_a_rater_gives_what_it_would_without_those_events(catalog, monkeypatch, seed):
    monkeypatch.setattr("streams.scratch._BUFFER_BYTES", 1000)
    monkeypatch.setattr("streams.scratch._BUCKETS", 3 if seed else 1009)
    clean = awkward(seed, accounts=6, count=300, days=50)
    clean = [each for each in clean if each["at"] >= clean[0]["at"]]
    expected, _ = plain_fold(catalog, clean)
    bugs.in_handlers(monkeypatch)
    lost = []
    with Rater(catalog, cached_accounts=3) as rater:
        got = [json.loads(encoded) for _, encoded, _ in rater.rate(parsed(with_booms(clean, seed)), lost.append)]
    assert [outcome for outcome in got if not is_unknown(outcome)] == expected
    assert len(lost) == rater.failed > 10


@pytest.mark.parametrize("plan", ["karta-400gb", "nowyplus-25", "internet-m"])
def test_every_type_of_event_is_folded_again_to_the_same_account(worker, catalog, monkeypatch, plan):
    events = list(history(catalog, plan, seed=1))
    bugs.in_handlers(monkeypatch)
    with Rater(catalog) as sound, Rater(catalog) as struck:
        for start in range(0, len(events), 25):
            some = events[start : start + 25]
            boom = tick(ME, some[-1].at + DAY)
            boom.id = "boom"
            for each in some:
                sound.fold(copy.deepcopy(each))
                struck.fold(copy.deepcopy(each))
            with pytest.raises(FoldFailed):
                struck.fold(boom)
            worker.send(*map(encode_event, [*some, boom]), received=boom.at + 90 * DAY)
            assert len(letters(worker.commit())) == 1
            expected = encode_account(sound.account(ME))
            assert encode_account(struck.account(ME)) == bytes(worker.stored.snapshots([ME])[0].account) == expected


HARD_TO_FOLD_AGAIN = {
    "a reversal that came before its event": [event("reverse", "r", after=90, of="c"), call("c", seconds=3000)],
    "a reversal": [call("c", seconds=3000), event("reverse", "r", after=90, of="c")],
    "a refusal that is not remembered, and fired timers": [event("activate", "b", after=PAST_A_TIMER, plan="none")],
    "a repeat": [call("c", seconds=3000), call("c", seconds=3000)],
}


@pytest.mark.parametrize("case", HARD_TO_FOLD_AGAIN)
def test_the_account_is_byte_for_byte_as_it_was(worker, catalog, monkeypatch, case):
    events = [*opened(), *HARD_TO_FOLD_AGAIN[case]]
    boom = call("boom", after=PAST_A_TIMER + DAY)
    bugs.in_handlers(monkeypatch)
    with Rater(catalog) as rater:
        list(rater.rate(parsed(events)))
        before = encode_account(rater.account(ANNA))
        with pytest.raises(FoldFailed):
            rater.fold(*parsed([boom]))
        assert encode_account(rater.account(ANNA)) == before

    worker.send(*events, boom)
    worker.commit()
    assert bytes(worker.stored.snapshots([ANNA])[0].account) == before


def test_each_event_is_folded_again_under_the_prices_that_it_met(worker, catalog, monkeypatch, tmp_path):
    dearer = load_catalog(read_sources(call_price(tmp_path / "prices", "3.00")))
    worker.catalogs[dearer.version] = dearer
    marker = SEAL.catalog_marker(dearer.version)
    bugs.in_handlers(monkeypatch)
    worker.send(*opened(), call("cheap", seconds=1200))
    worker.send(marker.value, headers=marker.headers)
    worker.send(call("dear", seconds=600), call("boom"))
    worker.commit()
    with Rater(catalog) as rater:
        list(rater.rate(parsed([*opened(), call("cheap", seconds=1200)])))
        rater.catalog = dearer
        list(rater.rate(parsed([call("dear", seconds=600)])))
        before = encode_account(rater.account(ANNA))
        list(rater.rate(parsed([call("boom")]), report=lambda _: None))
        assert before == encode_account(rater.account(ANNA)) == bytes(worker.stored.snapshots([ANNA])[0].account)


def test_no_event_is_folded_again_twice(worker, monkeypatch):
    refolded = []
    fold = recovery.fold
    monkeypatch.setattr(recovery, "fold", lambda *given: refolded.append(given[2].id) or fold(*given))
    bugs.in_handlers(monkeypatch)
    worker.send(*opened())
    worker.commit()
    worker.send(*(call(name) for number in range(20) for name in (f"c{number}", f"boom{number}")))
    assert refolded == [f"c{number}" for number in range(20)]


def test_the_letter_names_the_bug_is_the_reply_and_can_be_sent_again(worker, monkeypatch):
    worker.send(*opened())
    with monkeypatch.context() as patch:
        bugs.in_handlers(patch)
        private = event("sms", "boom", after=60, peer="+48501234567", text="secret " * 30)
        (reply,) = worker.send(private, headers=[("correlation-id", b"7")])
        output = worker.commit()
    (letter,) = letters(output)
    assert json.loads(reply.value) == letter
    assert output.bugs == [letter["bug"]] and letter["bug"].startswith("ZeroDivisionError in accounts.")
    assert f"a bug in engine {ENGINE} of grosz: {letter['bug']} (put there by a test)" in letter["cause"]
    assert "secret" not in letter["input"] and stalled(worker) == []

    worker.send(letter["input"].encode())
    assert [(each["status"], each["served"]) for each in outcomes(worker.commit())] == [("ok", 2)]


def test_an_activation_that_raises_leaves_no_account(worker, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("accounts.fold.fire_timers", lambda *_: 1 / 0)
        worker.send(opened()[0])
    worker.send(call("c"), *opened())
    output = worker.commit()
    assert [outcome.get("reason") for outcome in outcomes(output)] == ["unknown_account", None, None]
    assert len(letters(output)) == 1


@pytest.mark.parametrize("error", [MemoryError, OSError, sqlite3.OperationalError, ImportError, KeyboardInterrupt])
def test_a_fault_of_the_machine_is_raised(worker, catalog, monkeypatch, error):
    bugs.in_handlers(monkeypatch, error)
    with pytest.raises(error):
        worker.send(*opened(), call("boom"))
    with Rater(catalog) as rater, pytest.raises(error):
        list(rater.rate(parsed([*opened(), call("boom")]), report=lambda _: None))


@pytest.mark.parametrize("error", [AssertionError, RecursionError, lambda text: OSError(errno.EOVERFLOW, text)])
def test_any_other_exception_is_a_bug(worker, monkeypatch, error):
    bugs.in_handlers(monkeypatch, error)
    worker.send(*opened(), call("boom"))
    assert len(letters(worker.commit())) == 1


def test_a_transfer_that_meets_a_bug_goes_back(worker, catalog, monkeypatch):
    bugs.in_handlers(monkeypatch, meets=lambda outcome: (outcome.type, outcome.msisdn) == ("transfer_in", BOREK))
    events = [*opened(), *opened(BOREK), event("refund", "r", after=60, method="transfer", peer=BOREK, amount="7.00")]
    worker.send(*events)
    got, lost = [], []
    while outgoing := (output := worker.commit()).outgoing:
        got += outcomes(output)
        lost += letters(output)
        worker.send(outgoing[0].value, headers=outgoing[0].headers)
    got += outcomes(output)
    assert (got[-1]["msisdn"], got[-1]["event"]) == (ANNA, {"peer": BOREK, "amount": "7.00", "returned": True})
    assert [f"goes back to {ANNA}" in letter["cause"] for letter in lost] == [True]

    with Rater(catalog) as rater:
        rated = [json.loads(encoded) for _, encoded, _ in rater.rate(parsed(events), report=lambda _: None)]
    assert rated == list(map(placeless, got))


def test_a_stalled_account_is_not_due_until_the_prices_or_the_engine_change(worker, monkeypatch, tmp_path):
    bugs.in_timers(monkeypatch)
    worker.send(*opened(STALLING), *opened(ANNA), received=START)
    worker.commit()
    (before,) = worker.stored.snapshots([STALLING])
    worker.send(event("tick", "far", STALLING, PAST_A_TIMER))
    (letter,) = letters(worker.commit())
    assert letter["stall"]["at"] == before.due and "stalled" in letter["cause"]
    assert (due(worker), stalled(worker)) == ([ANNA], [STALLING])
    assert worker.stored.snapshots([STALLING])[0].account == before.account

    worker.restart()
    worker.send(call("before the timer", STALLING))
    assert outcomes(worker.commit())[0]["status"] == "ok"
    assert (due(worker), stalled(worker)) == ([ANNA], [STALLING])

    newer = load_catalog(read_sources(call_price(tmp_path / "prices", "3.00")))
    worker.catalogs[newer.version] = newer
    marker = SEAL.catalog_marker(newer.version)
    worker.send(marker.value, headers=marker.headers)
    worker.commit()
    assert (sorted(due(worker)), stalled(worker)) == ([ANNA, STALLING], [])

    worker.send(event("tick", "far", STALLING, PAST_A_TIMER))
    worker.commit()
    assert stalled(worker) == [STALLING]
    worker.store.db.execute("UPDATE snapshots SET stall = json_set(stall, '$.engine', 'older')")
    assert (sorted(due(worker)), stalled(worker)) == ([ANNA, STALLING], [])


def test_a_stall_ends_when_the_account_gets_past_it(worker, monkeypatch):
    with monkeypatch.context() as patch:
        bugs.in_timers(patch)
        worker.send(*opened(STALLING), call("c", STALLING, PAST_A_TIMER))
        worker.commit()
    assert stalled(worker) == [STALLING]
    worker.send(call("c", STALLING, PAST_A_TIMER))
    worker.commit()
    assert stalled(worker) == []


def test_a_tick_that_raises_for_any_reason_is_not_sent_again(worker, monkeypatch):
    bugs.in_handlers(monkeypatch)
    worker.send(*opened(), received=START)
    worker.send(event("tick", "boom", after=PAST_A_TIMER))
    worker.commit()
    assert (due(worker), stalled(worker)) == ([], [ANNA])


def test_a_stalled_account_s_emergency_calls_pass_and_no_others(worker, catalog, monkeypatch):
    bugs.in_timers(monkeypatch)
    events = [
        *opened(STALLING),
        emergency("ask", "reserve", service="call", session="s", units=600),
        call("ordinary", STALLING, PAST_A_TIMER),
        emergency("help", seconds=95, session="s"),
        emergency("help", seconds=95, session="s"),
        emergency("abroad", seconds=30, visited="DE"),
        event("topup", "money", STALLING, PAST_A_TIMER, amount="5.00", peer="112"),
    ]
    worker.send(*events)
    output = worker.commit()
    got = outcomes(output)
    assert [(each["id"], each["status"], each.get("served"), each["charged"]) for each in got[2:]] == [
        ("ask", "ok", 600, "0.00"),
        ("help", "ok", 95, "0.00"),
        ("help", "duplicate", None, "0.00"),
        ("abroad", "ok", 30, "0.00"),
    ]
    assert [json.loads(letter["input"])["id"] for letter in letters(output)] == ["ordinary", "money"]
    assert worker.stored.snapshots([STALLING])[0].now == START

    with Rater(catalog) as rater:
        rated = [json.loads(encoded) for _, encoded, _ in rater.rate(parsed(events), report=lambda _: None)]
    assert rated == list(map(placeless, got))


def test_a_replay_repeats_committed_letters_and_what_they_did_though_the_bug_is_gone(catalog, monkeypatch, tmp_path):
    values = [*opened(STALLING), *opened(), call("boom"), call("c", STALLING, PAST_A_TIMER), call("after")]
    records = [Record(offset, None, json.dumps(each).encode(), LATER) for offset, each in enumerate(values)]
    with closing(Worker(tmp_path / "first.db", catalog)) as first, monkeypatch.context() as patch:
        bugs.in_handlers(patch)
        bugs.in_timers(patch)
        first.partition.fold(records)
        committed = first.commit().commit
    assert len(committed.dead_letters) == 2
    with closing(Worker(tmp_path / "replay.db", catalog)) as replay:
        replay.partition.fold(records, {json.loads(raw)["offset"]: raw for raw in committed.dead_letters})
        assert replay.commit().commit == committed
