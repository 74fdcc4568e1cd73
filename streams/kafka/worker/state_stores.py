"""A worker's caches, or state stores: a private SQLite file for each partition. Losing one costs only a restore."""

import contextlib
import itertools
from collections.abc import Collection
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from projections.progress import copied_ends, stored_ends, stored_progress
from projections.storage.errors import Busy
from projections.storage.sqlite import PROJECTION, WriteLock
from projections.store import Store

_PAGE_CACHE_KB = 36 * 1024
_WRITE_AHEAD_PAGES = 32_768
_LEAST_WRITE_AHEAD_PAGES = 1000


class PartitionCaches:
    """DATA/workers/N, for the lowest N that no other worker has locked. So workers may share one --data.

    Closing a file copies its whole write-ahead log, which takes too long for a handover. So a file stays open while its
    partition passes between standby and owner, and is closed in a thread that nothing else waits for.
    Only the disk's thread may call `open` and `keep_open`.
    """

    def __init__(self, data: Path, log_id: str, partitions: int) -> None:
        self._log_id = log_id
        for slot in itertools.count():
            self._folder = data / "workers" / str(slot)
            with contextlib.suppress(Busy):
                self._lock = WriteLock(self._folder / "worker")
                break
        # Reading them refuses a folder of another log, before the worker joins the group.
        stored_progress(data / PROJECTION, log_id)
        self._ends_when_closed = [stored_ends(self._path(number), log_id, number) for number in range(partitions)]
        self._open: dict[int, Store] = {}
        self._closer = ThreadPoolExecutor(1)
        self._closings: dict[int, Future[None]] = {}
        self._sharing = 1

    def _path(self, partition: int) -> Path:
        return self._folder / f"partition-{partition}.db"

    def close(self) -> None:
        self._closer.shutdown()
        self._lock.close()

    def open(self, partition: int) -> Store:
        """It stays open until `keep_open` leaves it out."""
        if closing := self._closings.pop(partition, None):
            closing.result()
        if partition not in self._open:
            self._open[partition] = Store(self._path(partition), self._log_id, private=True)
            self._resize(self._open[partition])
        return self._open[partition]

    def keep_open(self, folded: Collection[int], followed: Collection[int]) -> None:
        """Close all others. Each of the two kinds shares one allowance of memory and of write-ahead log."""
        for partition in self._open.keys() - {*folded, *followed}:
            self._ends_when_closed[partition] = self.copied_to(partition)
            self._closings[partition] = self._closer.submit(self._open.pop(partition).close)
        self._sharing = max(1, len(folded), len(followed))
        for store in self._open.values():
            self._resize(store)

    def _resize(self, store: Store) -> None:
        checkpoint_pages = max(_LEAST_WRITE_AHEAD_PAGES, _WRITE_AHEAD_PAGES // self._sharing)
        store.db.execute(f"PRAGMA cache_size = -{_PAGE_CACHE_KB // self._sharing}")
        store.db.execute(f"PRAGMA wal_autocheckpoint = {checkpoint_pages}")

    def copied_to(self, partition: int) -> dict[str, int]:
        """By output topic, the offset up to which the partition's cache has it. Any thread may ask."""
        store = self._open.get(partition)
        if store is None:
            return self._ends_when_closed[partition]
        return copied_ends(store.positions().get(partition), store.bookmark)
