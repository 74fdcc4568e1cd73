"""Starting the projector, the service that keeps the public SQLite file current."""

import asyncio
import contextlib
import logging
import time
from pathlib import Path

from projections.storage.errors import Busy
from streams.app import run_projector_app
from streams.kafka.catalog_topic import CatalogTopic, find_catalog_topic
from streams.kafka.commit_reader import reading_commits
from streams.kafka.connection import while_reachable
from streams.kafka.monitoring import Monitor
from streams.kafka.projection_writer import ProjectionWriter, open_projection
from streams.kafka.projector_loop import Projector
from streams.kafka.settings import KafkaSettings
from streams.kafka.watch import watching
from streams.waiting import is_set_within

logger = logging.getLogger("grosz")

_BUSY_SECONDS = 10
"""A command that reads may be bringing the file up to date just as we start."""


async def project(settings: KafkaSettings, data: Path, stop: asyncio.Event, monitor: Monitor | None = None) -> None:
    """Follow the log into `data`/grosz.db until `stop` is set, waiting first for the log to begin if it has not."""
    monitor = monitor or Monitor()
    await while_reachable(settings, _project(settings, data, stop, monitor), monitor.note_broker)


async def _project(settings: KafkaSettings, data: Path, stop: asyncio.Event, monitor: Monitor) -> None:
    catalog_topic = await _wait_for_log(settings, stop, monitor)
    if catalog_topic is None:
        return
    async with contextlib.AsyncExitStack() as resources:
        await resources.enter_async_context(watching(catalog_topic, monitor))
        writer = await _open_when_free(resources, catalog_topic, data)
        commit_reader = await resources.enter_async_context(
            reading_commits(settings, catalog_topic.topics, writer.positions())
        )
        logger.info("Projecting %s into %s", settings.topic_prefix, data)
        await run_projector_app(Projector(commit_reader, writer, monitor), stop)


async def _wait_for_log(settings: KafkaSettings, stop: asyncio.Event, monitor: Monitor) -> CatalogTopic | None:
    """None if `stop` is set before the log has begun."""
    catalog_topic = await find_catalog_topic(settings)
    if catalog_topic is None:
        logger.info("Waiting for a worker or `ingest` to begin the log %s", settings.topic_prefix)
    while catalog_topic is None:
        monitor.report("starting")
        if await is_set_within(stop, 0.3):
            return None
        catalog_topic = await find_catalog_topic(settings)
    return catalog_topic


async def _open_when_free(
    resources: contextlib.AsyncExitStack, catalog_topic: CatalogTopic, data: Path
) -> ProjectionWriter:
    deadline = time.monotonic() + _BUSY_SECONDS
    while True:
        try:
            return await resources.enter_async_context(open_projection(catalog_topic, data))
        except Busy:
            if time.monotonic() > deadline:
                raise
            await asyncio.sleep(0.1)
