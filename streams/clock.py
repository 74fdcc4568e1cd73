"""Whether an event is dated too far ahead, by the log's clock and by what workers have recorded of their own.

The log dates each record by its broker's clock. If that is slow, good events seem to come from the future. A worker
that disagrees may not simply accept them, since a replay could not know why. So it first writes down what its own clock
says, and the fold reads that.
"""

from collections import defaultdict

import msgspec

from accounts.events import Event
from tariff_catalog.times import DAY, HOUR

MAX_AHEAD_SECONDS = HOUR
"""How far after its receipt an event may be dated. A later one would age its account for good."""
MAX_SKEW_SECONDS = DAY
"""The most by which a worker's clock can overrule the broker's. It may be the worker's that is wrong."""


class ClockReading(msgspec.Struct, frozen=True):
    """A worker's word that its clock had reached `time` before it folded this offset."""

    partition: int
    offset: int
    time: int


class ClockReadings:
    """Those of one log. A log whose brokers have always kept time has none."""

    def __init__(self) -> None:
        self._by_partition: dict[int, list[ClockReading]] = defaultdict(list)

    def add(self, reading: ClockReading) -> None:
        self._by_partition[reading.partition].append(reading)

    def vouch_for(self, event: Event, received: int, partition: int, offset: int) -> bool:
        """Whether an event that is ahead of the broker's clock was on time by a worker's."""
        return may_be_vouched_for(event, received) and any(
            reading.offset <= offset and event.at <= reading.time + MAX_AHEAD_SECONDS
            for reading in reversed(self._by_partition.get(partition, ()))
        )


def may_be_vouched_for(event: Event, received: int) -> bool:
    """A tick may not: a worker dates it, so that would be one clock's word twice."""
    return event.type != "tick" and event.at <= received + MAX_SKEW_SECONDS
