"""A reset connection is retried like any other failure, and a reader whose fetching has ended is told."""

import asyncio

import pytest
from aiokafka import TopicPartition
from aiokafka.conn import collect_hosts, create_conn
from aiokafka.errors import KafkaConnectionError, KafkaError
from aiokafka.protocol.metadata import MetadataRequest

from streams.kafka.connection import new_consumer, new_event_loop, started
from streams.kafka.settings import KafkaSettings


def run(work):
    with asyncio.Runner(loop_factory=new_event_loop) as runner:
        runner.run(work)


@pytest.mark.parametrize("turns_later", range(4))
def test_a_request_just_after_a_reset_fails_as_a_lost_connection(grosz, turns_later):
    async def ask():
        host, port, _ = collect_hosts(grosz.broker)[0]
        connection = await create_conn(host, port)
        connection._writer.transport.abort()
        for _ in range(turns_later):
            await asyncio.sleep(0)
        with pytest.raises(KafkaConnectionError):
            await connection.send(MetadataRequest([]))

    run(ask())


def test_a_reader_hears_that_its_fetching_has_ended(grosz):
    grosz.log.prepare()

    def fail(_assignment):
        raise RuntimeError("a surprise inside aiokafka")

    async def read():
        async with started(new_consumer(KafkaSettings(grosz.broker, grosz.prefix))) as consumer:
            consumer._fetcher._get_actions_per_node = fail
            consumer.assign([TopicPartition(grosz.topic("events"), 0)])
            await asyncio.wait([consumer._fetcher.error_future])
            with pytest.raises(KafkaError, match="data retrieval"):
                await consumer.getmany(timeout_ms=10)

    run(read())
