"""Standing by for partitions that other workers fold, by copying their commits into this worker's caches."""

import asyncio
import contextlib
import logging
from collections.abc import Callable

from aiokafka.errors import KafkaError

from streams.kafka.commit_reader import CommitReader
from streams.kafka.connection import describe
from streams.kafka.worker.context import WorkerContext
from streams.kafka.worker.copying import Cache

logger = logging.getLogger("grosz")

_LOOK_EVERY_SECONDS = 0.2
_RETRY_SECONDS = 2


class Standbys:
    """A standby never fences, folds or writes to Kafka."""

    def __init__(self, context: WorkerContext, must_wait: Callable[[], bool]) -> None:
        """`must_wait` tells whether the worker is behind with its own partitions, which come first."""
        self._context = context
        self._must_wait = must_wait
        self._cold_turn = asyncio.Lock()
        """Cold caches are filled one at a time, which bounds memory and makes each of use sooner."""

    async def follow(self, number: int) -> None:
        """Until cancelled."""
        while True:
            cache = await Cache.open(self._context, number)
            try:
                await self._wait_for_commits(number)
                async with cache.reading_missing_commits() as reader:
                    await self._follow_with(reader, cache, number)
            except (KafkaError, TimeoutError) as error:
                logger.warning("The standby of partition %d will read again: %s", number, describe(error))
                await asyncio.sleep(_RETRY_SECONDS)

    async def _follow_with(self, reader: CommitReader, cache: Cache, number: int) -> None:
        while True:
            async with contextlib.AsyncExitStack() as turn:
                with reader.resting():
                    await self._wait_for_commits(number)
                    if not self._context.lags.is_warm(number):
                        await turn.enter_async_context(self._cold_turn)
                while self._may_copy(number) and await cache.copy_batch(reader):
                    pass

    async def _wait_for_commits(self, number: int) -> None:
        await asyncio.sleep(_LOOK_EVERY_SECONDS)
        while not self._may_copy(number):
            await asyncio.sleep(_LOOK_EVERY_SECONDS)

    def _may_copy(self, number: int) -> bool:
        return self._context.lags.lag(number) > 0 and not self._must_wait()
