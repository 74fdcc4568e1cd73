"""Writing commits to SQLite, whether they come straight from the fold or back from the log."""

import sqlite3
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Self

import msgspec

from accounts.state import MAX_LATENESS_SECONDS
from projections import checkpoints, rows
from projections.queries import followed_log_id
from projections.state_reader import read_positions
from projections.storage.checkpoints import Checkpoint
from projections.storage.commits import (
    FORMAT,
    CatalogVersion,
    Commit,
    Position,
    Snapshot,
    decode_snapshot,
    encode,
    row_key,
)
from projections.storage.errors import StoreError
from projections.storage.sqlite import WriteLock, connect, explaining_faults, format_of
from tariff_catalog.times import format_time

_PRAGMAS = (
    "page_size = 8192",
    "journal_mode = WAL",
    # A power cut may lose the last commits but never part of one, and the log still has them.
    "synchronous = NORMAL",
    "cache_size = -65536",
    "temp_store = MEMORY",
    "wal_autocheckpoint = 16384",
    "journal_size_limit = 268435456",
)
_MOST_UNKEYED = 200_000
"""How many outcomes of one partition may wait for their index entries."""
_FIRST_TIME_BETWEEN = "SELECT at FROM outcome_rows WHERE place BETWEEN ? AND ? ORDER BY place LIMIT 1"
_NTH_ROW_KEY_BETWEEN = "SELECT place FROM outcome_rows WHERE place BETWEEN ? AND ? ORDER BY place LIMIT 1 OFFSET ?"
_DELETE_EXPIRED = """DELETE FROM outcome_rows WHERE place >= ? AND place < ? AND strftime('%s', at) + ? <
    (SELECT now FROM snapshots WHERE snapshots.msisdn = CAST(outcome_rows.msisdn AS INTEGER))"""


