"""The projector's work: commits from Kafka to the project agent, and from there to SQLite."""

import asyncio
import time

from prometheus_client import Counter, Gauge, Histogram

from projections.storage.commits import Commit
from streams.kafka.agents import Inbox
from streams.kafka.commit_reader import CommitReader
from streams.kafka.monitoring import Monitor
from streams.kafka.projection_writer import ProjectionWriter
from streams.wal_watch import WalWatch

_GATHERING_SECONDS = 0.05
"""The least time between two writes: many small transactions cost far more than a few large ones."""


class Projector:
    """Reads the next batch of commits while the last one is being written."""

    def __init__(self, commit_reader: CommitReader, writer: ProjectionWriter, monitor: Monitor) -> None:
        self._commit_reader = commit_reader
        self._writer = writer
        self._monitor = monitor
        registry = monitor.registry
        self._lag = Gauge("grosz_projection_lag", "Outcomes committed and not yet projected", registry=registry)
        self._outcomes = Counter("grosz_projected_outcomes", "Outcomes written to SQLite", registry=registry)
        self._write_time = Histogram("grosz_projection_seconds", "Time to write one batch", registry=registry)
        self._wal_watch = WalWatch(writer.path, writer.shrink_wal, monitor)

    async def consume_until(self, stop: asyncio.Event, batches: Inbox[list[Commit]]) -> None:
        """Feed the project agent. When `stop` is set, wait for it to write what it has been given."""
        watching = asyncio.ensure_future(self._wal_watch.run(stop))
        try:
            while not stop.is_set() and not watching.done():
                await self._consume_once(batches)
            await batches.drained()
            await watching
        finally:
            watching.cancel()

    async def _consume_once(self, batches: Inbox[list[Commit]]) -> None:
        began = time.monotonic()
        if commits := await self._commit_reader.poll():
            await batches.put(commits)
            await batches.drained(down_to=1)
        lag = await self._commit_reader.lag()
        self._lag.set(lag)
        self._monitor.report("ok", lag=lag)
        await asyncio.sleep(max(0, began + _GATHERING_SECONDS - time.monotonic()))

    async def write(self, commits: list[Commit]) -> None:
        """The project agent's work on one batch."""
        with self._write_time.time():
            await self._writer.write(commits)
        self._outcomes.inc(sum(len(commit.outcomes) for commit in commits))
