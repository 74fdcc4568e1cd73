"""Sending events and waiting for their replies."""

import asyncio
import contextlib
import itertools
import secrets
from collections.abc import Sequence

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer
from aiokafka.errors import KafkaError
from aiokafka.structs import RecordMetadata

from accounts.events import Event, encode_event
from projections.storage.commits import DeadLetter
from streams.kafka.append import DEAD_LETTER_PARTITION
from streams.kafka.catalog_topic import CatalogTopic
from streams.kafka.connection import new_consumer, new_producer, started
from streams.kafka.refusals import fetching, writing_to
from streams.records import CORRELATION_ID, Answer, decode_answer

_Delivery = asyncio.Future[RecordMetadata]


class RequestReplyClient:
    """One producer, and one reader of the replies topic, for any number of requests at once."""

    def __init__(self, catalog_topic: CatalogTopic, producer: AIOKafkaProducer, consumer: AIOKafkaConsumer) -> None:
        self._topics = catalog_topic.topics
        self._seal = catalog_topic.seal
        self._producer = producer
        # Every client reads every reply, so its correlation ids begin with a name of its own.
        name = secrets.token_hex(8).encode()
        self._correlation_ids = (b"%b-%d" % (name, number) for number in itertools.count())
        self._replies: dict[bytes, asyncio.Future[bytes]] = {}
        self._listening = asyncio.create_task(self._listen(consumer))

    @classmethod
    async def open(cls, catalog_topic: CatalogTopic, resources: contextlib.AsyncExitStack) -> "RequestReplyClient":
        """A client that hears every reply from now on, until `resources` is closed."""
        settings = catalog_topic.settings
        producer = new_producer(settings, enable_idempotence=True, compression_type=None)
        await resources.enter_async_context(started(producer))
        consumer = await resources.enter_async_context(started(new_consumer(settings, auto_offset_reset="earliest")))
        reply_partitions = catalog_topic.topics.all_of(catalog_topic.topics.replies)
        consumer.assign(reply_partitions)
        ends = await consumer.end_offsets(reply_partitions)
        for partition, end in ends.items():
            consumer.seek(partition, end)
        client = cls(catalog_topic, producer, consumer)
        resources.callback(client._listening.cancel)
        return client

    @property
    def is_listening(self) -> bool:
        """False once its consumer has failed."""
        return not self._listening.done()

    async def submit(self, items: Sequence[Event | DeadLetter]) -> list[Answer]:
        """An event is answered by a worker. A dead letter needs none: the broker's receipt says all that is new."""
        loop = asyncio.get_running_loop()
        correlation_ids = [next(self._correlation_ids) for _ in items]
        try:
            deliveries = []
            for item, correlation_id in zip(items, correlation_ids, strict=True):
                if isinstance(item, Event):
                    self._replies[correlation_id] = loop.create_future()
                    deliveries.append(await self._send_event(item, correlation_id))
                else:
                    deliveries.append(await self._send_dead_letter(item))
            with writing_to(self._topics.events):
                receipts = [await delivery for delivery in deliveries]
            if not self.is_listening:
                self._listening.result()

            answers: list[Answer] = []
            for item, correlation_id, receipt in zip(items, correlation_ids, receipts, strict=True):
                if isinstance(item, Event):
                    answers.append(decode_answer(await self._replies[correlation_id]))
                else:
                    answers.append(item.received_at(receipt.partition, receipt.offset, receipt.timestamp // 1000))
            return answers
        finally:
            for correlation_id in correlation_ids:
                self._replies.pop(correlation_id, None)

    async def _send_event(self, event: Event, correlation_id: bytes) -> _Delivery:
        delivery: _Delivery = await self._producer.send(
            self._topics.events,
            value=encode_event(event),
            key=event.msisdn.encode(),
            partition=self._topics.partition_of(event.msisdn),
            headers=[(CORRELATION_ID, correlation_id)],
        )
        return delivery

    async def _send_dead_letter(self, letter: DeadLetter) -> _Delivery:
        record = self._seal.bad_row(letter)
        delivery: _Delivery = await self._producer.send(
            self._topics.events, value=record.value, partition=DEAD_LETTER_PARTITION, headers=list(record.headers)
        )
        return delivery

    async def _listen(self, consumer: AIOKafkaConsumer) -> None:
        while True:
            try:
                with fetching():
                    fetched = await consumer.getmany(timeout_ms=1000)
            except KafkaError as error:
                # Or else they would wait out their time, and blame the workers.
                for waiting in self._replies.values():
                    if not waiting.done():
                        waiting.set_exception(error)
                raise
            for record in itertools.chain.from_iterable(fetched.values()):
                correlation_id = dict(record.headers).get(CORRELATION_ID, b"")
                reply = self._replies.get(correlation_id)
                # After a fault a reply may come twice.
                if reply and not reply.done():
                    reply.set_result(record.value)
