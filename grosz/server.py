"""Running the HTTP server on a log, with whatever must run beside it."""

import socket
from collections.abc import Callable
from functools import partial
from pathlib import Path

from grosz.services import Service, run_until_stopped, upkeep
from grosz.web import server
from grosz.web.access import Tokens
from grosz.web.site import Site
from streams.kafka.settings import KafkaSettings
from streams.log import ANSWER_SECONDS, Log
from tariff_catalog.countries import country_codes


def open_site(
    log: Log,
    data: Path,
    tokens: Tokens,
    overlay: Path | None = None,
    answer_seconds: float = ANSWER_SECONDS,
    has_projector: bool = False,
) -> Site:
    """It begins the log if need be, as every command that writes does.

    The projection is brought up to date first, unless a `projector` will do that while the server answers.
    """
    catalog = log.prepare(overlay)
    if not has_projector:
        log.update_projection(data)
    site = Site(data, log, tokens, catalog, answer_seconds)
    # Prices and numbering plans are loaded now, and not for the first visitor.
    site.catalog_in_force()
    country_codes()
    return site


def projector(kafka: KafkaSettings, site: Site) -> Service:
    """What `grosz project` does, to run beside the server."""
    from streams.kafka.projector import project  # It imports Faust, which is slow.

    return partial(project, kafka, site.data, monitor=site.monitor)


def serve(site: Site, listener: socket.socket, companion: Service | None, on_ready: Callable[[], None]) -> None:
    """Answer requests, with the log's upkeep and `companion` on the same event loop, until SIGTERM or Ctrl-C."""
    services: list[Service] = [partial(server.run, site, listener), *upkeep(site.log, site.monitor)]
    if companion:
        services.append(companion)
    run_until_stopped(services, on_ready)
