"""Noticing a reader that makes the WAL of grosz.db grow, and giving the space back once it has let go."""

import asyncio
import contextlib
import time
from collections.abc import Awaitable, Callable
from pathlib import Path

from prometheus_client import Gauge

from projections.storage import wal
from projections.storage.errors import StoreError
from streams.kafka.monitoring import Monitor
from streams.waiting import is_set_within

Shrink = Callable[[], Awaitable[int | None]]
"""Has the file's writer run `wal.shrink_wal`."""

_WARNING = "long_read"
_EVERY_SECONDS = 2
_HELD_SECONDS = 10
"""A page or a report that merely meets a large commit is over sooner."""


def measure_wal(path: Path, monitor: Monitor) -> None:
    """Add the size of this database's WAL to the metrics."""
    gauge = Gauge("grosz_wal_bytes", "Size of the write-ahead log of grosz.db", registry=monitor.registry)
    gauge.set_function(lambda: wal.wal_bytes(path))


class WalWatch:
    """It costs the writer nothing while the WAL has its usual size."""

    def __init__(self, path: Path, shrink: Shrink, monitor: Monitor) -> None:
        self._path = path
        self._shrink = shrink
        self._monitor = monitor
        self._held_since: float | None = None
        measure_wal(path, monitor)

    async def run(self, stop: asyncio.Event) -> None:
        try:
            while not stop.is_set():
                with contextlib.suppress(StoreError):  # The writer is busy, or has a fault that it tells of itself.
                    await self.look()
                await is_set_within(stop, _EVERY_SECONDS)
        finally:
            self._monitor.warn(_WARNING, None)  # A gateway outlives its projector.

    async def look(self) -> None:
        """Size alone proves nothing: a large commit leaves a large WAL too, but that one can be emptied."""
        held_bytes = await self._shrink() if wal.wal_bytes(self._path) > wal.USUAL_BYTES else 0
        if held_bytes is None:
            return
        if held_bytes <= wal.USUAL_BYTES:
            self._held_since = None
            self._monitor.warn(_WARNING, None)
        elif self._held_since is None:
            self._held_since = time.monotonic()
        elif time.monotonic() - self._held_since >= _HELD_SECONDS:
            self._monitor.warn(_WARNING, self._advice(held_bytes))

    def _advice(self, held_bytes: int) -> str:
        return (
            f"A program holds a read open on {self._path}, so its WAL has reached {held_bytes // 1024**2:,} MB and "
            "grows with every event. Have that program finish its query or transaction, or close it: "
            f"`lsof {self._path}` lists those that have the file open. The space then comes back by itself. "
            f"Never delete {self._path.name}-wal"
        )
