"""Answering the senders that wait for an outcome."""

import asyncio
import time

from aiokafka import AIOKafkaProducer
from aiokafka.errors import KafkaError

from streams.kafka.connection import describe
from streams.kafka.monitoring import Monitor
from streams.kafka.worker.metrics import WorkerMetrics
from streams.records import CORRELATION_ID, Reply

_RECENT_SECONDS = 1


class ReplySender:
    """Replies go out before the commit, outside any transaction.

    That is safe: the event is already durable, and whoever folds it again gets the same outcome.
    """

    def __init__(self, producer: AIOKafkaProducer, topic: str, metrics: WorkerMetrics, monitor: Monitor) -> None:
        self._producer = producer
        self._topic = topic
        self._metrics = metrics
        self._monitor = monitor
        self._is_refused = False
        self._last_sent_at = 0.0

    @property
    def has_sent_recently(self) -> bool:
        return time.monotonic() - self._last_sent_at < _RECENT_SECONDS

    async def send(self, partition: int, reply: Reply) -> None:
        """It does not wait for the broker. A reply that is lost is not repeated: its sender will ask again."""
        self._last_sent_at = time.monotonic()
        headers = [(CORRELATION_ID, reply.correlation_id)]
        try:
            delivery = await self._producer.send(self._topic, reply.value, reply.key, partition, headers=headers)
        except KafkaError as error:
            self._note_lost(error)
        else:
            delivery.add_done_callback(self._note_delivery)

    def _note_delivery(self, delivery: asyncio.Future[object]) -> None:
        if delivery.cancelled():
            self._metrics.lost_replies.inc()
        elif error := delivery.exception():
            self._note_lost(error)
        elif self._is_refused:
            self._is_refused = False
            self._monitor.warn("replies_refused", None)

    def _note_lost(self, error: BaseException) -> None:
        self._metrics.lost_replies.inc()
        if isinstance(error, KafkaError) and not error.retriable:
            self._is_refused = True
            self._monitor.warn("replies_refused", f"Kafka refuses replies to {self._topic}: {describe(error)}")
