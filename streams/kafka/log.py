"""The log interface on Kafka. Its clients are asynchronous, so they live on an event loop in a thread of their own."""

import asyncio
import contextlib
import threading
from collections.abc import AsyncGenerator, Awaitable, Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future
from pathlib import Path
from typing import TypeVar

from aiokafka import TopicPartition
from aiokafka.errors import KafkaError

from accounts.events import Event, encode_event
from accounts.state import Account
from projections.storage.checkpoints import Checkpoint
from projections.storage.commits import CatalogVersion, Commit, DeadLetter, Position
from streams.kafka.append import DEAD_LETTER_PARTITION, Appender
from streams.kafka.catalog_topic import CatalogTopic, begin_log, find_catalog_topic
from streams.kafka.checkpoint_topic import read_checkpoints, read_pages
from streams.kafka.commit_reader import commits_between
from streams.kafka.connection import describe, new_event_loop, while_reachable
from streams.kafka.consume import PositionFinder, as_records, reading
from streams.kafka.latest_accounts import latest_accounts
from streams.kafka.projection_writer import catch_up
from streams.kafka.settings import KafkaSettings
from streams.kafka.submit import RequestReplyClient
from streams.kafka.topics import no_log
from streams.log import ANSWER_SECONDS, SAFE_TO_REPEAT, Log, Tally, TimedOut
from streams.records import Answer, Record, Seal
from tariff_catalog.sources import Sources

T = TypeVar("T")

_CANCELLING_SECONDS = 3


class KafkaLog(Log):
    """It only appends and reads. Workers, which are other processes, do the folding."""

    def __init__(self, settings: KafkaSettings) -> None:
        super().__init__()
        self.settings = settings
        self._known_catalog_topic: CatalogTopic | None = None
        self._client: RequestReplyClient | None = None
        self._client_lock = asyncio.Lock()
        self._client_resources = contextlib.AsyncExitStack()
        self._readings: set[AsyncGenerator[object, None]] = set()
        """Those that were begun and not finished. Each has a consumer, which only the clients' loop can close."""
        self._loop = new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="kafka", daemon=True)
        self._thread.start()

    def close(self) -> None:
        if self._thread.is_alive():
            asyncio.run_coroutine_threadsafe(self._shut_down(), self._loop).result()
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
            self._loop.close()

    async def _shut_down(self) -> None:
        await self._client_resources.aclose()
        for batches in list(self._readings):
            with contextlib.suppress(RuntimeError):  # It is running, and is cancelled below.
                await batches.aclose()
        if other_tasks := asyncio.all_tasks() - {asyncio.current_task()}:
            for task in other_tasks:
                task.cancel()
            await asyncio.wait(other_tasks, timeout=_CANCELLING_SECONDS)

    def _start(self, work: Awaitable[T]) -> Future[T]:
        """Begin work on the clients' loop. It fails with a `StoreError` if the broker does."""
        return asyncio.run_coroutine_threadsafe(while_reachable(self.settings, work), self._loop)

    def _run(self, work: Awaitable[T]) -> T:
        """Block until the work is done. An interrupt cancels it."""
        running = self._start(work)
        try:
            return running.result()
        finally:
            running.cancel()

    def _iterate(self, batches: AsyncGenerator[list[T], None]) -> Iterator[T]:
        self._readings.add(batches)
        try:
            while (batch := self._run(anext(batches, None))) is not None:
                yield from batch
        finally:
            self._readings.discard(batches)
            # After an interrupt the generator is still running, and its cancellation closes it.
            with contextlib.suppress(RuntimeError):
                if self._thread.is_alive():
                    self._run(batches.aclose())

    async def _find_catalog_topic(self) -> CatalogTopic:
        if self._known_catalog_topic is None:
            self._known_catalog_topic = await find_catalog_topic(self.settings)
        if self._known_catalog_topic is None:
            raise no_log(self.settings)
        return self._known_catalog_topic

    @property
    def _catalog_topic(self) -> CatalogTopic:
        return self._known_catalog_topic or self._run(self._find_catalog_topic())

    def identity(self) -> str:
        return self._catalog_topic.identity

    def seal(self) -> Seal:
        return self._catalog_topic.seal

    def begin(self, sources: Sources) -> None:
        self._known_catalog_topic = self._run(begin_log(self.settings, sources))

    def catalog_versions(self) -> list[CatalogVersion]:
        if self._known_catalog_topic:
            self._run(_refresh(self._known_catalog_topic))
        else:
            self._known_catalog_topic = self._run(find_catalog_topic(self.settings))
        return list(self._known_catalog_topic.versions) if self._known_catalog_topic else []

    def put_in_force(self, sources: Sources, guard: Callable[[], None]) -> None:
        guard()
        self._run(self._catalog_topic.publish(sources))

    def accounts(self) -> Iterator[Account]:
        return self._iterate(latest_accounts(self._catalog_topic))

    def append(self, items: Iterable[Event | DeadLetter], wait: bool = False) -> Tally:
        catalog_topic = self._catalog_topic
        partition_of = catalog_topic.topics.partition_of
        tally = Tally()
        appender = Appender(catalog_topic, wait)
        sending = self._start(appender.run())

        def raise_if_failed() -> None:
            if sending.done():
                sending.result()

        try:
            for item in items:
                if isinstance(item, Event):
                    tally.events += 1
                    message = (item.msisdn.encode(), encode_event(item), ())
                    appender.add(partition_of(item.msisdn), message, raise_if_failed)
                else:
                    tally.dead_letters += 1
                    bad_row = catalog_topic.seal.bad_row(item)
                    appender.add(DEAD_LETTER_PARTITION, (None, bad_row.value, bad_row.headers), raise_if_failed)
            appender.finish()
            results = sending.result()
        finally:
            sending.cancel()
        if results is not None:
            tally.settle(results)
        return tally

    async def submit(self, items: Sequence[Event | DeadLetter], timeout: float = ANSWER_SECONDS) -> list[Answer]:
        if not items:
            return []
        # No thread waits in between: the clients' loop wakes the caller's, and a cancellation goes the other way.
        submitting = asyncio.run_coroutine_threadsafe(self._submit(tuple(items), timeout), self._loop)
        return await asyncio.wrap_future(submitting)

    async def _submit(self, items: Sequence[Event | DeadLetter], timeout: float) -> list[Answer]:
        try:
            async with asyncio.timeout(timeout):
                client = await self._open_client()
                return await client.submit(items)
        except TimeoutError:
            raise TimedOut(f"no worker answered in {timeout:g} seconds. {SAFE_TO_REPEAT}") from None
        except KafkaError as error:
            self._client = None
            raise TimedOut(f"Kafka at {self.settings.broker} failed: {describe(error)}. {SAFE_TO_REPEAT}") from error

    async def _open_client(self) -> RequestReplyClient:
        """All requests share one. After a failure it is closed, and another is opened."""
        async with self._client_lock:
            if self._client is None or not self._client.is_listening:
                catalog_topic = await while_reachable(self.settings, self._find_catalog_topic())
                await self._client_resources.aclose()
                self._client = await RequestReplyClient.open(catalog_topic, self._client_resources)
            return self._client

    def update_projection(self, data: Path) -> None:
        ends = {position.partition: position for position in self.positions()}
        self._run(catch_up(self._catalog_topic, data, ends))

    def positions(self) -> list[Position]:
        return self._run(_positions(self._catalog_topic))

    def records(self, end: Position) -> Iterator[Record]:
        return self._iterate(_records(self._catalog_topic, end))

    def commits(self, end: Position) -> Iterator[Commit]:
        catalog_topic = self._catalog_topic
        if not end.offset:
            return iter([Commit(end.partition, end)])
        start = catalog_topic.start_of(end.partition)
        return self._iterate(commits_between(self.settings, catalog_topic.topics, [start], {end.partition: end}))

    def dead_letters(self, end: Position) -> Iterator[bytes]:
        return self._iterate(_dead_letters(self._catalog_topic, end))

    def checkpoints(self, end: Position) -> list[Checkpoint]:
        return self._run(_checkpoints(self._catalog_topic, end)) if end.checkpoints else []

    def checkpoint_pages(self, checkpoint: Checkpoint, part: str) -> Iterator[bytes]:
        return self._iterate(_checkpoint_pages(self._catalog_topic, checkpoint, part))


