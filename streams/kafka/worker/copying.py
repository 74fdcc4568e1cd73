"""Copying a partition's commits from the log into its cache, for a restore and for a standby alike.

Each batch is a transaction of its own, so whatever interrupts the copying, the next goes on from there.
"""

from contextlib import AbstractAsyncContextManager

from projections.storage.commits import Position
from projections.store import Store
from streams.kafka.commit_reader import CommitReader, check_not_ahead, reading_commits_from_bookmark, store_commits
from streams.kafka.worker.context import WorkerContext


class Cache:
    """One partition's open file. One task at a time may fill it."""

    def __init__(self, context: WorkerContext, number: int, store: Store) -> None:
        self.store = store
        self._context = context
        self._number = number

    @classmethod
    async def open(cls, context: WorkerContext, number: int) -> "Cache":
        """This waits behind any write that a cancelled task has left to the disk's thread."""
        return cls(context, number, await context.on_disk(context.caches.open, number))

    @property
    def position(self) -> Position:
        """That of the last whole commit that it has."""
        return self.store.positions().get(self._number) or self._context.catalog_topic.start_of(self._number)

    def check_not_ahead_of(self, committed: Position) -> None:
        check_not_ahead(self.position, committed, self.store.bookmark)

    def reading_missing_commits(self, until: Position | None = None) -> AbstractAsyncContextManager[CommitReader]:
        settings = self._context.catalog_topic.settings
        topics = self._context.catalog_topic.topics
        return reading_commits_from_bookmark(settings, topics, self.position, self.store.bookmark, until)

    async def copy_batch(self, reader: CommitReader) -> bool:
        """Whether anything came."""
        commits = await reader.poll()
        if commits:
            await self._context.on_disk(store_commits, self.store, commits)
        return bool(commits)

    async def restore(self, end: Position) -> None:
        """Copy all that it lacks, up to the partition's last commit."""
        self.check_not_ahead_of(end)
        progress = self._context.metrics.restore_progress.labels(self._number)
        if self.position.progress < end.progress:
            async with self.reading_missing_commits(until=end) as reader:
                while not reader.is_done:
                    copied = self._context.caches.copied_to(self._number).get("outcomes", 0)
                    progress.set(copied / max(1, end.ends.get("outcomes", 0)))
                    await self.copy_batch(reader)
        progress.set(1)
