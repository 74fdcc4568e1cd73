"""Reading fixed ranges of offsets, and finding how far each partition is committed."""

import contextlib
from collections.abc import AsyncGenerator, AsyncIterator, Iterable, Mapping
from typing import Any

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition
from aiokafka.errors import OffsetOutOfRangeError

from projections.storage.commits import Position, decode_position
from projections.storage.errors import StoreError
from streams.kafka.connection import new_consumer, started
from streams.kafka.refusals import fetching
from streams.kafka.settings import KafkaSettings
from streams.kafka.topics import Topics
from streams.records import Record

POSITION_KEY = b"position"
"""The key of the record, among the snapshots, that ends each commit."""


class RangeReader:
    """One consumer, for one read at a time."""

    def __init__(self, consumer: AIOKafkaConsumer) -> None:
        self._consumer = consumer

    async def ends(self, sources: Iterable[TopicPartition]) -> dict[TopicPartition, int]:
        """The offset after the last that this consumer may read, for each."""
        return dict(await self._consumer.end_offsets(list(sources)))

    async def end(self, source: TopicPartition) -> int:
        ends = await self.ends([source])
        return ends[source]

    async def read(
        self, ranges: Mapping[TopicPartition, range]
    ) -> AsyncGenerator[tuple[TopicPartition, list[ConsumerRecord]], None]:
        """The records at these offsets, in batches as they come."""
        consumer = self._consumer
        ends = {source: offsets.stop for source, offsets in ranges.items() if offsets}
        if not ends:
            return
        consumer.assign(list(ends))
        for source in ends:
            consumer.seek(source, ranges[source].start)
        while ends:
            fetched = await fetch(consumer, *ends, timeout_ms=20, max_records=5000)
            for source, records in fetched.items():
                end = ends[source]
                yield source, [record for record in records if record.offset < end]
            # Transaction markers take offsets too, so the last offset may never come as a record.
            for source in list(ends):
                if await consumer.position(source) >= ends[source]:
                    consumer.pause(source)
                    del ends[source]


@contextlib.asynccontextmanager
async def reading(settings: KafkaSettings, **options: Any) -> AsyncIterator[RangeReader]:
    """A reader on a consumer of its own, which is given `options`."""
    async with started(new_consumer(settings, fetch_max_wait_ms=10, **options)) as consumer:
        yield RangeReader(consumer)


async def fetch(
    consumer: AIOKafkaConsumer, *sources: TopicPartition, timeout_ms: int, max_records: int
) -> dict[TopicPartition, list[ConsumerRecord]]:
    """One batch from these sources, or from any if none is named. An offset that the broker lacks is explained."""
    try:
        with fetching():
            return dict(await consumer.getmany(*sources, timeout_ms=timeout_ms, max_records=max_records))
    except OffsetOutOfRangeError as error:
        ((source, offset),) = error.args[0].items()
        raise StoreError(
            f"{source.topic} has no offset {offset} in partition {source.partition}: records were deleted, or "
            "Kafka was restored from a backup older than --data. See docs/operations.md"
        ) from None


def as_records(fetched: list[ConsumerRecord]) -> list[Record]:
    """aiokafka's records as the fold takes them, with the time of receipt in seconds."""
    return [
        Record(record.offset, record.key, record.value or b"", record.timestamp // 1000, record.headers)
        for record in fetched
    ]


class PositionFinder:
    """The last committed position of each partition, from near the end of the accounts topic.

    Asked again, it searches only what has been written since.
    """

    def __init__(self, reader: RangeReader, topics: Topics) -> None:
        self._reader = reader
        self._topics = topics
        self._latest: dict[int, Position] = {}
        self._searched_to: dict[TopicPartition, int] = {}

    async def latest(self) -> dict[int, Position]:
        """A partition that has had no commit is absent."""
        ends = await self._reader.ends(self._topics.all_of(self._topics.accounts))
        return await self.before(ends)

    async def before(self, ends: dict[TopicPartition, int]) -> dict[int, Position]:
        """Search backwards from these offsets of the accounts topic, in ever wider steps."""
        unsearched = {source: range(self._searched_to.get(source, 0), end) for source, end in ends.items()}
        width = 2  # A position and its transaction's marker. Only an aborted transaction makes us look further back.
        while any(unsearched.values()):
            tails = {source: offsets[-width:] for source, offsets in unsearched.items()}
            unsearched = {source: offsets[:-width] for source, offsets in unsearched.items()}
            async for source, records in self._reader.read(tails):
                for record in records:
                    if record.key == POSITION_KEY:
                        self._latest[source.partition] = position_in(record)
                        unsearched.pop(source, None)
            width *= 16
        self._searched_to |= ends
        return dict(self._latest)


def position_in(record: ConsumerRecord) -> Position:
    """A position record cannot hold its own offset, so its reader adds that."""
    position = decode_position(record.value)
    position.ends["accounts"] = record.offset + 1
    return position
