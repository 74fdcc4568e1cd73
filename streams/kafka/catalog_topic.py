"""The catalog topic: its first record begins the log, and each later one publishes a version of the prices.

It also keeps the workers' clock readings, which `streams.clock` explains.
"""

import asyncio
import secrets
import time
from collections.abc import Mapping

import msgspec
from aiokafka import TopicPartition

from projections.storage.commits import FORMAT, CatalogVersion, Position, check_format, encode
from projections.storage.errors import StoreError
from streams.clock import ClockReading
from streams.kafka.connection import new_producer, new_transactional_producer, retrying, started
from streams.kafka.consume import RangeReader, reading
from streams.kafka.produce import send, together
from streams.kafka.settings import KafkaSettings
from streams.kafka.topics import Topics, changed_count, find_topics, make_topics, no_log
from streams.records import Seal
from tariff_catalog.sources import Sources, version_of

_HEADER_KEY = b"log"
_CLOCK_KEY = b"clock"


class LogHeader(msgspec.Struct):
    """The first record of the catalog topic."""

    name: str
    """Data folders remember it, and so refuse any other log."""
    secret: bytes
    """It seals the records that only grosz may write."""
    partitions: int
    catalog: CatalogVersion
    """The first prices."""
    format: int = FORMAT


class _HeaderFormat(msgspec.Struct):
    """The one field that a header of any format has."""

    format: int


class CatalogTopic:
    """What the catalog topic has said so far: which log this is, and every version of its prices, oldest first."""

    def __init__(self, settings: KafkaSettings, topics: Topics, header: LogHeader) -> None:
        if header.partitions != topics.partitions:
            raise changed_count(topics.events, topics.partitions, header.partitions)
        self.settings = settings
        self.topics = topics
        self.identity = header.name
        self.seal = Seal(header.secret)
        self.versions = [header.catalog]
        self._read_to = 1  # The header is at offset 0.
        self._refreshing = asyncio.Lock()

    def start_of(self, partition: int) -> Position:
        """The position of a partition that has had no commit."""
        return Position(partition, offset=0, catalog=self.versions[0].version)

    def every_position(self, committed: Mapping[int, Position]) -> list[Position]:
        """One for each partition of the log, in order. A partition that is not among `committed` is at its start."""
        return [committed.get(partition) or self.start_of(partition) for partition in range(self.topics.partitions)]

    def sources(self, version: str) -> Sources | None:
        """The price lists of a version, or None if it has not been read yet."""
        for catalog in self.versions:
            if catalog.version == version:
                return catalog.sources
        return None

    async def refresh(self, reader: RangeReader) -> None:
        """Read the versions and the clock readings that have been added since the last time."""
        source = TopicPartition(self.topics.catalog, 0)
        async with self._refreshing:
            end = await reader.end(source)
            async for _, records in reader.read({source: range(self._read_to, end)}):
                for record in records:
                    if record.key == _CLOCK_KEY:
                        self.seal.clock_readings.add(msgspec.json.decode(record.value, type=ClockReading))
                    # A command that raced to begin the log, and lost, left a header that counts for nothing.
                    elif record.key != _HEADER_KEY:
                        self.versions.append(msgspec.json.decode(record.value, type=CatalogVersion))
                    self._read_to = record.offset + 1
            self._read_to = max(self._read_to, end)

    async def wait_for(self, version: str) -> None:
        """A transaction shows on its partitions one by one, so a marker may be read just before its version."""
        while self.sources(version) is None:
            async with reading(self.settings) as reader:
                await self.refresh(reader)
            await asyncio.sleep(0.05)

    async def add_clock_reading(self, clock_reading: ClockReading) -> None:
        """It returns once it has read it back, and so any later reader would too."""
        async with started(new_producer(self.settings, enable_idempotence=True)) as producer:
            (offsets,) = await send(producer, self.topics.catalog, 0, [(_CLOCK_KEY, encode(clock_reading), ())])
        async with reading(self.settings) as reader:
            await self.refresh(reader)
            while self._read_to < offsets.stop:  # A publisher's open transaction hides it.
                await asyncio.sleep(0.05)
                await self.refresh(reader)

    async def publish(self, sources: Sources) -> None:
        """Add a version and, in the same transaction, a marker on every partition of events, from which it holds."""
        topics = self.topics
        catalog = _published_now(sources)
        marker = self.seal.catalog_marker(catalog.version)
        markers = [(None, marker.value, marker.headers)]
        # One id for all publishers: two cannot interleave, so every partition meets the versions in one order.
        async with started(new_transactional_producer(self.settings, f"{topics.prefix}.publisher")) as producer:
            await producer.begin_transaction()
            await send(producer, topics.catalog, 0, [(catalog.version.encode(), encode(catalog), ())])
            sends = [send(producer, topics.events, partition, markers) for partition in range(topics.partitions)]
            await together(*sends)
            await producer.commit_transaction()
        await self.wait_for(catalog.version)


async def find_catalog_topic(settings: KafkaSettings) -> CatalogTopic | None:
    """None for a log that has not begun. This makes nothing."""
    topics = await retrying(settings, lambda: find_topics(settings))
    if topics is None:
        return None
    return await _read_catalog_topic(settings, topics)


async def require_catalog_topic(settings: KafkaSettings) -> CatalogTopic:
    """Like `find_catalog_topic`, but a log that has not begun is an error."""
    catalog_topic = await find_catalog_topic(settings)
    if catalog_topic is None:
        raise no_log(settings)
    return catalog_topic


async def begin_log(settings: KafkaSettings, sources: Sources) -> CatalogTopic:
    """Make the log, with these as its first prices, unless it exists."""
    topics = await retrying(settings, lambda: make_topics(settings))
    while True:
        # Several commands may each write a header at once. Reading it back tells all of them whose came first.
        if catalog_topic := await _read_catalog_topic(settings, topics):
            return catalog_topic
        header = LogHeader(
            name=f"{topics.prefix}-{secrets.token_hex(8)}",
            secret=secrets.token_bytes(32),
            partitions=topics.partitions,
            catalog=_published_now(sources),
        )
        async with started(new_producer(settings, enable_idempotence=True)) as producer:
            await send(producer, topics.catalog, 0, [(_HEADER_KEY, encode(header), ())])


async def _read_catalog_topic(settings: KafkaSettings, topics: Topics) -> CatalogTopic | None:
    source = TopicPartition(topics.catalog, 0)
    async with reading(settings) as reader:
        if await reader.end(source) == 0:
            return None
        raw_header = b""
        async for _, records in reader.read({source: range(1)}):
            if records:
                raw_header = records[0].value or b""
        catalog_topic = CatalogTopic(settings, topics, _decode_header(raw_header, topics))
        await catalog_topic.refresh(reader)
    return catalog_topic


def _decode_header(raw: bytes, topics: Topics) -> LogHeader:
    try:
        check_format(msgspec.json.decode(raw, type=_HeaderFormat).format, f"the log {topics.prefix}")
        return msgspec.json.decode(raw, type=LogHeader)
    except msgspec.DecodeError:
        raise StoreError(f"{topics.catalog} was not written by grosz. Use another --topic-prefix") from None


def _published_now(sources: Sources) -> CatalogVersion:
    return CatalogVersion(version_of(sources), published=int(time.time()), sources=sources)
