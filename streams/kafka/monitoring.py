"""Health and Prometheus metrics over HTTP."""

import contextlib
import logging
import socket
import threading
import time
from collections.abc import Iterator
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

import msgspec
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, Gauge, ProcessCollector, generate_latest

from projections.storage.errors import StoreError
from streams.kafka.settings import FIRST_METRICS_PORT, MonitorAddress

logger = logging.getLogger("grosz")

_PORTS_TRIED = 100
_STALLED_SECONDS = 30


class Monitor:
    """What a process says of itself. The server's threads only read it."""

    def __init__(self, warns: "Monitor | None" = None) -> None:
        """A service inside another, such as a gateway's projector, `warns` through that one's monitor."""
        self._warns = warns
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self._report: dict[str, Any] = {"status": "starting"}
        self._reported_at = time.monotonic()
        self._broker_answers = True
        self._warnings: dict[str, str] = {}
        self._warning_gauge = Gauge("grosz_warning", "1 while /health warns of this", ["name"], registry=self.registry)

    def report(self, status: str, **facts: Any) -> None:
        """Call this every second or so: a process that stops reporting is stalled."""
        self._report = {"status": status, **facts}
        self._reported_at = time.monotonic()

    def note_broker(self, answers: bool) -> None:
        """Whether a broker answered the last probe."""
        self._broker_answers = answers

    def warn(self, name: str, text: str | None) -> None:
        """Say what needs a person and no restart, with its remedy; or with None, that it is over. It is logged once."""
        if self._warns:
            self._warns.warn(name, text)
            return
        if text and name not in self._warnings:
            logger.warning("%s", text)
        # A new dict, since the server's threads may be reading the old one.
        others = {other: said for other, said in self._warnings.items() if other != name}
        self._warnings = others | {name: text} if text else others
        self._warning_gauge.labels(name).set(bool(text))

    @property
    def warnings(self) -> dict[str, str]:
        """The texts of those that hold now, by name."""
        return self._warnings

    def health(self) -> dict[str, Any]:
        """The body of /health: the last report, unless the broker or the process has gone silent."""
        health = self._report | {"warnings": self._warnings} if self._warnings else self._report
        if not self._broker_answers:
            return health | {"status": "disconnected"}
        if time.monotonic() - self._reported_at > _STALLED_SECONDS:
            return health | {"status": "stalled"}
        return health

    @contextlib.contextmanager
    def served(self, address: MonitorAddress) -> Iterator[None]:
        """Answer /health and /metrics from threads, so also while the event loop is busy."""
        with _bind(address) as server:
            server.monitor = self
            threading.Thread(target=server.serve_forever, args=(0.2,), daemon=True).start()
            host = f"[{address.host}]" if ":" in address.host else address.host
            logger.info("Health and metrics: http://%s:%d/health and /metrics", host, server.server_port)
            try:
                yield
            finally:
                server.shutdown()


class _Server(ThreadingHTTPServer):
    monitor: Monitor

    def __init__(self, host: str, port: int) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, port), _Handler)

    def handle_error(self, request: Any, client_address: Any) -> None:
        logger.debug("A request for metrics failed", exc_info=True)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        if path == "/metrics":
            self._answer(HTTPStatus.OK, CONTENT_TYPE_LATEST, generate_latest(self.server.monitor.registry))
        elif path == "/health":
            health = self.server.monitor.health()
            status = HTTPStatus.OK if health["status"] in ("ok", "restoring") else HTTPStatus.SERVICE_UNAVAILABLE
            self._answer(status, "application/json", msgspec.json.encode(health))
        else:
            self._answer(HTTPStatus.NOT_FOUND, "text/plain", b"Try /health or /metrics.\n")

    def _answer(self, status: HTTPStatus, content_type: str, body: bytes) -> None:
        self.send_response(status)
        self.send_header("Content-Type", content_type)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *arguments: Any) -> None:
        """A line for each scrape would bury the rest."""


def _bind(address: MonitorAddress) -> _Server:
    """Listen on the given port, or else on the first free one of the usual ports."""
    usual_ports = range(FIRST_METRICS_PORT, FIRST_METRICS_PORT + _PORTS_TRIED)
    ports = usual_ports if address.port is None else [address.port]
    for port in ports:
        try:
            return _Server(address.host, port)
        except (OSError, OverflowError) as error:
            cause = error
    raise StoreError(f"cannot serve metrics on {address.host}:{port}: {cause}. Check --metrics-host and --metrics-port")