async def _refresh(catalog_topic: CatalogTopic) -> None:
    async with reading(catalog_topic.settings) as reader:
        await catalog_topic.refresh(reader)


async def _positions(catalog_topic: CatalogTopic) -> list[Position]:
    async with reading(catalog_topic.settings) as reader:
        latest = await PositionFinder(reader, catalog_topic.topics).latest()
    return catalog_topic.every_position(latest)


async def _records(catalog_topic: CatalogTopic, end: Position) -> AsyncGenerator[list[Record], None]:
    partition = TopicPartition(catalog_topic.topics.events, end.partition)
    async with reading(catalog_topic.settings) as reader:
        await catalog_topic.refresh(reader)  # For the clock readings under which these records were folded.
        async for _, fetched in reader.read({partition: range(end.offset)}):
            yield as_records(fetched)


async def _dead_letters(catalog_topic: CatalogTopic, end: Position) -> AsyncGenerator[list[bytes], None]:
    partition = TopicPartition(catalog_topic.topics.dead_letters, end.partition)
    async with reading(catalog_topic.settings) as reader:
        async for _, fetched in reader.read({partition: range(end.ends.get("dead-letters", 0))}):
            yield [record.value or b"" for record in fetched]


async def _checkpoints(catalog_topic: CatalogTopic, end: Position) -> list[Checkpoint]:
    async with reading(catalog_topic.settings) as reader:
        return await read_checkpoints(reader, catalog_topic.topics, end)


async def _checkpoint_pages(
    catalog_topic: CatalogTopic, checkpoint: Checkpoint, part: str
) -> AsyncGenerator[list[bytes], None]:
    async with reading(catalog_topic.settings) as reader:
        async for pages in read_pages(reader, catalog_topic.topics, checkpoint, part):
            yield pages
