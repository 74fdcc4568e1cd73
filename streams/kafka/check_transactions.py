"""The check for a transaction that holds up a partition of events, as one does whose sender has died."""

import contextlib
import time

from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import KafkaError

from projections.storage.errors import StoreError
from streams.kafka.admin import END, READ_COMMITTED, ask, led_part_of, offsets_of, require_success
from streams.kafka.catalog_topic import CatalogTopic
from streams.kafka.connection import TRANSACTION_SECONDS
from streams.kafka.transaction_requests import DescribeProducers, ListTransactions

_PATIENCE_SECONDS = TRANSACTION_SECONDS
_MOST_NAMED = 5
_REMEDY = (
    "No later event of such a partition is charged until the transaction ends, and none is lost. Start that sender "
    "again with the same transactional.id, or wait for its transaction.timeout.ms. If it outlasts that, run: "
    "kafka-transactions.sh --bootstrap-server {broker} abort --topic {topic} --partition {partition} "
    "--start-offset {offset}"
)


class OpenTransactions:
    """It warns of those that it has seen open for longer than grosz's own may be. It trusts no broker's clock."""

    def __init__(self) -> None:
        self._first_seen: dict[tuple[int, int], float] = {}
        """By partition and first offset."""

    async def __call__(self, catalog_topic: CatalogTopic, admin: AIOKafkaAdminClient) -> str | None:
        topic = catalog_topic.topics.events
        layout = await led_part_of(admin, topic)
        # In this order, records that come in between cannot look held up.
        written = await offsets_of(admin, [layout], END)
        readable = await offsets_of(admin, [layout], END, READ_COMMITTED)
        now = time.monotonic()
        starts = [(source.partition, end) for source, end in sorted(readable.items()) if end < written[source]]
        self._first_seen = {start: self._first_seen.get(start, now) for start in starts}
        overdue = [start for start in starts if now - self._first_seen[start] >= _PATIENCE_SECONDS]
        if not overdue:
            return None

        sentences = []
        for partition, offset in overdue[:_MOST_NAMED]:
            owner = await _owner(admin, topic, partition, offset, layout.leaders[partition])
            seconds = now - self._first_seen[partition, offset]
            sentences.append(
                f"Partition {partition} of {topic} is held up at offset {offset} by a transaction of {owner}, "
                f"open for at least {int(seconds)} s."
            )
        if others := overdue[_MOST_NAMED:]:
            sentences.append(f"Also held up: {', '.join(f'partition {partition}' for partition, _ in others)}.")
        partition, offset = overdue[0]
        remedy = _REMEDY.format(broker=catalog_topic.settings.broker, topic=topic, partition=partition, offset=offset)
        return " ".join([*sentences, remedy])


async def _owner(admin: AIOKafkaAdminClient, topic: str, partition: int, offset: int, leader: int) -> str:
    """As much as the brokers will tell. The warning is worth giving without it."""
    owner = "an unknown producer"
    with contextlib.suppress(KafkaError, StoreError):
        answer = await ask(admin, DescribeProducers(topic, partition), leader)
        (described,) = answer["topics"][0]["partitions"]
        require_success(described["error_code"], "Read", topic)
        for producer in described["producers"]:
            if producer["transaction_start"] == offset:
                owner = f"producer {producer['producer_id']}"
                if name := await _transactional_id(admin, producer["producer_id"]):
                    owner += f" (transactional id {name!r})"
    return owner


async def _transactional_id(admin: AIOKafkaAdminClient, producer_id: int) -> str | None:
    """Only its coordinator knows it, and that may be any broker."""
    cluster = await admin.describe_cluster()
    for broker in cluster["brokers"]:
        answer = await ask(admin, ListTransactions(producer_id), broker["node_id"])
        if answer["transactions"]:
            return str(answer["transactions"][0]["transactional_id"])
    return None
