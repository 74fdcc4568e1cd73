"""What should have happened, by the plain fold, against what did."""

import json
import sqlite3
from collections import Counter
from contextlib import closing

from accounts.showing import show
from accounts.state import encode_account
from projections.storage.commits import decode_snapshot, encode, row_key
from tariff_catalog.money import grosze
from tariff_catalog.times import MINUTE
from tests.streams.kafka.faults.caches import judge_caches
from tests.streams.kafka.faults.calls import CALLERS, GROSZE_A_MINUTE
from tests.streams.kafka.faults.plain_fold import PlainFold


def judge(deployment, traffic, calls, projection, cache_samples):
    """The ways in which the promise was broken, and a count of what was compared."""
    plain = PlainFold(deployment)
    outcomes, letters, replies = (deployment.read(kind) for kind in ("outcomes", "dead-letters", "replies"))
    snapshots = {message.key(): message.value() for message in deployment.read("accounts")}
    snapshots.pop(b"position", None)
    comparisons = {
        "acknowledged events, each folded once": (traffic.acknowledged, plain.events_folded),
        "transfers, each credited once": (plain.transfers_owed, plain.transfers_folded),
        "the outcomes topic": (list(plain.outcomes.values()), [message.value() for message in outcomes]),
        "the dead-letters topic": (list(plain.letters.values()), [message.value() for message in letters]),
        "the accounts topic": (
            [encode_account(account) for account in plain.accounts.values()],
            [bytes(decode_snapshot(snapshot).account) for snapshot in snapshots.values()],
        ),
        "replies": ([_reply_owed(plain, reply) for reply in replies], [_reply(reply) for reply in replies]),
    }
    problems = _differences(comparisons)
    if [message.value() for message in outcomes] != list(plain.outcomes.values()) and not problems:
        problems.append("the outcomes topic: out of order")
    problems = problems or _judge_projection(deployment, plain, projection)
    problems += _judge_calls(plain, calls) + _judge_ticks(plain, traffic.sleepers) + judge_caches(plain, cache_samples)
    counts = {
        "acknowledged": traffic.acknowledged.total(),
        "outcomes": len(outcomes),
        "dead letters": len(letters),
        "replies": len(replies),
        "transfers": plain.transfers_folded.total(),
        "forwarded": plain.forwarded,
        "catalogs met": len(plain.catalogs_met),
        "aborted outcomes": len(deployment.read("outcomes", "read_uncommitted")) - len(outcomes),
        "ticks": len(plain.ticks),
        "ticks repeated": sum(tick.is_repeat for tick in plain.ticks),
        "caches compared": len(cache_samples),
        "standbys compared": sum(sample.is_standby for sample in cache_samples),
        "Diameter calls": len(calls),
        "seconds reported": sum(sum(call.reports) for call in calls),
    }
    return problems, counts


def _judge_calls(plain, calls):
    """What the network element reported, and its price worked out apart from the engine, against what was charged."""
    charges = [one for one in plain.of_callers if one["type"] == "call" and one["status"] != "duplicate"]
    owed, charged = Counter(), Counter()
    for call in calls:
        owed[call.msisdn] += -(-GROSZE_A_MINUTE * sum(call.reports) // 60)
    for outcome in charges:
        charged[outcome["msisdn"]] += grosze(outcome["charged"])
    comparisons = {
        "reported seconds, each charged once": (
            [(call.msisdn, seconds) for call in calls for seconds in call.reports],
            [(outcome["msisdn"], outcome["served"]) for outcome in charges],
        ),
        "what each caller paid": (list(owed.items()), list(charged.items())),
        "money held after the last call": (
            ["0.00"] * len(CALLERS),
            [show(plain.accounts[one]).held for one in CALLERS],
        ),
        "repeats that conflict": ([], [outcome["id"] for outcome in plain.of_callers if outcome.get("conflict")]),
    }
    return _differences(comparisons)


def _judge_ticks(plain, sleepers):
    """A tick's id names the account's due time and its last offset, so the plain fold can tell whether it was owed."""
    versions = {msisdn: own for accounts in plain.versions.values() for msisdn, own in accounts.items()}

    def was_owed(tick):
        return tick.received >= tick.event.at + MINUTE and any(
            version.live and version.due == tick.event.at and tick.event.id == f"tick:{version.due}:{version.offset}"
            for version in versions.get(tick.event.msisdn, ())
        )

    applied = [(tick.event.msisdn, tick.event.at) for tick in plain.ticks if not tick.is_repeat]
    comparisons = {
        "ticks that were not owed": (
            [],
            [(tick.event.msisdn, tick.event.id) for tick in plain.ticks if not was_owed(tick)],
        ),
        "lapsed holds, each ticked once": (list(sleepers.items()), [one for one in applied if one[0] in sleepers]),
    }
    return _differences(comparisons)


def _reply(message):
    return dict(message.headers())["correlation-id"], message.value()


def _reply_owed(plain, message):
    answer = json.loads(message.value())
    where = answer["partition"], answer["offset"]
    return plain.correlation_ids.get(where), plain.outcomes.get(where) or plain.letters.get(where)


def _judge_projection(deployment, plain, folder):
    shown = deployment.run("accounts", "--json", "--data", folder).stdout.encode().splitlines()
    with closing(sqlite3.connect(folder / "grosz.db")) as db:
        stored = [raw.encode() for (raw,) in db.execute("SELECT json FROM outcomes")]
        totals = db.execute("SELECT (SELECT sum(events) FROM daily_events), count(*) FROM dead_letters").fetchall()
    comparisons = {
        "`grosz accounts`": ([encode(show(account)) for account in plain.accounts.values()], shown),
        "the projection's outcomes": (list(plain.outcomes.values()), stored),
        "the projection's totals": ([(len(plain.outcomes), len(plain.letters))], totals),
    }
    return _differences(comparisons)


def _differences(comparisons):
    """A line for each pair of expected and actual values that differ other than in order."""
    problems = []
    for what, (expected, actual) in comparisons.items():
        missing = Counter(expected) - Counter(actual)
        extra = Counter(actual) - Counter(expected)
        if missing or extra:
            examples = " and ".join(str(next(iter(side)))[:600] for side in (missing, extra) if side)
            problems.append(f"{what}: {missing.total()} missing, {extra.total()} too many, such as {examples}")
    return problems


def shows_half_a_commit(folder):
    """Whether some accounts, their last outcomes and their partitions' positions are of different commits."""
    with closing(sqlite3.connect(folder / "grosz.db", timeout=60, isolation_level=None)) as db:
        db.execute("BEGIN")
        positions = dict(db.execute("SELECT partition, offset FROM positions"))
        sample = db.execute("SELECT msisdn, partition, offset FROM snapshots ORDER BY random() LIMIT 30").fetchall()
        for msisdn, partition, offset in sample:
            row_keys = "SELECT place FROM outcomes WHERE msisdn = ? AND status != 'duplicate'"
            (last,) = max(db.execute(row_keys, (str(msisdn),)), default=(None,))
            if last != row_key(partition, offset) or offset >= positions.get(partition, 0):
                return True
    return False
