"""What the fold looks up in SQLite: the same in a worker's cache and in the public projection."""

import sqlite3
from collections.abc import Iterable
from pathlib import Path

import msgspec

from projections.dedup import OutcomeKey, counts_for_dedup_in_sql
from projections.stalls import IS_STALLED, decode_stall
from projections.storage.commits import FORMAT, Position, Snapshot, decode_position
from projections.storage.sqlite import connect, execute_rows, explaining_faults, format_of

# In both queries, `execute_rows` puts the keys in place of {}, and CROSS JOIN makes SQLite start from them.
_REMEMBERED = f"""
SELECT k.place, k.msisdn, k.id, CAST(o.json AS BLOB) FROM (VALUES {{}}) AS wanted
CROSS JOIN outcome_keys AS k ON k.msisdn = wanted.column1 AND k.id = wanted.column2
CROSS JOIN outcome_rows AS o ON o.place = k.place
WHERE {counts_for_dedup_in_sql("o.status", "o.reason")}
"""
_SNAPSHOTS = """
SELECT s.msisdn, s.offset, s.now, s.due, s.live, CAST(s.account AS BLOB), s.stall
FROM (VALUES {}) AS k CROSS JOIN snapshots AS s ON s.msisdn = k.column1
"""


class StateReader:
    """A connection of its own, so one thread can fold while another writes. It sees only whole commits."""

    def __init__(self, path: Path, cache_megabytes: int = 6) -> None:
        self.path = path
        self.db = connect_to_read(path)
        self.resize_cache(cache_megabytes)

    def resize_cache(self, megabytes: int) -> None:
        """Set the size of SQLite's page cache."""
        self.db.execute(f"PRAGMA cache_size = -{megabytes * 1024}")

    def freeze(self) -> None:
        """From the next look-up on, see one state throughout, whoever writes meanwhile."""
        self.db.execute("BEGIN")

    def close(self) -> None:
        self.db.close()

    def position(self, partition: int) -> Position | None:
        """None for a partition that has had no commit."""
        return read_positions(self.db).get(partition)

    def remembered(self, keys: Iterable[OutcomeKey]) -> dict[OutcomeKey, bytes]:
        """The latest remembered outcome of each key that has one."""
        parameters = [part for key in keys for part in key]
        with explaining_faults(self.path):
            rows = execute_rows(self.db, _REMEMBERED, "(?,?)", parameters)
        # Sorted into the log's order, so that a later outcome replaces an earlier one.
        return {(msisdn, event_id): outcome for _, msisdn, event_id, outcome in sorted(rows)}

    def snapshots(self, msisdns: Iterable[str]) -> list[Snapshot]:
        """Of those of these numbers that have an account."""
        with explaining_faults(self.path):
            rows = execute_rows(self.db, _SNAPSHOTS, "(?)", sorted(map(int, msisdns)))
        return [
            Snapshot(str(msisdn), offset, now, due, bool(live), msgspec.Raw(account), decode_stall(stall))
            for msisdn, offset, now, due, live, account, stall in rows
        ]


def due_accounts(db: sqlite3.Connection, partition: int, until: int, limit: int) -> list[tuple[str, int, int]]:
    """The msisdn, due time and last offset of live accounts with a timer at or before `until`, earliest first.

    Stalled accounts are left out.
    """
    sql = f"""SELECT CAST(msisdn AS TEXT), due, offset FROM snapshots
              WHERE live AND partition = ? AND due <= ? AND NOT {IS_STALLED} ORDER BY due LIMIT ?"""
    return db.execute(sql, (partition, until, limit)).fetchall()


def connect_to_read(path: Path) -> sqlite3.Connection:
    """A read-only connection to a projection or a cache, on which one of an older format looks like today's."""
    db = connect(path)
    if 0 < format_of(db) < FORMAT:
        from projections.schema import read_as_present  # sqlite-utils is slow to import

        read_as_present(db)
    return db


def read_positions(db: sqlite3.Connection) -> dict[int, Position]:
    """By partition. One that has had no commit is absent."""
    return {partition: decode_position(raw) for partition, raw in db.execute("SELECT partition, json FROM positions")}
