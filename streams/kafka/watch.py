"""The watch that a service keeps on its log: checks that run every few seconds, and warn in /health."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from typing import NoReturn

from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import KafkaError

from projections.storage.errors import StoreError
from streams.kafka.catalog_topic import CatalogTopic
from streams.kafka.check_clocks import BrokerClocks
from streams.kafka.check_transactions import OpenTransactions
from streams.kafka.connection import describe, new_admin
from streams.kafka.monitoring import Monitor
from streams.kafka.topic_checks import check_copies, check_records_kept, check_retention, check_size_limits

logger = logging.getLogger("grosz")

Check = Callable[[CatalogTopic, AIOKafkaAdminClient], Awaitable[str | None]]
"""Returns what is wrong and its remedy, or None if all is well. One that cannot tell raises."""

_EVERY_SECONDS = 5
_CHECK_SECONDS = 10
_RETRIES = 3
_RETRY_SECONDS = 0.2


def _checks() -> dict[str, Check]:
    """By the name of the warning. They are made for each watch, so a check may be an object that remembers."""
    return {
        "records_deleted": check_records_kept,
        "retention": check_retention,
        "size_limit": check_size_limits,
        "copies": check_copies,
        "open_transaction": OpenTransactions(),
        "clock": BrokerClocks(),
    }


class Watch:
    """Runs the checks, and keeps the monitor's warnings current."""

    def __init__(self, catalog_topic: CatalogTopic, monitor: Monitor, checks: Mapping[str, Check]) -> None:
        self._catalog_topic = catalog_topic
        self._monitor = monitor
        self._checks = checks
        self._admin: AIOKafkaAdminClient | None = None

    async def run(self) -> NoReturn:
        try:
            while True:
                await self.look()
                await asyncio.sleep(_EVERY_SECONDS)
        finally:
            await self.hang_up()

    async def look(self) -> None:
        """A check that cannot tell leaves its warning as it was, and is named in the warning `unchecked`."""
        failures = []
        for name, check in self._checks.items():
            try:
                async with asyncio.timeout(_CHECK_SECONDS):
                    self._monitor.warn(name, await self._run_check(check))
            except Exception as error:
                # Not even a bug in a check is a reason to stop charging.
                if not isinstance(error, KafkaError | StoreError | OSError):
                    logger.debug("The check %s failed", name, exc_info=True)
                failures.append(f"{name} ({describe(error)})")
                await self.hang_up()
        self._monitor.warn("unchecked", f"Cannot check {', '.join(failures)}" if failures else None)

    async def _run_check(self, check: Check) -> str | None:
        """The admin client asks any broker at all, so one that has just died is no reason to give up."""
        for _ in range(_RETRIES):
            try:
                return await check(self._catalog_topic, await self._started_admin())
            except KafkaError as error:
                if not error.retriable:
                    raise
            await self.hang_up()
            await asyncio.sleep(_RETRY_SECONDS)
        return await check(self._catalog_topic, await self._started_admin())

    async def _started_admin(self) -> AIOKafkaAdminClient:
        if self._admin is None:
            self._admin = new_admin(self._catalog_topic.settings)
            await self._admin.start()
        return self._admin

    async def hang_up(self) -> None:
        """The next check starts a new client, which knows nothing of a broker that has gone."""
        admin, self._admin = self._admin, None
        if admin:
            await admin.close()


@contextlib.asynccontextmanager
async def watching(catalog_topic: CatalogTopic, monitor: Monitor) -> AsyncIterator[None]:
    """Keep the watch in the background. It never fails."""
    task = asyncio.ensure_future(Watch(catalog_topic, monitor, _checks()).run())
    try:
        yield
    finally:
        task.cancel()
        await asyncio.wait([task], timeout=1)
