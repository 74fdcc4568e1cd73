"""Putting the Diameter and RADIUS gateway together, for `gateway` and for `serve`."""

import asyncio
import contextlib
import logging
import socket
from collections.abc import Awaitable, Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

from grosz.gateways.diameter import server as diameter
from grosz.gateways.diameter.settings import DiameterSettings
from grosz.gateways.listening import host_and_port, listen
from grosz.gateways.live import health
from grosz.gateways.live.charger import Charger
from grosz.gateways.live.peers import Peers
from grosz.gateways.radius import server as radius
from grosz.gateways.radius.settings import RadiusSettings
from grosz.services import Service
from projections.storage.errors import Busy, StoreError
from projections.storage.sqlite import PROJECTION
from streams.kafka.monitoring import Monitor
from streams.kafka.settings import KafkaSettings, MonitorAddress
from streams.log import Log
from streams.waiting import is_set_within
from streams.wal_watch import measure_wal
from tariff_catalog.countries import country_codes

logger = logging.getLogger("grosz")

_RETRY_SECONDS = 2


@dataclass(frozen=True)
class GatewayJob:
    """All that a gateway is started with. A port that is None is not served."""

    host: str
    diameter_port: int | None
    radius_port: int | None
    radius_accounting_port: int | None
    peers: Peers
    diameter: DiameterSettings
    radius: RadiusSettings
    answer_seconds: float
    most_in_flight: int
    monitoring: MonitorAddress


class Gateway(NamedTuple):
    services: list[Service]
    addresses: list[str]
    """A line to print for each port."""


@contextlib.contextmanager
def open_gateway(
    job: GatewayJob, log: Log, data: Path, kafka: KafkaSettings | None, monitor: Monitor
) -> Iterator[Gateway]:
    """The log has begun. On Kafka, the services include the projector."""
    # A projection that is behind would not know every IMSI. The ports stay shut meanwhile, so peers go elsewhere.
    log.update_projection(data)
    with contextlib.ExitStack() as resources:
        charger = Charger(log, data, monitor.registry, job.answer_seconds, job.most_in_flight)
        resources.callback(charger.close)
        # Numbering plans are loaded now, and not for the first caller.
        country_codes()
        charger.is_emergency("+48601234567")
        if waiting := charger.unsent.size():
            logger.warning("%s has %d bytes of usage that waits for `grosz ingest`", charger.unsent.path, waiting)

        gateway = Gateway([partial(_monitor, charger, monitor, job.monitoring)], [])
        if job.diameter_port is not None:
            listener = resources.enter_context(listen(job.host, job.diameter_port, "--diameter"))
            gateway.services.append(partial(diameter.run, listener, charger, job.peers, job.diameter))
            over_tls = " over TLS" if job.diameter.tls else ""
            gateway.addresses.append(f"Diameter at {host_and_port(listener)}{over_tls}")
        for name, flag, port in (
            ("RADIUS", "--radius", job.radius_port),
            ("RADIUS accounting", "--radius-accounting", job.radius_accounting_port),
        ):
            if port is not None:
                listener = resources.enter_context(listen(job.host, port, flag, socket.SOCK_DGRAM))
                gateway.services.append(partial(radius.run, listener, charger, job.peers, job.radius))
                gateway.addresses.append(f"{name} at {host_and_port(listener)}")
        if kafka:
            from streams.kafka.projector import project  # It imports Faust, which is slow.

            measure_wal(data / PROJECTION, monitor)
            gateway.services.append(partial(_keep_projecting, partial(project, kafka, data), charger, monitor))
        yield gateway


async def _monitor(charger: Charger, monitor: Monitor, address: MonitorAddress, stop: asyncio.Event) -> None:
    with monitor.served(address):
        await health.watch(charger, monitor, stop)


async def _keep_projecting(
    project: Callable[[asyncio.Event, Monitor], Awaitable[None]],
    charger: Charger,
    monitor: Monitor,
    stop: asyncio.Event,
) -> None:
    """`project` ends when the broker is lost. A gateway must stay, to keep usage and to pass emergency calls."""
    while not stop.is_set():
        try:
            await project(stop, Monitor(warns=monitor))  # The status and the metrics stay the gateway's own.
        except Busy:
            pass  # Another process keeps this folder's projection current, and we take over if it stops.
        except StoreError as error:
            charger.directory.fault.note(str(error))
            charger.metrics.warn("projector", f"The projection stands still, so new IMSIs are not known: {error}")
        await is_set_within(stop, _RETRY_SECONDS)
