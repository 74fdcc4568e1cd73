"""Running `worker` and `project` as processes: signals, messages on standard error, and several workers at once."""

import asyncio
import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, replace
from multiprocessing.connection import wait
from pathlib import Path

from projections.storage.errors import StoreError
from streams.kafka.connection import new_event_loop
from streams.kafka.monitoring import Monitor
from streams.kafka.projector import project
from streams.kafka.settings import KafkaSettings, MonitorAddress
from streams.kafka.worker.context import WorkerOptions
from streams.kafka.worker.service import work
from streams.tuning import collect_garbage_rarely
from tariff_catalog.faults import CatalogError

logger = logging.getLogger("grosz")

_STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)


@dataclass(frozen=True)
class WorkerJob:
    """All that one worker process is started with."""

    settings: KafkaSettings
    data: Path
    options: WorkerOptions
    monitoring: MonitorAddress


def run_projector(settings: KafkaSettings, data: Path, monitoring: MonitorAddress) -> None:
    """Be the projector until SIGTERM or Ctrl-C."""
    _run_service(lambda stop, monitor: project(settings, data, stop, monitor), monitoring)


def run_workers(job: WorkerJob, processes: int) -> None:
    """Be a worker, or the parent of several, until SIGTERM or Ctrl-C."""
    if processes == 1:
        _run_worker(job)
    else:
        _supervise([_with_own_port(job, index) for index in range(processes)])


def _with_own_port(job: WorkerJob, index: int) -> WorkerJob:
    """A given port counts upwards. With none, or with 0, each process finds a free one."""
    if not job.monitoring.port:
        return job
    return replace(job, monitoring=replace(job.monitoring, port=job.monitoring.port + index))


def _supervise(jobs: list[WorkerJob]) -> None:
    """If one of several processes fails, the rest stop too, so that whatever restarts this one restarts them all."""
    spawning = multiprocessing.get_context("spawn")
    children = [spawning.Process(target=_run_child, args=(job,)) for job in jobs]
    stop_receiver, stop_sender = spawning.Pipe(duplex=False)
    _on_stop_signals(lambda: stop_sender.send(None))
    try:
        for child in children:
            child.start()
        wait([stop_receiver, *(child.sentinel for child in children)])
    finally:
        started = [child for child in children if child.pid]
        for child in started:
            child.terminate()
        for child in started:
            child.join()
    for child in children:
        # One that was told to stop before it had begun to listen for that had nothing to finish.
        if child.exitcode not in (0, -signal.SIGTERM):
            raise StoreError(f"the worker process {child.pid} ended with status {child.exitcode}")


def _run_child(job: WorkerJob) -> None:
    _on_stop_signals(sys.exit)
    threading.Thread(target=_stop_with_parent, daemon=True).start()
    try:
        _run_worker(job)
    except (StoreError, CatalogError) as error:
        sys.exit(f"Error: {error}")


def _stop_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os.kill(os.getpid(), signal.SIGTERM)


def _run_worker(job: WorkerJob) -> None:
    _run_service(lambda stop, monitor: work(job.settings, job.data, job.options, stop, monitor), job.monitoring)


def _run_service(main: Callable[[asyncio.Event, Monitor], Awaitable[None]], monitoring: MonitorAddress) -> None:
    _log_to_standard_error()
    collect_garbage_rarely()
    loop = new_event_loop()
    stop = asyncio.Event()
    monitor = Monitor()
    _on_stop_signals(lambda: loop.call_soon_threadsafe(stop.set))
    with monitor.served(monitoring):
        # Not asyncio.run, which waits for every task to end: aiokafka's do not while the broker is down.
        loop.run_until_complete(main(stop, monitor))


def _on_stop_signals(action: Callable[[], object]) -> None:
    for stop_signal in _STOP_SIGNALS:
        signal.signal(stop_signal, lambda *_: action())


def _log_to_standard_error() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(asctime)s [%(process)d] %(message)s", "%Y-%m-%d %H:%M:%S"))
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    logging.raiseExceptions = False  # A full disk under the messages is no reason for more of them.
