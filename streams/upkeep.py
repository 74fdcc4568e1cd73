"""What a server on the embedded log does unasked. On Kafka, the workers and the projector do it."""

import asyncio
import logging
from contextlib import closing

from prometheus_client import Counter

from projections.queries import Projection
from projections.storage.errors import StoreError
from projections.storage.sqlite import PROJECTION, explaining_faults
from streams import ticks
from streams.embedded.log import EmbeddedLog
from streams.kafka.monitoring import Monitor
from streams.log import TimedOut
from streams.waiting import is_set_within
from streams.wal_watch import WalWatch

logger = logging.getLogger("grosz")

_WARNING = "no_ticks"
_TURN_SECONDS = 1
"""How long a chore waits for another writer before it asks again. So it never holds up a stop for longer."""


class Upkeep:
    """Both chores run in a turn at writing, so no other process can change what they have just read."""

    def __init__(self, log: EmbeddedLog, monitor: Monitor) -> None:
        self._log = log
        self._monitor = monitor
        self._path = log.data / PROJECTION
        self._ticks = Counter("grosz_ticks", "Ticks published", registry=monitor.registry)
        self._wal_watch = WalWatch(self._path, self._shrink_wal, monitor)

    async def run(self, stop: asyncio.Event) -> None:
        """Tick idle accounts and watch the WAL, until `stop` is set."""
        await asyncio.gather(self._keep_ticking(stop), self._wal_watch.run(stop))

    async def _shrink_wal(self) -> int | None:
        return await self._log.in_turn(lambda writer: writer.shrink_wal(), _TURN_SECONDS)

    async def _keep_ticking(self, stop: asyncio.Event) -> None:
        while not stop.is_set():
            ticked = 0
            try:
                ticked = await self.tick_due_accounts()
                self._monitor.warn(_WARNING, None)
            except TimedOut:
                pass  # Another process is writing, and whatever is due stays due.
            except Exception as error:
                # Not even a bug is a reason to stop: a gateway must still pass emergency calls.
                if not isinstance(error, StoreError) and _WARNING not in self._monitor.warnings:
                    logger.exception("Ticking failed")
                self._monitor.warn(_WARNING, f"Idle accounts are not being ticked: {error}")
            await is_set_within(stop, ticks.EVERY_SECONDS if ticked else ticks.IDLE_SECONDS)

    async def tick_due_accounts(self) -> int:
        """Tick the next few, and return how many. While none is due it takes no lock."""
        if not await asyncio.to_thread(self._is_any_due):
            return 0
        ticked = await self._log.in_turn(lambda writer: writer.tick_due_accounts(), _TURN_SECONDS)
        self._ticks.inc(ticked)
        return ticked

    def _is_any_due(self) -> bool:
        with explaining_faults(self._path), closing(Projection(self._log.data)) as projection:
            return bool(ticks.due_ticks(projection.db, 0))
