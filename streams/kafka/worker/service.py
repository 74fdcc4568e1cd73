"""Starting a worker: its caches and its clients, and then the Faust app on them."""

import asyncio
import contextlib
from pathlib import Path

from streams.app import run_worker_app
from streams.kafka.catalog_topic import require_catalog_topic
from streams.kafka.connection import new_consumer, new_producer, started, while_reachable
from streams.kafka.consume import reading
from streams.kafka.monitoring import Monitor
from streams.kafka.settings import KafkaSettings
from streams.kafka.topic_settings import LARGEST_OUTPUT_BYTES
from streams.kafka.watch import watching
from streams.kafka.worker.cache_lags import CacheLags
from streams.kafka.worker.context import WorkerContext, WorkerOptions
from streams.kafka.worker.engines import refuse_log_of_newer_engine
from streams.kafka.worker.state_stores import PartitionCaches


async def work(
    settings: KafkaSettings, data: Path, options: WorkerOptions, stop: asyncio.Event, monitor: Monitor
) -> None:
    """Fold a share of a log that has begun. When `stop` is set, hand it over and leave the group."""
    await while_reachable(settings, _work(settings, data, options, stop, monitor), monitor.note_broker)


async def _work(
    settings: KafkaSettings, data: Path, options: WorkerOptions, stop: asyncio.Event, monitor: Monitor
) -> None:
    catalog_topic = await require_catalog_topic(settings)
    topics = catalog_topic.topics
    await refuse_log_of_newer_engine(catalog_topic)
    async with contextlib.AsyncExitStack() as resources:
        caches = PartitionCaches(data, catalog_topic.identity, topics.partitions)
        resources.callback(caches.close)
        lags = CacheLags(topics, caches, await resources.enter_async_context(reading(settings)))
        context = WorkerContext(options, catalog_topic, caches, lags, monitor)
        # Prices that cannot be loaded stop the worker before it joins the group.
        context.catalog(catalog_topic.versions[-1].version)
        await lags.measure_first()
        # Replies and ticks can be asked for again, so they do not wait for the replicas.
        producer = new_producer(settings, acks=1, compression_type=None, max_request_size=LARGEST_OUTPUT_BYTES)
        consumer = new_consumer(settings, max_partition_fetch_bytes=1024**2)
        async with started(producer), started(consumer), watching(catalog_topic, monitor):
            await run_worker_app(context, consumer, producer, stop)
