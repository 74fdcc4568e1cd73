"""Samples of the workers' caches, owners' and standbys' alike, each held against the plain fold at its own position."""

import sqlite3
from bisect import bisect_left
from contextlib import closing
from typing import NamedTuple

from accounts.state import MAX_LATENESS_SECONDS
from projections.storage.commits import row_key
from tests.streams.kafka.faults.fleet import WORKER_NAMES
from tests.streams.kafka.faults.plain_fold import AccountVersion

_NEWEST_OUTCOMES = 300


class Sample(NamedTuple):
    worker: str
    is_standby: bool
    partition: int
    position: int
    accounts: dict[str, AccountVersion]
    outcomes: dict[int, int]
    """By offset, the hash of each that a look-up would find, from `outcomes_from` on."""
    outcomes_from: int


class CacheSamples:
    def __init__(self, fleet):
        self.taken = []
        self._fleet = fleet
        self._last_positions = {}

    def take(self, whole=False):
        """Read each cache that has moved: all its accounts, and its newest outcomes. With `whole`, all of every one."""
        healths = self._fleet.healths()
        for name, number, path in self._files():
            is_standby = str(number) in healths.get(name, {}).get("standbys", ())
            if not whole and _position(path) == self._last_positions.get(path):
                continue
            if content := _read(path, _content, number, -1 if whole else _NEWEST_OUTCOMES):
                self.taken.append(Sample(name, is_standby, number, *content))
                self._last_positions[path] = self.taken[-1].position

    def are_level(self):
        """Whether two running workers have all of each partition's commits."""
        positions = [(number, _position(path)) for name, number, path in self._files() if name in self._fleet.workers]
        return all(positions.count(end) >= 2 for end in enumerate(self._fleet.deployment.offsets()))

    def _files(self):
        for name in WORKER_NAMES:
            for path in sorted(self._fleet.folder(name).glob("workers/*/partition-*.db")):
                yield name, int(path.stem.removeprefix("partition-")), path


def _read(path, reading, *arguments):
    """What `reading` makes of one state of a cache. None if it is not at a position."""
    try:
        with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True, timeout=60, isolation_level=None)) as db:
            db.execute("BEGIN")
            # A bookmark stands in the middle of a compacted history.
            position = db.execute("SELECT offset FROM positions").fetchone()
            if position and not db.execute("SELECT 1 FROM about WHERE name = 'bookmark'").fetchone():
                return reading(db, *position, *arguments)
    except sqlite3.OperationalError:
        pass  # Its worker is still making it, or was killed at that. A damaged file raises another error.
    return None


def _position(path):
    return _read(path, lambda _, position: position)


def _content(db, position, partition, most_outcomes):
    rows = db.execute("SELECT msisdn, offset, now, due, live, CAST(account AS BLOB) FROM snapshots")
    accounts = {str(msisdn): AccountVersion(*fields, hash(account)) for msisdn, *fields, account in rows}
    # The index is asked too, since a repeat is found only through it.
    newest = """SELECT place - ?, CAST(json AS BLOB) FROM outcome_rows AS r WHERE EXISTS
        (SELECT 1 FROM outcome_keys AS k WHERE (k.msisdn, k.id, k.place) = (r.msisdn, r.id, r.place))
        ORDER BY place DESC LIMIT ?"""
    outcomes = {offset: hash(raw) for offset, raw in db.execute(newest, (row_key(partition, 0), most_outcomes))}
    return position, accounts, outcomes, min(outcomes) if len(outcomes) == most_outcomes else 0


def judge_caches(plain, samples):
    """A line for each of the first few samples that differ from the plain fold."""
    problems = []
    for sample in samples:
        accounts = plain.accounts_before(sample.partition, sample.position)
        wrong_accounts = sorted({msisdn for msisdn, _ in accounts.items() ^ sample.accounts.items()})
        wrong_outcomes = _wrong_outcomes(plain, sample, accounts)
        if wrong_accounts or wrong_outcomes:
            role = "standby" if sample.is_standby else "cache"
            problems.append(
                f"worker {sample.worker}'s {role} of partition {sample.partition} at offset {sample.position}: "
                f"{len(wrong_accounts)} accounts differ {wrong_accounts[:3]}, "
                f"and {len(wrong_outcomes)} outcomes {wrong_outcomes[:3]}"
            )
    return problems[:3] + problems[3:][-3:]


def _wrong_outcomes(plain, sample, accounts):
    """The offsets of those that it has and should not, or lacks though a repeat could still ask for them."""
    remembered = plain.remembered_outcomes[sample.partition]
    start, stop = (bisect_left(remembered, (offset,)) for offset in (sample.outcomes_from, sample.position))
    unexplained = dict(sample.outcomes)
    wrong = []
    for offset, msisdn, at in remembered[start:stop]:
        stored = unexplained.pop(offset, None)
        may_be_pruned = msisdn in accounts and at < accounts[msisdn].now - MAX_LATENESS_SECONDS
        if stored != hash(plain.outcomes[sample.partition, offset]) and not (stored is None and may_be_pruned):
            wrong.append(offset)
    return wrong + list(unexplained)
