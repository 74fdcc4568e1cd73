"""Copying committed output from log.db to grosz.db: in this process, or beside a long ingest in a second one."""

import signal
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from projections.commits import Position
from projections.database import PROJECTION
from projections.errors import StoreError
from projections.store import Store
from streams.embedded.file import LogFile
from streams.tuning import collect_garbage_rarely

QUEUE_SECONDS = 3600
"""How long a writer waits for its turn."""


def open_store(
    log: LogFile, data: Path, wait: float = QUEUE_SECONDS, on_wait: Callable[[], None] | None = None
) -> Store:
    return Store(data / PROJECTION, log.identity(), wait=wait, on_wait=on_wait)


def catch_up(log: LogFile, store: Store, end: int) -> None:
    stored = store.positions().get(0)
    check_within(log, stored)
    start = stored.offset if stored else 0
    if stored and start >= end:
        return
    for catalog in log.catalog_versions():
        store.add_catalog(catalog)
    for commit in log.commits(start, end):
        store.write(commit)


def check_within(log: LogFile, stored: Position | None) -> None:
    if stored and not log.has_passed(stored):
        raise StoreError(
            f"{PROJECTION} holds events that {log.path} does not. Restore the newer {log.path.name}, "
            f"or delete {PROJECTION} to have it made again from this one"
        )


class Projector:
    """The second process. It is told offsets to reach and answers each with an empty line, or with an error's text.

    It ends when its input does, so it cannot outlive a parent that was killed by more than the commits it was told of.
    """

    def __init__(self, data: Path) -> None:
        command = [sys.executable, "-P", "-m", __name__, str(data)]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
        assert self._process.stdin and self._process.stdout
        self._orders, self._answers = self._process.stdin, self._process.stdout

    def start(self, end: int) -> None:
        with suppress(BrokenPipeError):  # `finish` will tell why it has gone.
            self._orders.write(b"%d\n" % end)

    def finish(self) -> None:
        """Wait for the oldest `start`."""
        answer = self._answers.readline()
        if answer != b"\n":
            stopped = f"the process that writes {PROJECTION} has stopped. Run the command again"
            raise StoreError(answer.decode(errors="replace").strip() or stopped)

    def close(self) -> None:
        self._orders.close()
        self._process.wait()
        self._answers.close()


def _serve(data: Path) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    collect_garbage_rarely()
    with open(sys.stdout.fileno(), "wb", buffering=0) as answers, suppress(BrokenPipeError):
        try:
            with LogFile(data) as log, open_store(log, data) as store:
                for order in sys.stdin:
                    catch_up(log, store, int(order))
                    answers.write(b"\n")
        except StoreError as error:
            answers.write(f"{error}\n".encode(errors="replace"))


if __name__ == "__main__":
    _serve(Path(sys.argv[1]))
