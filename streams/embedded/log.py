"""The embedded log, behind the interface that it shares with Kafka."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from accounts.events import Event
from accounts.state import Account
from projections.queries import Projection, followed_log
from projections.storage.checkpoints import Checkpoint
from projections.storage.commits import CatalogVersion, Commit, DeadLetter, Position
from projections.storage.errors import Busy, StoreError
from projections.storage.sqlite import EMBEDDED_LOG, LOCK_POLL_SECONDS, PROJECTION, WriteLock, explaining_faults
from projections.store import check_follows
from streams.embedded.file import LogFile, now
from streams.embedded.projector import QUEUE_SECONDS, catch_up, check_within, open_store
from streams.log import ANSWER_SECONDS, Log, Tally
from streams.records import Answer, Record, Seal
from tariff_catalog.sources import Sources, version_of

if TYPE_CHECKING:
    from streams.embedded.submit import Submitter
    from streams.embedded.writer import Writer

T = TypeVar("T")

_SUBMITTER_WAIT_SECONDS = 0.5
"""How long the submitter waits for the lock before it looks again at who is still waiting for an answer."""


class EmbeddedLog(Log):
    """Writers take turns, each for one call: `ingest` can run beside `serve`."""

    def __init__(self, data: Path, on_wait: Callable[[], None] | None = None) -> None:
        """`on_wait` is called when a write has to queue behind another process."""
        super().__init__()
        self.data = data
        self._on_wait = on_wait
        self._submitter: Submitter | None = None
        self._submitter_lock = threading.Lock()

    def close(self) -> None:
        with self._submitter_lock:
            submitter = self._submitter
            self._submitter = None
        # Outside the lock, which event loops take too.
        if submitter:
            submitter.close()

    def _has_begun(self) -> bool:
        if not (self.data / EMBEDDED_LOG).exists():
            return False
        with LogFile(self.data) as log:
            return log.has_begun()

    def _open_file(self) -> LogFile:
        if not self._has_begun():
            raise StoreError(f"there is no log in {self.data}. Check --data, or give --broker for a log on Kafka")
        return LogFile(self.data)

    def _open_writer(self, wait: float = QUEUE_SECONDS) -> "Writer":
        from streams.embedded.writer import Writer  # Commands that only read do without the fold.

        if not self._has_begun():
            self.prepare()
        return Writer(self.data, self.catalog, wait, self._on_wait)

    def identity(self) -> str:
        with self._open_file() as log:
            return log.identity()

    def seal(self) -> Seal:
        with self._open_file() as log:
            return Seal(log.secret())

    def append(self, items: Iterable[Event | DeadLetter], wait: bool = False) -> Tally:
        from streams.embedded.append import Feeder

        with self._open_writer() as writer:
            return Feeder(writer).feed(items)

    async def submit(self, items: Sequence[Event | DeadLetter], timeout: float = ANSWER_SECONDS) -> list[Answer]:
        if not items:
            return []
        return await self._running_submitter().submit(items, timeout)

    async def in_turn(self, chore: Callable[["Writer"], T], timeout: float) -> T:
        """Have the writer that serves `submit` do a chore between two of its commits, or raise `TimedOut`."""
        return await self._running_submitter().do(chore, timeout)

    def _running_submitter(self) -> "Submitter":
        from streams.embedded.submit import Submitter  # Only servers need asyncio, which is slow to import.

        with self._submitter_lock:
            if self._submitter is None:
                self._submitter = Submitter(lambda: self._open_writer(wait=_SUBMITTER_WAIT_SECONDS))
            return self._submitter

    def catalog_versions(self) -> list[CatalogVersion]:
        if not self._has_begun():
            return []
        with LogFile(self.data) as log:
            return log.catalog_versions()

    def begin(self, sources: Sources) -> None:
        if self._has_begun():
            return
        other_log, _ = followed_log(self.data)
        # Asked again, since another process may have just begun both files.
        if other_log and not self._has_begun():
            raise StoreError(
                f"{self.data / PROJECTION} follows the log {other_log}, which is not in that folder. "
                f"Give its --broker, restore its {EMBEDDED_LOG}, or use another --data"
            )
        lock = WriteLock(self.data / EMBEDDED_LOG, QUEUE_SECONDS, self._on_wait)
        with closing(lock), LogFile(self.data, write=True) as log:
            if not log.has_begun():
                log.begin(CatalogVersion(version_of(sources), now(), sources))

    def put_in_force(self, sources: Sources, guard: Callable[[], None]) -> None:
        version = self._load(sources).version
        with self._open_writer() as writer:
            guard()
            writer.publish(CatalogVersion(version, now(), sources))

    def accounts(self) -> Iterator[Account]:
        self.update_projection(self.data)
        with explaining_faults(self.data / PROJECTION), closing(Projection(self.data)) as projection:
            yield from projection.accounts()

    def update_projection(self, data: Path) -> None:
        """`data` may also be another folder than the log's own, to make a second projection there."""
        if not self._has_begun():
            return
        with LogFile(self.data) as log:
            end = log.position()
            while not _is_projected(log, data, end):
                try:
                    with open_store(log, data, wait=0) as store:
                        catch_up(log, store, end)
                except Busy:
                    time.sleep(LOCK_POLL_SECONDS)  # Whoever holds it is bringing it up to date.

    def positions(self) -> list[Position]:
        with self._open_file() as log:
            return [log.position()]

    def records(self, end: Position) -> Iterator[Record]:
        with self._open_file() as log:
            yield from log.records(end.offset)

    def commits(self, end: Position) -> Iterator[Commit]:
        with self._open_file() as log:
            yield from log.commits(0, end.offset)

    def dead_letters(self, end: Position) -> Iterator[bytes]:
        for commit in self.commits(end):
            yield from commit.dead_letters

    def checkpoints(self, end: Position) -> list[Checkpoint]:
        with self._open_file() as log:
            return log.checkpoints(end)

    def checkpoint_pages(self, checkpoint: Checkpoint, part: str) -> Iterator[bytes]:
        with self._open_file() as log:
            yield from log.checkpoint_pages(checkpoint, part)


def _is_projected(log: LogFile, data: Path, end: Position) -> bool:
    """Whether the projection in `data` has reached this position. It takes no lock, so a reader never queues."""
    log_id, positions = followed_log(data)
    if log_id is None:
        return False
    check_follows(data / PROJECTION, log_id, log.identity())
    position = positions.get(0)
    check_within(log, position)
    return position.progress >= end.progress if position else not end.offset
