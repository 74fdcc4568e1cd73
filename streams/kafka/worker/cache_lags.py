"""How far each of a worker's caches is behind the log, and so whether the worker could take that partition at once."""

import asyncio
from collections import deque

from aiokafka import TopicPartition
from aiokafka.errors import KafkaError

from streams.kafka.consume import RangeReader
from streams.kafka.topics import Topics
from streams.kafka.worker.state_stores import PartitionCaches

MEASURE_EVERY_SECONDS = 0.5
WARM_WITHIN_SECONDS = 3
"""Copying is over three times as fast as folding, so a warm cache needs less than a second."""
WARM_WITHIN_RECORDS = 1_000
_PATIENCE_SECONDS = 5

_Ends = dict[TopicPartition, int]


class CacheLags:
    """Every record of events that gives anything gives an outcome or a dead letter, so lag is counted in those."""

    def __init__(self, topics: Topics, caches: PartitionCaches, reader: RangeReader) -> None:
        self._partitions = range(topics.partitions)
        self._topics = {"outcomes": topics.outcomes, "dead-letters": topics.dead_letters}
        self._caches = caches
        self._reader = reader
        self._recent_ends: deque[_Ends] = deque(maxlen=round(WARM_WITHIN_SECONDS / MEASURE_EVERY_SECONDS))

    async def measure_first(self) -> None:
        """Nothing else may be asked before this."""
        while not self._recent_ends:
            await self.measure()

    async def measure(self) -> None:
        """Ask where the output topics end. While a partition has no leader, the last answer stands."""
        sources = [TopicPartition(topic, number) for topic in self._topics.values() for number in self._partitions]
        try:
            self._recent_ends.append(await asyncio.wait_for(self._reader.ends(sources), _PATIENCE_SECONDS))
        except TimeoutError:
            pass
        except KafkaError as error:
            if not error.retriable:
                raise

    def copied(self, partition: int) -> int:
        """How many offsets of the partition's output its cache has."""
        copied_to = self._caches.copied_to(partition)
        return sum(copied_to.get(kind, 0) for kind in self._topics)

    def lag(self, partition: int) -> int:
        """About how many outcomes and dead letters its cache lacks."""
        return self._lag_behind(self._recent_ends[-1], partition)

    def is_warm(self, partition: int) -> bool:
        """Judged by where the log ended a few seconds ago, so that each large commit does not make a standby cold."""
        return self._lag_behind(self._recent_ends[0], partition) <= WARM_WITHIN_RECORDS

    def warm(self) -> set[int]:
        return {partition for partition in self._partitions if self.is_warm(partition)}

    def _lag_behind(self, ends: _Ends, partition: int) -> int:
        copied_to = self._caches.copied_to(partition)
        # The last offset of a topic is a transaction's marker.
        return sum(
            max(0, ends[TopicPartition(topic, partition)] - 1 - copied_to.get(kind, 0))
            for kind, topic in self._topics.items()
        )
