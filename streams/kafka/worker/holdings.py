"""Keeping to the worker's share: a task for each partition that it folds, and for each that it stands by for."""

import asyncio
import logging
from collections.abc import Awaitable, Callable

from aiokafka import AIOKafkaConsumer
from aiokafka.errors import KafkaError

from projections.storage.errors import StoreError
from streams.kafka.agents import TaskGuard
from streams.kafka.connection import describe
from streams.kafka.worker.context import WorkerContext
from streams.kafka.worker.partition import AssignedPartition, fence_and_restore
from streams.kafka.worker.sharing import Share
from streams.kafka.worker.standbys import Standbys

logger = logging.getLogger("grosz")

_PAUSES_SECONDS = (0, 0.5, 1, 2, 3, 3, 3)
"""After each of a partition's failures in a row. One more ends the worker."""

Flush = Callable[[list[AssignedPartition]], Awaitable[None]]
"""Stops folding these partitions, and commits what is folded."""


class Holdings:
    """A new share touches only the partitions whose role it changes."""

    def __init__(self, context: WorkerContext, consumer: AIOKafkaConsumer, guard: TaskGuard, flush: Flush) -> None:
        self.share = Share()
        self.partitions: dict[int, AssignedPartition] = {}
        """Those that are restored and being folded."""
        self.awaits_round = False
        """Whether a partition has failed since the last share."""
        self._context = context
        self._consumer = consumer
        self._guard = guard
        self._flush = flush
        self._standbys = Standbys(context, must_wait=self._is_behind)
        self._folding: dict[int, asyncio.Task[None]] = {}
        self._following: dict[int, asyncio.Task[None]] = {}
        self._last_change: asyncio.Task[None] | None = None
        self._share_came = asyncio.Event()
        self._is_closed = False

    @property
    def restoring(self) -> list[int]:
        """The partitions that are to be folded, and cannot be yet."""
        return [number for number in self.share.folds if number not in self.partitions]

    def _is_behind(self) -> bool:
        return bool(self.restoring) or not all(partition.is_caught_up for partition in self.partitions.values())

    def take(self, share: Share) -> None:
        """Begin to change over. It returns at once, since a long restore would hold up the group."""
        if self._is_closed:
            return
        if (share.folds, set(share.follows)) != (self.share.folds, set(self.share.follows)):
            logger.info("Partitions: %s. Standby for: %s", _listed(share.folds), _listed(share.follows))
        self.share = share
        self._last_change = self._guard.spawn(self._change_to(share, after=self._last_change))
        self.awaits_round = False
        self._share_came.set()
        self._share_came = asyncio.Event()

    async def next_share(self) -> None:
        """Wait for the next round to end."""
        await self._share_came.wait()

    async def settled(self) -> None:
        """Wait until all that the share does not hold has been let go."""
        if self._last_change:
            await asyncio.wait([self._last_change])

    async def close(self) -> None:
        """Give up every partition, and take no further share."""
        self.take(Share())
        self._is_closed = True
        await self.settled()

    async def _change_to(self, share: Share, after: asyncio.Task[None] | None) -> None:
        if after:
            await asyncio.wait([after])
        await self._flush([partition for number, partition in self.partitions.items() if number not in share.folds])
        lost = self._folding.keys() - share.folds
        ending = [self._folding.pop(number) for number in lost]
        ending += [self._following.pop(number) for number in self._following.keys() - share.follows]
        for task in ending:
            task.cancel()
        await asyncio.gather(*ending, return_exceptions=True)

        context = self._context
        await context.on_disk(context.caches.keep_open, share.folds, share.follows)
        for partition in self.partitions.values():
            partition.share_memory_among(len(share.folds))
        for number in lost:
            context.metrics.remove_partition(number)
        for number in share.folds:
            if number not in self._folding:
                self._folding[number] = self._guard.spawn(self._keep_restored(number))
        for number in share.follows:
            if number not in self._following:
                self._following[number] = self._guard.spawn(self._standbys.follow(number))

    async def _keep_restored(self, number: int) -> None:
        """After a failed commit the partition's state may be ahead of the log: drop it, and restore it afresh."""
        failures_in_a_row = 0
        while True:
            try:
                async with fence_and_restore(self._context, number, failures_in_a_row) as partition:
                    restored_to = partition.committed
                    failure = await self._fold_until_failure(partition)
                    if partition.committed is not restored_to:
                        failures_in_a_row = 0
            except (KafkaError, TimeoutError) as error:
                failure = error
            if failures_in_a_row == len(_PAUSES_SECONDS):
                raise StoreError(f"partition {number} cannot be committed: {describe(failure)}")
            logger.warning("Partition %d is dropped and will be restored: %s", number, describe(failure))
            self._context.metrics.repeated_restores.inc()
            await asyncio.sleep(_PAUSES_SECONDS[failures_in_a_row])
            failures_in_a_row += 1
            await self._wait_for_round()

    async def _fold_until_failure(self, partition: AssignedPartition) -> Exception:
        partition.share_memory_among(len(self._folding))
        self._consumer.seek(partition.source, partition.offset)
        self._consumer.resume(partition.source)
        self.partitions[partition.number] = partition
        try:
            return await partition.wait_for_failure()
        finally:
            del self.partitions[partition.number]
            self._consumer.pause(partition.source)

    async def _wait_for_round(self) -> None:
        """A worker that was frozen or cut off must hear that it lost the partition before it fences the new owner.

        This has no limit of its own: the worker as a whole gives up on a broker that stays away.
        """
        self.awaits_round = True
        await self.next_share()
        await self.settled()


def _listed(numbers: list[int]) -> str:
    return ", ".join(map(str, sorted(numbers))) or "none"
