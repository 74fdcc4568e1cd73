"""Running several services on one event loop, until the process is told to stop."""

import asyncio
import logging
import signal
from collections.abc import Awaitable, Callable

from streams.embedded.log import EmbeddedLog
from streams.kafka.monitoring import Monitor
from streams.log import Log
from streams.tuning import collect_garbage_rarely
from streams.upkeep import Upkeep

try:
    from uvloop import new_event_loop
except ImportError:
    from asyncio import new_event_loop  # type: ignore[assignment]

Service = Callable[[asyncio.Event], Awaitable[None]]
"""Runs until the event is set. If it fails, the process stops with its error."""


def upkeep(log: Log, monitor: Monitor) -> list[Service]:
    """What a process that stays must do for its log: nothing on Kafka, which has workers and a projector."""
    return [Upkeep(log, monitor).run] if isinstance(log, EmbeddedLog) else []


def run_until_stopped(services: list[Service], on_ready: Callable[[], None]) -> None:
    """Return after SIGTERM or Ctrl-C, once each service has finished what it had begun."""
    logging.basicConfig(format="%(asctime)s %(message)s", datefmt="%Y-%m-%d %H:%M:%S", level=logging.CRITICAL)
    for name in ("grosz", "uvicorn.error"):
        logging.getLogger(name).setLevel(logging.INFO)

    loop = new_event_loop()
    stop = asyncio.Event()
    for signal_number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(signal_number, lambda *_: loop.call_soon_threadsafe(stop.set))
    collect_garbage_rarely()
    on_ready()
    # Not asyncio.run, which waits for every task to end: aiokafka's do not while the broker is down.
    loop.run_until_complete(run_together(services, stop))


async def run_together(services: list[Service], stop: asyncio.Event) -> None:
    """When one ends, stop the others, and raise any error that they had."""
    tasks = [asyncio.ensure_future(service(stop)) for service in services]
    await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    stop.set()
    await asyncio.wait(tasks)
    for task in tasks:
        task.result()
