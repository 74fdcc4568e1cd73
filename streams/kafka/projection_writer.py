"""Writing the public SQLite file from the output topics."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

from projections.progress import stored_progress
from projections.storage.checkpoints import ACCOUNTS
from projections.storage.commits import CatalogVersion, Commit, Position
from projections.storage.errors import Busy, StoreError
from projections.storage.sqlite import PROJECTION
from projections.storage.wal import shrink_wal
from projections.store import Store
from streams.kafka.catalog_topic import CatalogTopic
from streams.kafka.checkpoint_topic import read_checkpoints, read_pages
from streams.kafka.commit_reader import check_not_ahead, commits_between, store_commits
from streams.kafka.consume import PositionFinder, RangeReader, reading

T = TypeVar("T")

_OTHER_WRITER_PATIENCE_SECONDS = 120


class ProjectionWriter:
    """The public file, written in a thread so that fetching goes on meanwhile."""

    def __init__(
        self, catalog_topic: CatalogTopic, reader: RangeReader, store: Store, thread: ThreadPoolExecutor
    ) -> None:
        self.path = store.path
        self._catalog_topic = catalog_topic
        self._reader = reader
        self._store = store
        self._thread = thread
        self._catalogs_stored = 0

    def positions(self) -> list[Position]:
        """How far the file has followed each partition."""
        return self._catalog_topic.every_position(self._store.positions())

    async def write(self, commits: list[Commit]) -> None:
        """Store new prices and checkpoints, then the commits. Readers see nothing of a commit until its last part."""
        await self._catalog_topic.refresh(self._reader)
        for commit in commits:
            if commit.position:
                await self._catalog_topic.wait_for(commit.position.catalog)
        new_catalogs = self._catalog_topic.versions[self._catalogs_stored :]
        self._catalogs_stored += len(new_catalogs)
        for position in {commit.partition: commit.position for commit in commits if commit.position}.values():
            await self._stage_checkpoints(position)
        await self._in_thread(self._write, new_catalogs, commits)

    async def shrink_wal(self) -> int | None:
        """As `wal.shrink_wal`, between two writes."""
        return await self._in_thread(shrink_wal, self._store.db, self.path)

    async def _stage_checkpoints(self, position: Position) -> None:
        """Those that the position counts and the file lacks. Readers see them together with that position."""
        topics = self._catalog_topic.topics
        stored = self._store.positions().get(position.partition)
        for checkpoint in await read_checkpoints(self._reader, topics, position, stored.checkpoints if stored else 0):
            await self._in_thread(self._store.stage_checkpoint, checkpoint)
            async for pages in read_pages(self._reader, topics, checkpoint, ACCOUNTS):
                await self._in_thread(self._store.stage_checkpoint_accounts, checkpoint, pages)

    async def _in_thread(self, work: Callable[..., T], *arguments: object) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._thread, work, *arguments)

    def _write(self, catalogs: list[CatalogVersion], commits: list[Commit]) -> None:
        for catalog in catalogs:
            self._store.add_catalog(catalog)
        store_commits(self._store, commits)


@contextlib.asynccontextmanager
async def open_projection(catalog_topic: CatalogTopic, data: Path) -> AsyncIterator[ProjectionWriter]:
    """Become the writer of `data`/grosz.db. Raises `Busy` if another process is."""
    with Store(data / PROJECTION, catalog_topic.identity) as store, ThreadPoolExecutor(1) as thread:
        async with reading(catalog_topic.settings) as reader:
            writer = ProjectionWriter(catalog_topic, reader, store, thread)
            in_the_log = catalog_topic.every_position(await PositionFinder(reader, catalog_topic.topics).latest())
            for stored, committed in zip(writer.positions(), in_the_log, strict=True):
                check_not_ahead(stored, committed)
            await writer.write([])  # The prices are there even before the first commit.
            yield writer


async def catch_up(catalog_topic: CatalogTopic, data: Path, until: dict[int, Position]) -> None:
    """Bring the file up to these positions, or wait for the process that is writing it to do so."""
    last_progress = None
    advanced_at = time.monotonic()
    while True:
        with contextlib.suppress(Busy):
            await _project_until(catalog_topic, data, until)
            return
        progress = stored_progress(data / PROJECTION, catalog_topic.identity)
        if progress is not None and _has_reached(progress, until):
            return
        if progress != last_progress:
            last_progress = progress
            advanced_at = time.monotonic()
        elif time.monotonic() - advanced_at > _OTHER_WRITER_PATIENCE_SECONDS:
            raise StoreError(
                f"another grosz holds {data / PROJECTION} and is not bringing it up to date. "
                "Check that `project` or `serve`, or use another --data"
            )
        await asyncio.sleep(0.05)


def _has_reached(progress: dict[int, tuple[int, int]], until: dict[int, Position]) -> bool:
    return all(progress.get(partition, (0, 0)) >= end.progress for partition, end in until.items())


async def _project_until(catalog_topic: CatalogTopic, data: Path, until: dict[int, Position]) -> None:
    async with open_projection(catalog_topic, data) as writer:
        missing = commits_between(catalog_topic.settings, catalog_topic.topics, writer.positions(), until)
        async with contextlib.aclosing(missing):
            async for commits in missing:
                await writer.write(commits)
