"""One partition while a worker owns it: fenced, restored, then folded and committed until it is dropped."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator
from typing import Any

from aiokafka import AIOKafkaProducer, ConsumerRecord, TopicPartition
from aiokafka.errors import KafkaError

from projections.state_reader import StateReader
from projections.storage.commits import Position
from projections.store import Store
from streams.kafka import produce
from streams.kafka.catalog_topic import CatalogTopic
from streams.kafka.clock_witness import ClockWitness
from streams.kafka.connection import TRANSACTION_SECONDS, close, new_transactional_producer
from streams.kafka.consume import PositionFinder, as_records, reading
from streams.kafka.worker.context import UnreadCatalog, WorkerContext
from streams.kafka.worker.copying import Cache
from streams.kafka.worker.engines import take_over
from streams.partition import Partition
from streams.records import Record, Reply
from streams.takeover import needs_takeover

_CACHED_ACCOUNTS = 60_000
"""Of all a worker's partitions together."""
_CAUGHT_UP_WITHIN_RECORDS = 1_000
_FEW_LOOK_UPS_MEGABYTES = 2
_MANY_LOOK_UPS_MEGABYTES = 48
_ORDINARY_RECORD_BYTES = 256
_ORDINARY_RECORD_SECONDS = 200e-6


class AssignedPartition:
    """Others read its attributes, and only its own methods change them.

    What is folded is first pending, then being committed, then committed. The first two are measured by weight, in
    ordinary records. Once a commit has failed, or the partition is revoked, it is dropped and does nothing more.
    """

    def __init__(
        self,
        context: WorkerContext,
        producer: AIOKafkaProducer,
        store: Store,
        state_reader: StateReader,
        start: Position,
        setbacks: int,
    ) -> None:
        catalog_topic = context.catalog_topic
        topics = catalog_topic.topics
        self.number = start.partition
        self.source = TopicPartition(topics.events, start.partition)
        self.state_reader = state_reader
        self.committed = start
        """What both the log and the cache have."""
        self.pending_weight = 0
        self.pending_since = 0.0
        self.committing_weight = 0
        self.is_commit_requested = False
        """Whether a commit is asked for or under way. A partition has one at a time."""
        self.setbacks = setbacks
        """Commits that failed, less those that have succeeded since. Each makes the next ones smaller."""
        self._readable_end = 0
        self._log_end = 0
        self._is_stopped = False
        self._dropped: asyncio.Future[Exception] = asyncio.get_running_loop().create_future()
        """Its result is the error of the commit that failed. It is cancelled if we are dropped for another reason."""
        self._context = context
        self._producer = producer
        self._store = store
        self._witness = ClockWitness(catalog_topic, start.partition)
        self._partition = Partition(start, state_reader, context.catalog, catalog_topic.seal, topics.partition_of)

    @property
    def offset(self) -> int:
        """The next one to fold."""
        return self._partition.offset

    @property
    def lag(self) -> int:
        """Records in the log and not yet committed, also those that a sender's open transaction holds back."""
        return max(0, self._log_end - self.committed.offset)

    @property
    def is_caught_up(self) -> bool:
        return self._readable_end - self.offset <= _CAUGHT_UP_WITHIN_RECORDS

    @property
    def needs_commit_request(self) -> bool:
        return self.pending_weight > 0 and not self.is_commit_requested

    @property
    def unwritten_weight(self) -> int:
        return self.pending_weight + self.committing_weight

    def note_log_end(self, last_stable_offset: int, high_water_mark: int) -> None:
        """Where the partition ended, as the last fetch saw it: before any open transaction, and after."""
        self._readable_end = last_stable_offset
        self._log_end = high_water_mark

    def share_memory_among(self, partitions: int) -> None:
        """The worker folds so many."""
        self._partition.cached_accounts = _CACHED_ACCOUNTS // max(1, partitions)

    def stop_folding(self) -> None:
        """Leave all further records to the next owner. What is pending can still be committed."""
        self._is_stopped = True

    def note_commit_requested(self) -> None:
        """It stays so until `commit` has succeeded."""
        self.is_commit_requested = True

    def expect_look_ups(self, many: bool) -> None:
        """Give SQLite a large page cache for a turn behind a backlog, and a small one otherwise."""
        self.state_reader.resize_cache(_MANY_LOOK_UPS_MEGABYTES if many else _FEW_LOOK_UPS_MEGABYTES)

    async def fold(self, fetched: list[ConsumerRecord]) -> list[Reply]:
        """Fold records into what is pending, and return the replies that their senders wait for."""
        records = as_records(fetched)
        await self._witness.examine(records, self.offset)
        while not self._is_stopped and not self._dropped.done():
            began = time.perf_counter()
            try:
                with self._context.metrics.batch_time.time():
                    replies = self._partition.fold(records)
            except UnreadCatalog as unread:
                # Nothing has changed yet, so the same records can be offered again.
                await self._context.catalog_topic.wait_for(unread.version)
            except Exception:
                # Half a batch is folded: none of it may be committed as the process goes down.
                self._dropped.cancel()
                raise
            else:
                self._add_pending(_weigh(records, fold_seconds=time.perf_counter() - began))
                return replies
        return []

    def skip_transaction_markers(self, offset: int) -> None:
        """Move over offsets that held no record, so that whoever waits for the end of the log sees it reached."""
        if offset > self._partition.offset and not self._is_stopped:
            self._partition.offset = offset
            self._add_pending(1)

    def _add_pending(self, weight: int) -> None:
        if not self.pending_weight:
            self.pending_since = time.monotonic()
        self.pending_weight += weight

    async def commit(self) -> None:
        """Commit what is pending. If Kafka fails, the partition is dropped and `wait_for_failure` gives the error."""
        if self._dropped.done():
            return
        writing = asyncio.create_task(self._write_pending())
        endings: list[asyncio.Future[Any]] = [writing, self._dropped]
        await asyncio.wait(endings, return_when=asyncio.FIRST_COMPLETED)
        if not writing.done():
            writing.cancel()  # The partition was taken from us meanwhile.
            return
        try:
            writing.result()
        except (KafkaError, TimeoutError) as error:
            if not self._dropped.done():
                self._dropped.set_result(error)
        else:
            self.is_commit_requested = False

    async def wait_for_failure(self) -> Exception:
        """The error of the first commit that fails. Cancelling this wait drops the partition too."""
        return await self._dropped

    async def _write_pending(self) -> None:
        """The log first, then the cache: the cache is never ahead."""
        context = self._context
        output = self._partition.prepare_commit()
        output.position.checkpoints = self.committed.checkpoints
        self.committing_weight = self.pending_weight
        self.pending_weight = 0
        with context.metrics.commit_time.time():
            async with asyncio.timeout(2 * TRANSACTION_SECONDS):
                await produce.commit(self._producer, context.catalog_topic.topics, output, self.committed.ends)
            await context.on_disk(self._store.write, output.commit)
        self._partition.commit_stored()
        self.committed = output.position
        self.committing_weight = 0
        self.setbacks = max(0, self.setbacks - 1)
        context.metrics.count_commit(output)


