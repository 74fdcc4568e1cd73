"""The check of the brokers' clocks against this machine's.

Kafka has no request for the time. But a record of events that was not there at the last look was dated since then, by
the broker that leads its partition. So a broker's clock is known whenever it receives events, and nothing is written.
"""

import struct
import time

from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.protocol.fetch import FetchRequest

from streams.kafka.admin import END, READ_UNCOMMITTED, led_part_of, offsets_of, require_success
from streams.kafka.catalog_topic import CatalogTopic
from tariff_catalog.times import MINUTE

_TOLERATED_SECONDS = 5 * MINUTE
_BATCH_TIME = struct.Struct(">35xq")
"""Where the head of a batch has the time at which the broker appended it, in milliseconds."""
_REMEDY = (
    "Set the clock that is wrong, and keep it right with NTP. Meanwhile `received` shows the broker's time. "
    "A broker that is over an hour slow delays ticks, and one that is over a day slow makes dead letters of events"
)


class BrokerClocks:
    """What it has last seen of a broker stands until that broker receives another event, or leads no partition."""

    def __init__(self) -> None:
        self._ends: dict[int, int] = {}
        self._leaders: dict[int, int] = {}
        self._looked_at = 0.0
        self._seconds_ahead: dict[int, float] = {}
        """By broker. Below zero for one that is behind."""

    async def __call__(self, catalog_topic: CatalogTopic, admin: AIOKafkaAdminClient) -> str | None:
        topic = catalog_topic.topics.events
        began = time.monotonic()
        layout = await led_part_of(admin, topic)
        leaders = dict(layout.leaders)
        ends = {source.partition: end for source, end in (await offsets_of(admin, [layout], END)).items()}
        # After a change of leader, it is not known whose clock dated the last record.
        grown = {
            broker: partition
            for partition, broker in leaders.items()
            if self._leaders.get(partition) == broker and ends[partition] > self._ends[partition]
        }
        for broker, partition in grown.items():
            if appended := await _appended_at(admin, broker, topic, partition, ends[partition] - 1):
                self._seconds_ahead[broker] = _least_skew(appended, within_seconds=time.monotonic() - self._looked_at)
        self._ends = ends
        self._leaders = leaders
        self._looked_at = began

        sentences = [
            f"The clock of broker {broker} is {_in_words(seconds)} this machine's."
            for broker, seconds in sorted(self._seconds_ahead.items())
            if abs(seconds) > _TOLERATED_SECONDS and broker in leaders.values()
        ]
        return " ".join([*sentences, _REMEDY]) if sentences else None


async def _appended_at(
    admin: AIOKafkaAdminClient, broker: int, topic: str, partition: int, offset: int
) -> float | None:
    # A broker gives one whole batch, however few bytes are asked for.
    wanted = [(topic, [(partition, offset, 1)])]
    request = FetchRequest(max_wait_time=0, min_bytes=0, max_bytes=1, isolation_level=READ_UNCOMMITTED, topics=wanted)
    response = await admin._send_request(request, broker)
    ((_topic, partitions),) = response.topics
    ((_partition, error_code, *_, batches),) = partitions
    require_success(error_code, "Read", topic)
    if not batches:
        return None
    (milliseconds,) = _BATCH_TIME.unpack_from(batches)
    return int(milliseconds) / 1000


def _least_skew(appended: float, within_seconds: float) -> float:
    """How far a broker's time for a moment of the last so many seconds lies outside them."""
    now = time.time()
    return appended - min(max(appended, now - within_seconds), now)


def _in_words(seconds_ahead: float) -> str:
    hours, minutes = divmod(round(abs(seconds_ahead) / MINUTE), 60)
    return f"{hours} h {minutes} min {'ahead of' if seconds_ahead > 0 else 'behind'}"
