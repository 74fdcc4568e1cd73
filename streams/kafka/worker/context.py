"""What the partitions of one worker share."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

from streams.kafka.catalog_topic import CatalogTopic
from streams.kafka.monitoring import Monitor
from streams.kafka.worker.cache_lags import CacheLags
from streams.kafka.worker.metrics import WorkerMetrics
from streams.kafka.worker.state_stores import PartitionCaches
from streams.log import load_for_charging
from tariff_catalog.catalog import Catalog

T = TypeVar("T")

_RESTORES_AT_ONCE = 3


@dataclass(frozen=True)
class WorkerOptions:
    """Each field is the flag of that name."""

    session_timeout: float
    standbys: int
    handover_timeout: float


class UnreadCatalog(Exception):
    """A marker names a version of the prices that this worker has not read from the catalog topic yet."""

    def __init__(self, version: str) -> None:
        super().__init__(version)
        self.version = version


class WorkerContext:
    """The log, the prices, the disk and the metrics of one worker."""

    def __init__(
        self,
        options: WorkerOptions,
        catalog_topic: CatalogTopic,
        caches: PartitionCaches,
        lags: CacheLags,
        monitor: Monitor,
    ) -> None:
        self.options = options
        self.catalog_topic = catalog_topic
        self.caches = caches
        self.lags = lags
        self.monitor = monitor
        self.metrics = WorkerMetrics(monitor.registry)
        self.disk = ThreadPoolExecutor(1)
        """One thread does all that writes SQLite, in order, so that a slow disk holds up no reply or heartbeat."""
        self.restore_slots = asyncio.Semaphore(_RESTORES_AT_ONCE)
        """For cold caches. A warm one never waits behind them."""
        self._catalogs: dict[str, Catalog] = {}

    async def on_disk(self, work: Callable[..., T], *arguments: Any) -> T:
        """Run `work` in the disk's thread. It is done even if its caller is cancelled."""
        return await asyncio.shield(asyncio.get_running_loop().run_in_executor(self.disk, work, *arguments))

    def catalog(self, version: str) -> Catalog:
        """The prices of a version, loaded once. Raises `UnreadCatalog`."""
        if version not in self._catalogs:
            sources = self.catalog_topic.sources(version)
            if sources is None:
                raise UnreadCatalog(version)
            self._catalogs[version] = load_for_charging(sources)
        return self._catalogs[version]