class Store:
    """The one writer of a file: the public projection, or with `private` a worker's cache. One thread at a time.

    Opening raises `Busy` if another writer still holds the file after `wait` seconds, and `StoreError` if the file
    follows another log than `log_id`.
    """

    def __init__(
        self, path: Path, log_id: str, private: bool = False, wait: float = 0, on_wait: Callable[[], None] | None = None
    ) -> None:
        self.path = path
        self.private = private
        self._pruned_until: dict[int, int] = {}
        """By partition, the row key at which the next pruning goes on."""
        self._latest_time: dict[int, int] = {}
        """By partition, the latest time that any of its accounts has reached."""
        self._unkeyed: dict[int, range] = {}
        """By partition, the row keys of staged outcomes that are not yet in the index."""
        with ExitStack() as resources, explaining_faults(path):
            self.lock = WriteLock(path, wait, on_wait)
            resources.callback(self.lock.close)
            self.db = connect(path, create=True)
            resources.callback(self.db.close)
            for pragma in _PRAGMAS:
                self.db.execute(f"PRAGMA {pragma}")
            if format_of(self.db) < FORMAT:
                self._migrate(log_id)
            check_follows(path, followed_log_id(self.db), log_id)
            self._positions = read_positions(self.db)
            self.bookmark = read_bookmark(self.db)
            """Empty, unless this is a cache that has stored a part of the commit after its position."""
            self._resources = resources.pop_all()

    def _migrate(self, log_id: str) -> None:
        from projections.schema import migrate  # sqlite-utils is slow to import

        migrate(self.db, self.private)
        self.db.execute("INSERT OR IGNORE INTO about VALUES ('log', ?)", (log_id,))
        self.db.execute(f"PRAGMA user_version = {FORMAT}")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Whatever is staged but not committed is dropped."""
        with self._resources, suppress(sqlite3.Error):
            # Readers cannot empty the WAL, and each would read it through. It is only a courtesy, so it does not wait.
            self.db.rollback()
            self.db.execute("PRAGMA busy_timeout = 0")
            self.db.execute("PRAGMA wal_checkpoint(TRUNCATE)")

    def positions(self) -> dict[int, Position]:
        """By partition, staged ones included. A partition that has had no commit is absent."""
        return dict(self._positions)

    def write(self, *commits: Commit) -> None:
        """Store whole commits, of any partitions, in one transaction."""
        for commit in commits:
            self.stage(commit)
        self.commit()

    def stage(self, commit: Commit) -> None:
        """Add to the open transaction, unseen by readers. What lies below the partition's position is passed over."""
        stored = self._positions.get(commit.partition)
        start = stored.offset if stored else 0
        if commit.position and commit.position.offset < start:
            return
        with self._transaction():
            row_keys = rows.write_outcomes(self.db, commit, start, self.private)
            self._defer_keys(commit.partition, row_keys)
            snapshots = [snapshot for snapshot in map(decode_snapshot, commit.snapshots) if snapshot.offset >= start]
            rows.write_snapshots(self.db, commit.partition, snapshots)
            if self.private:
                self._note_latest_time(commit.partition, snapshots)
                # Twice as many rows as came, so that pruning gains on a cache that has grown.
                self._prune(commit.partition, most_rows=2 * len(commit.outcomes))
                self._set_bookmark(commit.bookmark)
            else:
                rows.write_accounts(self.db, snapshots)
                rows.write_dead_letters(self.db, commit)
            if commit.position:
                rows.write_position(self.db, commit.position)
                self._positions[commit.partition] = commit.position

    def stage_checkpoint(self, checkpoint: Checkpoint) -> None:
        """Add its head to the open transaction of the public file, before the commit whose position counts it."""
        with self._transaction():
            checkpoints.write_head(self.db, checkpoint)

    def stage_checkpoint_accounts(self, checkpoint: Checkpoint, pages: Iterable[bytes]) -> None:
        """Likewise for pages of its accounts."""
        with self._transaction():
            for page in pages:
                checkpoints.write_accounts(self.db, checkpoint, checkpoint.snapshots_in(page))

    def commit(self) -> None:
        """Show readers what is staged. In the public file, each partition's last part must have had a position."""
        with self._transaction():
            self._write_keys()
            self.db.execute("COMMIT")

    def rollback(self) -> None:
        """Drop what is staged."""
        self._unkeyed.clear()
        if self.db.in_transaction:
            self.db.execute("ROLLBACK")
        self._positions = read_positions(self.db)
        self.bookmark = read_bookmark(self.db)

    def add_catalog(self, catalog: CatalogVersion) -> None:
        """Keep a version of the prices in the public file. Do so before writing a commit that names it."""
        if not self.private:
            row = (catalog.version, format_time(catalog.published), encode(catalog.sources).decode())
            with explaining_faults(self.path):
                self.db.execute("INSERT OR IGNORE INTO catalogs VALUES (?, ?, ?)", row)

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        """Join the open transaction, or begin one. An error rolls back all of it; success leaves it open."""
        with explaining_faults(self.path):
            try:
                if not self.db.in_transaction:
                    self.db.execute("BEGIN IMMEDIATE")
                yield
            except BaseException:
                self.rollback()
                raise

    def _set_bookmark(self, bookmark: dict[str, int]) -> None:
        if bookmark:
            self.db.execute("INSERT OR REPLACE INTO about VALUES ('bookmark', ?)", (encode(bookmark).decode(),))
        elif self.bookmark:
            self.db.execute("DELETE FROM about WHERE name = 'bookmark'")
        self.bookmark = bookmark

    def _defer_keys(self, partition: int, row_keys: range) -> None:
        """Keys wait for the end of the transaction, so that all parts of a commit share one sweep of the index."""
        if not row_keys:
            return
        first_key = self._unkeyed.get(partition, row_keys).start
        self._unkeyed[partition] = range(first_key, row_keys.stop)
        if len(self._unkeyed[partition]) >= _MOST_UNKEYED:
            self._write_keys()

    def _write_keys(self) -> None:
        while self._unkeyed:
            _, row_keys = self._unkeyed.popitem()
            rows.write_keys(self.db, row_keys)

    def _note_latest_time(self, partition: int, snapshots: list[Snapshot]) -> None:
        latest_time = max((snapshot.now for snapshot in snapshots), default=0)
        self._latest_time[partition] = max(self._latest_time.get(partition, 0), latest_time)

    def _prune(self, partition: int, most_rows: int) -> None:
        """Go on through a cache's rows, dropping each outcome that is too old for its own account to ask for."""
        start = self._pruned_until.pop(partition, row_key(partition, 0))
        last_key = row_key(partition + 1, 0) - 1
        oldest = self.db.execute(_FIRST_TIME_BETWEEN, (start, last_key)).fetchone()
        if oldest is None or oldest[0] >= format_time(self._latest_time[partition] - MAX_LATENESS_SECONDS):
            return  # The rest is too new, so the next pruning starts over.
        self._write_keys()  # A row takes its key with it only if that is there.
        first_spared = self.db.execute(_NTH_ROW_KEY_BETWEEN, (start, last_key, most_rows)).fetchone()
        end = first_spared[0] if first_spared else last_key
        self.db.execute(_DELETE_EXPIRED, (start, end, MAX_LATENESS_SECONDS))
        self._pruned_until[partition] = end


def read_bookmark(db: sqlite3.Connection) -> dict[str, int]:
    """`Store.bookmark`, for a reader."""
    row = db.execute("SELECT value FROM about WHERE name = 'bookmark'").fetchone()
    return msgspec.json.decode(row[0], type=dict[str, int]) if row else {}


def check_follows(path: Path, followed: str, log_id: str) -> None:
    """Refuse a file that was filled from another log, whose offsets would mean nothing in this one."""
    if followed != log_id:
        raise StoreError(
            f"{path} follows the log {followed}, not {log_id}. Give the same --broker and --topic-prefix as before, "
            "or use another --data"
        )