def _weigh(records: list[Record], fold_seconds: float) -> int:
    """Large input, and input that is slow to fold, make large output. So each weighs as several records."""
    by_size = sum([len(record.value) for record in records]) // _ORDINARY_RECORD_BYTES
    by_time = int(fold_seconds / _ORDINARY_RECORD_SECONDS)
    return max(len(records), by_size, by_time)


@contextlib.asynccontextmanager
async def fence_and_restore(context: WorkerContext, number: int, setbacks: int) -> AsyncIterator[AssignedPartition]:
    """Fence the last owner, record a checkpoint if it had an older engine, and restore all that it committed.

    `setbacks` is how often this partition has just failed.
    """
    settings = context.catalog_topic.settings
    async with contextlib.AsyncExitStack() as resources:
        producer = new_transactional_producer(settings, f"{settings.topic_prefix}.partition-{number}")
        resources.push_async_callback(close, producer)
        async with asyncio.timeout(3 * TRANSACTION_SECONDS):
            await producer.start()

        cache = await Cache.open(context, number)
        position = await _last_commit(context.catalog_topic, number)
        await context.catalog_topic.wait_for(position.catalog)
        is_quick = context.lags.is_warm(number) and not needs_takeover(position)
        async with contextlib.nullcontext() if is_quick else context.restore_slots:
            if needs_takeover(position):
                # The older engine cannot come back afterwards, so first make sure that this one can go on.
                cache.check_not_ahead_of(position)
                context.catalog(position.catalog)
                position = await take_over(context, producer, position)
            await cache.restore(position)
        store = cache.store
        state_reader = resources.enter_context(contextlib.closing(StateReader(store.path, _FEW_LOOK_UPS_MEGABYTES)))
        yield AssignedPartition(context, producer, store, state_reader, position, setbacks)


async def _last_commit(catalog_topic: CatalogTopic, number: int) -> Position:
    # The true end, not the last stable one: if a transaction were still open there, we must wait for its fate.
    async with reading(catalog_topic.settings, isolation_level="read_uncommitted") as reader:
        ends = await reader.ends([TopicPartition(catalog_topic.topics.accounts, number)])
    async with reading(catalog_topic.settings) as reader:
        committed = await PositionFinder(reader, catalog_topic.topics).before(ends)
    return committed.get(number) or catalog_topic.start_of(number)
