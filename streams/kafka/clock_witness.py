"""A worker's second opinion on events that the broker's clock makes seem to come from the future."""

import logging
import time
from collections.abc import Sequence

from accounts.events import Event
from accounts.parsing import BadEvent
from streams.clock import MAX_AHEAD_SECONDS, MAX_SKEW_SECONDS, ClockReading, may_be_vouched_for
from streams.kafka.catalog_topic import CatalogTopic
from streams.kafka.consume import reading
from streams.records import Record, event_in
from tariff_catalog.times import format_time

logger = logging.getLogger("grosz")

_ON_TIME_SECONDS = MAX_AHEAD_SECONDS // 2
"""How far ahead of our own clock such an event may be. A reading holds for twice that, so few are written."""


class ClockWitness:
    """For one partition, from when its last owner was fenced. See `streams.clock`."""

    def __init__(self, catalog_topic: CatalogTopic, partition: int) -> None:
        self._catalog_topic = catalog_topic
        self._partition = partition
        self._gained_at = time.time()
        self._knows_earlier_readings = False

    async def examine(self, records: Sequence[Record], start: int) -> None:
        """Call it before the fold, which goes on from the offset `start`. Any reading is in the log when it returns.

        What it has had to parse stays in the record, so that the fold need not do it again.
        """
        now = int(time.time())
        # A record with a later date than this can need neither a reading of ours nor one of an earlier owner.
        horizon = max(self._gained_at, now + _ON_TIME_SECONDS - MAX_AHEAD_SECONDS)
        for record in records:
            if record.received > horizon or record.offset < start:
                continue
            try:
                event = record.event = event_in(record)
            except BadEvent:
                continue
            if event.at > record.received + MAX_AHEAD_SECONDS and may_be_vouched_for(event, record.received):
                await self._judge(event, record, now)

    async def _judge(self, event: Event, record: Record, now: int) -> None:
        catalog_topic = self._catalog_topic
        if not self._knows_earlier_readings:
            async with reading(catalog_topic.settings) as reader:
                await catalog_topic.refresh(reader)
            self._knows_earlier_readings = True
        if catalog_topic.seal.clock_readings.vouch_for(event, record.received, self._partition, record.offset):
            return
        if event.at > now + _ON_TIME_SECONDS:
            return  # Both clocks say that it is the sender's that is wrong.

        # If ours is years ahead, its reading must not loosen the check for years.
        vouched_time = min(now, record.received + MAX_SKEW_SECONDS)
        await catalog_topic.add_clock_reading(ClockReading(self._partition, record.offset, vouched_time))
        logger.warning(
            "Partition %d, offset %d: the broker dated an event of %s at %s. It is on time by this machine's clock, "
            "so it is charged, as are others like it. Check the broker's clock",
            self._partition,
            record.offset,
            event.at_text,
            format_time(record.received),
        )
