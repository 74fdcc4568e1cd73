"""One turn at writing the embedded log: fold, commit to log.db, then project."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Self

from accounts.events import Event, encode_event
from projections.state_reader import StateReader
from projections.storage.commits import CatalogVersion, Commit, DeadLetter
from projections.storage.sqlite import EMBEDDED_LOG, PROJECTION, WriteLock, explaining_faults
from projections.storage.wal import shrink_wal
from streams.embedded.file import LogFile, StoredRecord, now
from streams.embedded.projector import QUEUE_SECONDS, Pipeline, catch_up, open_store
from streams.partition import TRANSFER_TYPES, Partition
from streams.records import Outgoing, Record, Seal
from streams.takeover import needs_takeover
from streams.ticks import due_ticks
from tariff_catalog.catalog import Catalog

COMMIT_RECORDS = 50_000
_COMMIT_BYTES = 16 * 1024**2
_CACHED_ACCOUNTS = 100_000


class Writer:
    """Holds the log's lock while it is open. What is not committed by then is dropped, and was never reported."""

    def __init__(
        self,
        data: Path,
        catalogs: Callable[[str], Catalog],
        wait: float = QUEUE_SECONDS,
        on_wait: Callable[[], None] | None = None,
    ) -> None:
        self.results: Counter[str] = Counter()
        """Outcomes by result as of the last `commit`, less those of transfers that grosz appended itself."""
        self._data = data
        self._records: list[StoredRecord] = []
        self._record_bytes = 0
        self._pipeline: Pipeline | None = None
        with ExitStack() as opened:
            self._lock = opened.enter_context(closing(WriteLock(data / EMBEDDED_LOG, wait, on_wait)))
            self._log = opened.enter_context(LogFile(data, write=True))
            position = self._log.position()
            must_take_over = needs_takeover(position)
            self._store = opened.enter_context(open_store(self._log, data, wait, on_wait))
            catch_up(self._log, self._store, position)
            # An older release cannot come back afterwards, so first make sure that this one can go on.
            catalogs(position.catalog)
            self._log.migrate()
            if must_take_over:
                position = self._log.take_over(position)
                catch_up(self._log, self._store, position)
            self._checkpoints = position.checkpoints
            stored = opened.enter_context(closing(StateReader(data / PROJECTION, cache_megabytes=64)))
            self._seal = Seal(self._log.secret())
            self._partition = Partition(position, stored, catalogs, self._seal, cached_accounts=_CACHED_ACCOUNTS)
            self._opened = opened.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._opened.close()

    def add(self, items: Sequence[Event | DeadLetter]) -> list[int]:
        """Fold items, and return their offsets."""
        offsets: list[int] = []
        # A transfer_in comes straight after its refund, so that no result depends on where batches end.
        for batch in _split_after_transfers(items):
            first_offset = self._partition.offset
            self._fold_items(batch)
            offsets += range(first_offset, self._partition.offset)
            while transfers := self._partition.pop_outgoing():
                self._fold_own_records(transfers)
        return offsets

    def _fold_items(self, items: Sequence[Event | DeadLetter]) -> None:
        received = now()
        to_fold = []
        to_store = self._records
        for offset, item in enumerate(items, self._partition.offset):
            if isinstance(item, Event):
                value = encode_event(item)
                # The record carries its event, which spares parsing it again.
                to_fold.append(Record(offset, None, value, received, (), item))
                to_store.append((item.msisdn, value, received, ()))
            else:
                sealed = self._seal.bad_row(item)
                value = sealed.value
                to_fold.append(Record(offset, None, value, received, sealed.headers))
                to_store.append((None, value, received, sealed.headers))
            self._record_bytes += len(value)
        self._partition.fold(to_fold)

    def _fold_own_records(self, outgoing: list[Outgoing]) -> None:
        """Transfers and catalog markers. Their outcomes are left out of `results`."""
        received = now()
        to_fold = []
        for offset, record in enumerate(outgoing, self._partition.offset):
            to_fold.append(Record(offset, None, record.value, received, record.headers))
            self._records.append((record.msisdn, record.value, received, record.headers))
        outcomes_before = len(self._partition.results)
        self._partition.fold(to_fold)
        self.results.subtract(self._partition.results[outcomes_before:])

    def is_wanted(self) -> bool:
        """Whether another writer is waiting for the log or the projection."""
        return self._lock.is_wanted() or self._store.lock.is_wanted()

    def is_full(self) -> bool:
        """Whether it holds enough for a commit."""
        return len(self._records) >= COMMIT_RECORDS or self._record_bytes >= _COMMIT_BYTES

    def publish(self, catalog: CatalogVersion) -> None:
        """The version and its marker, in one commit."""
        self._fold_own_records([self._seal.catalog_marker(catalog.version)])
        records, commit = self._prepare_commit()
        self._log.add(records, commit, published=catalog)
        catch_up(self._log, self._store, self._log.position())
        self._partition.commit_stored()

    def tick_due_accounts(self) -> int:
        """Commit the next few ticks that are due, and return how many. All that was added must be committed."""
        with explaining_faults(self._store.path):
            ticks = due_ticks(self._store.db, self._partition.number)
        self.add(ticks)
        self.commit()
        return len(ticks)

    def shrink_wal(self) -> int | None:
        """As `wal.shrink_wal`, for the projection."""
        return shrink_wal(self._store.db, self._store.path)

    def commit(self, more_to_come: bool = False) -> Commit | None:
        """Make what was added durable. With `more_to_come`, that may go on in the background until the next call."""
        # Only a long input repays the start of a second process.
        if more_to_come and not self._pipeline and len(self._records) >= COMMIT_RECORDS // 5:
            self._store.close()
            self._pipeline = self._opened.enter_context(closing(Pipeline(self._log, self._data)))
        if not self._records:
            self._finish_commits()
            return None

        records, commit = self._prepare_commit()
        if self._pipeline:
            self._pipeline.start(records, commit)
            self._finish_commits(leave_under_way=1 if more_to_come else 0)
        else:
            self._log.add(records, commit)
            self._store.write(commit)
            self._partition.commit_stored()
        return commit

    def _prepare_commit(self) -> tuple[list[StoredRecord], Commit]:
        records = self._records
        self._records = []
        self._record_bytes = 0
        output = self._partition.prepare_commit()
        self.results.update(output.results)
        output.position.checkpoints = self._checkpoints
        return records, output.commit

    def _finish_commits(self, leave_under_way: int = 0) -> None:
        while self._pipeline and self._pipeline.under_way > leave_under_way:
            self._pipeline.finish()
            self._partition.commit_stored()


def _split_after_transfers(items: Sequence[Event | DeadLetter]) -> Iterator[Sequence[Event | DeadLetter]]:
    """The items in batches, each ending at an event that may cause a transfer, or at the last item."""
    start = 0
    for end, item in enumerate(items, 1):
        if isinstance(item, Event) and item.type in TRANSFER_TYPES:
            yield items[start:end]
            start = end
    yield items[start:]
