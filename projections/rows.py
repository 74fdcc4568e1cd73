"""From a commit's bytes to the rows of each table."""

import sqlite3
from collections import Counter
from operator import attrgetter

import msgspec

from accounts.outcomes import PLN, Invoice
from accounts.showing import show
from accounts.state import decode_account
from projections.commits import Commit, Position, Snapshot, decode_dead_letter, encode, place
from projections.database import execute_rows
from tariff_catalog.money import grosze
from tariff_catalog.times import format_time


class _Entry(msgspec.Struct, gc=False):
    at: str
    kind: str
    source: str = msgspec.field(name="from")
    target: str = msgspec.field(name="to")
    amount: str | int
    unit: str


class Summary(msgspec.Struct, gc=False):
    """As much of an outcome as the tables need."""

    id: str
    msisdn: str
    at: str
    type: str
    status: str
    charged: str
    offset: int
    reason: str | None = None
    unpaid: str = "0.00"
    entries: tuple[_Entry, ...] = ()
    invoices: tuple[Invoice, ...] = ()


_decode_summary = msgspec.json.Decoder(Summary).decode
# OR FAIL spares SQLite a journal for the statement; on any error the whole transaction is rolled back.
_ADD_KEYS = """INSERT OR FAIL INTO outcome_keys
    SELECT msisdn, id, place FROM outcome_rows WHERE place BETWEEN ? AND ? ORDER BY msisdn"""


def write_outcomes(db: sqlite3.Connection, commit: Commit, start: int, only_remembered: bool) -> list[Summary]:
    base = place(commit.partition, 0)
    written, values = [], []  # type: list[Summary], list[object]
    for raw in commit.outcomes:
        o = _decode_summary(raw)
        if o.offset < start or (only_remembered and (o.status == "duplicate" or o.reason == "unknown_account")):
            continue
        written.append(o)
        # The sqlite3 module binds text at once, but first looks for an adapter for bytes and None.
        values += (base + o.offset, o.msisdn, o.id, o.at, o.type, o.status, o.reason or "", raw.decode())
    execute_rows(db, "INSERT OR FAIL INTO outcome_rows VALUES {}", "(?,?,?,?,?,?,nullif(?,''),?)", values)
    if written:
        db.execute(_ADD_KEYS, (base + written[0].offset, base + written[-1].offset))
    return written


def write_snapshots(db: sqlite3.Connection, partition: int, snapshots: list[Snapshot]) -> None:
    values: list[object] = []
    for s in sorted(snapshots, key=attrgetter("msisdn")):
        values += (int(s.msisdn), partition, s.offset, s.now, s.due, int(s.live), str(s.account, "utf-8"))
    execute_rows(db, "INSERT OR REPLACE INTO snapshots VALUES {}", "(?,?,?,?,?,?,?)", values)


def write_accounts(db: sqlite3.Connection, snapshots: list[Snapshot]) -> None:
    accounts: list[object] = []
    packs: list[object] = []
    for msisdn, snapshot in sorted({snapshot.msisdn: snapshot for snapshot in snapshots}.items()):
        a = show(decode_account(bytes(snapshot.account)))
        accounts += (msisdn, a.plan, a.state, grosze(a.balance), grosze(a.start_credit), grosze(a.held))
        accounts += (a.outgoing_until, a.incoming_until, a.roaming_allowance, grosze(a.roaming_spend))
        accounts += (int(a.roaming_blocked), format_time(snapshot.now))
        packs += (msisdn, encode(a.packs).decode())
    execute_rows(db, "INSERT OR REPLACE INTO accounts VALUES {}", "(?,?,?,?,?,?,?,?,?,?,?,?)", accounts)
    execute_rows(db, "INSERT OR REPLACE INTO account_packs VALUES {}", "(?,?)", packs)


_ADD_EVENTS = """INSERT INTO daily_events VALUES {} ON CONFLICT (day, type, status, reason) DO UPDATE SET
    events = events + excluded.events, charged_grosze = charged_grosze + excluded.charged_grosze,
    unpaid_grosze = unpaid_grosze + excluded.unpaid_grosze"""
_ADD_MONEY = """INSERT INTO daily_money VALUES {} ON CONFLICT (day, kind, source, target) DO UPDATE SET
    entries = entries + excluded.entries, grosze = grosze + excluded.grosze"""


def write_totals(db: sqlite3.Connection, outcomes: list[Summary]) -> None:
    # Amounts repeat, so counting equal rows first leaves few to convert and add.
    events: list[object] = []
    alike = Counter([(o.at[:10], o.type, o.status, o.reason, o.charged, o.unpaid) for o in outcomes])
    for (day, kind, status, reason, charged, unpaid), count in alike.items():
        events += (day, kind, status, reason or "", count, count * grosze(charged), count * grosze(unpaid))
    execute_rows(db, _ADD_EVENTS, "(?,?,?,?,?,?,?)", events)

    money: list[object] = []
    moves = Counter(
        [(e.at[:10], e.kind, e.source, e.target, e.amount) for o in outcomes for e in o.entries if e.unit == PLN]
    )
    for (day, kind, source, target, amount), count in moves.items():
        money += (day, kind, source, target, count, count * grosze(str(amount)))
    execute_rows(db, _ADD_MONEY, "(?,?,?,?,?,?)", money)


def write_invoices(db: sqlite3.Connection, partition: int, outcomes: list[Summary]) -> None:
    values: list[object] = []
    for outcome in filter(attrgetter("invoices"), outcomes):
        for number, i in enumerate(outcome.invoices, 1):
            values += (outcome.msisdn, place(partition, outcome.offset), number, i.month, i.plan, i.due)
            values += (grosze(i.net), grosze(i.vat), grosze(i.total), encode(i).decode())
    execute_rows(db, "INSERT INTO invoices VALUES {}", "(?,?,?,?,?,?,?,?,?,?)", values)


def write_dead_letters(db: sqlite3.Connection, commit: Commit) -> None:
    values: list[object] = []
    for d in map(decode_dead_letter, commit.dead_letters):
        assert d.offset is not None, "a committed dead letter has its place in the log"
        values += (place(commit.partition, d.offset), d.received, d.origin, d.cause, d.input, d.input_base64)
    execute_rows(db, "INSERT OR IGNORE INTO dead_letters VALUES {}", "(?,?,?,?,?,?)", values)


def write_position(db: sqlite3.Connection, at: Position) -> None:
    row = (at.partition, at.offset, at.catalog, format_time(at.received), encode(at).decode())
    db.execute("INSERT OR REPLACE INTO positions VALUES (?, ?, ?, ?, ?)", row)
