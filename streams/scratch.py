"""Temporary storage for a fold that keeps nothing, so that its memory does not grow with its input."""

import sqlite3
import tempfile
from collections.abc import Iterable, Iterator
from itertools import accumulate, chain

from accounts.outcomes import Outcome, decode_outcome
from accounts.state import Account, decode_account, encode_account
from projections.database import execute_rows, explaining_faults

_NAME = "a temporary file (set TMPDIR to move it)"


class Scratch:
    """Its files have no names, so they vanish however the process ends."""

    def __init__(self) -> None:
        self._outcomes = tempfile.TemporaryFile()  # noqa: SIM115
        self._size = 0
        self._db = sqlite3.connect("", isolation_level=None)
        self._db.executescript("""
            PRAGMA journal_mode = OFF;
            PRAGMA cache_size = -16384;
            CREATE TABLE accounts (msisdn INTEGER PRIMARY KEY, account BLOB);
            CREATE TABLE outcomes (hash INTEGER, start INTEGER, PRIMARY KEY (hash, start)) WITHOUT ROWID;
            BEGIN;
        """)

    def close(self) -> None:
        self._db.close()
        self._outcomes.close()

    def add_outcomes(self, outcomes: dict[str, bytes]) -> None:
        """Each is under its msisdn and id, joined."""
        starts = accumulate([len(outcome) + 1 for outcome in outcomes.values()], initial=self._size)
        rows = sorted(zip(map(hash, outcomes), starts, strict=False))
        self._outcomes.seek(self._size)
        self._size += self._outcomes.write(b"\n".join([*outcomes.values(), b""]))
        with explaining_faults(_NAME):
            execute_rows(self._db, "INSERT OR FAIL INTO outcomes VALUES {}", "(?,?)", list(chain.from_iterable(rows)))

    def outcome(self, key: str) -> Outcome | None:
        for (start,) in self._db.execute("SELECT start FROM outcomes WHERE hash = ? ORDER BY start DESC", (hash(key),)):
            self._outcomes.seek(start)
            outcome = decode_outcome(self._outcomes.readline())
            if outcome.msisdn + outcome.id == key:
                return outcome
        return None

    def add_accounts(self, accounts: Iterable[Account]) -> None:
        rows = ((int(account.msisdn), encode_account(account)) for account in accounts)
        with explaining_faults(_NAME):
            self._db.executemany("INSERT OR REPLACE INTO accounts VALUES (?, ?)", rows)

    def account(self, msisdn: str) -> Account | None:
        row = self._db.execute("SELECT account FROM accounts WHERE msisdn = ?", (int(msisdn),)).fetchone()
        return decode_account(row[0]) if row else None

    def msisdns(self) -> Iterator[str]:
        """In order. Accounts may be stored again meanwhile."""
        sql, last = "SELECT msisdn FROM accounts WHERE msisdn > ? ORDER BY msisdn LIMIT 1000", 0
        while page := self._db.execute(sql, (last,)).fetchall():
            yield from (str(msisdn) for (msisdn,) in page)
            (last,) = page[-1]
