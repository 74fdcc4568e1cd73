"""Starting a worker: its caches and its clients, and then the Faust app on them."""

import asyncio
import contextlib
from pathlib import Path

from aiokafka import AIOKafkaConsumer

from streams.app import run_worker_app
from streams.kafka.catalog_topic import require_catalog_topic
from streams.kafka.connection import new_consumer, new_producer, started, while_reachable
from streams.kafka.monitoring import Monitor
from streams.kafka.settings import KafkaSettings
from streams.kafka.topics import LARGEST_OUTPUT_BYTES
from streams.kafka.watch import watching
from streams.kafka.worker.assignor import FreshestCache
from streams.kafka.worker.context import WorkerContext
from streams.kafka.worker.engines import refuse_log_of_newer_engine
from streams.kafka.worker.state_stores import PartitionCaches


async def work(
    settings: KafkaSettings, data: Path, session_timeout: float, stop: asyncio.Event, monitor: Monitor
) -> None:
    """Fold a share of a log that has begun. When `stop` is set, commit what is folded and leave the group."""
    await while_reachable(settings, _work(settings, data, session_timeout, stop, monitor), monitor.note_broker)


async def _work(
    settings: KafkaSettings, data: Path, session_timeout: float, stop: asyncio.Event, monitor: Monitor
) -> None:
    catalog_topic = await require_catalog_topic(settings)
    await refuse_log_of_newer_engine(catalog_topic)
    with contextlib.closing(PartitionCaches(data, catalog_topic.identity)) as caches:
        context = WorkerContext(catalog_topic, caches, monitor)
        # Prices that cannot be loaded stop the worker before it joins the group.
        context.catalog(catalog_topic.versions[-1].version)
        # Replies and ticks can be asked for again, so they do not wait for the replicas.
        producer = new_producer(settings, acks=1, compression_type=None, max_request_size=LARGEST_OUTPUT_BYTES)
        consumer = _new_group_member(context, session_timeout)
        async with started(producer), started(consumer), watching(catalog_topic, monitor):
            await run_worker_app(context, consumer, producer, stop)


def _new_group_member(context: WorkerContext, session_timeout: float) -> AIOKafkaConsumer:
    topics = context.catalog_topic.topics
    session_timeout_ms = int(session_timeout * 1000)
    return new_consumer(
        context.catalog_topic.settings,
        group_id=topics.group,
        partition_assignment_strategy=[FreshestCache(topics.events, topics.partitions, context.caches.last_written)],
        session_timeout_ms=session_timeout_ms,
        heartbeat_interval_ms=min(500, session_timeout_ms // 4),
        rebalance_timeout_ms=30_000,
        max_partition_fetch_bytes=1024**2,
    )
