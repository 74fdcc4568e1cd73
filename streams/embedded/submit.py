"""Answering many small requests: those that wait together share one commit, and one sync of the disk."""

import asyncio
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING, Any, TypeVar

from accounts.events import Event
from accounts.outcomes import decode_outcome
from projections.storage.commits import DeadLetter, decode_dead_letter
from projections.storage.errors import Busy
from projections.storage.sqlite import LOCK_POLL_SECONDS
from streams.log import SAFE_TO_REPEAT, TimedOut
from streams.records import Answer

if TYPE_CHECKING:
    from streams.embedded.writer import Writer  # It loads the fold, which must not happen on a caller's event loop.

T = TypeVar("T")

_LINGER_SECONDS = 5
"""Opening the files costs more than a commit, so they stay open unless another writer wants them."""
_IDLE_POLL_SECONDS = 0.1


@dataclass
class _Request:
    items: Sequence[Event | DeadLetter]
    deadline: float
    answers: Future[Any]
    """Its caller can cancel it until the writer begins on it. From then on it is committed, awaited or not."""
    chore: Callable[["Writer"], Any] | None = None
    """In place of items. Its result is the answer."""

    def is_abandoned(self) -> bool:
        """The deadline is for a caller whose event loop has stopped, and who will therefore never cancel."""
        return self.answers.cancelled() or time.monotonic() > self.deadline


class Submitter:
    """One thread, which writes the requests of all callers."""

    def __init__(self, open_writer: Callable[[], "Writer"]) -> None:
        """`open_writer` raises `Busy` after a short wait."""
        self._open_writer = open_writer
        self._queue: SimpleQueue[_Request | None] = SimpleQueue()
        self._unanswered: list[_Request] = []
        self._closing = False
        self._thread = threading.Thread(target=self._run, name="submitter", daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Wait until each request is answered or abandoned."""
        self._queue.put(None)
        self._thread.join()

    async def submit(self, items: Sequence[Event | DeadLetter], timeout: float) -> list[Answer]:
        """As `Log.submit`."""
        answers: Future[list[Answer]] = Future()
        self._queue.put(_Request(tuple(items), time.monotonic() + timeout, answers))
        return await _within(timeout, answers)

    async def do(self, chore: Callable[["Writer"], T], timeout: float) -> T:
        """As `EmbeddedLog.in_turn`."""
        result: Future[T] = Future()
        self._queue.put(_Request((), time.monotonic() + timeout, result, chore))
        return await _within(timeout, result)

    def _run(self) -> None:
        while self._unanswered or not self._closing:
            self._collect_requests(wait=0 if self._unanswered else None)
            if not self._unanswered:
                continue
            try:
                with self._open_writer() as writer:
                    self._serve(writer)
            except Busy:
                continue
            except Exception as error:
                self._fail_requests(error)
                continue
            if not self._closing:
                time.sleep(2 * LOCK_POLL_SECONDS)  # Whoever waits for the lock goes next.

    def _collect_requests(self, wait: float | None) -> None:
        """Empty the queue, waiting so long for its first request, and forget those that nobody waits for."""
        try:
            while request := self._queue.get(timeout=wait):
                self._unanswered.append(request)
                wait = 0
            self._closing = True
        except Empty:
            pass
        self._unanswered = [request for request in self._unanswered if not request.is_abandoned()]

    def _serve(self, writer: "Writer") -> None:
        """Answer requests until none has come for a while, or another writer wants a turn."""
        linger_until = 0.0
        while True:
            if self._unanswered:
                self._answer_requests(writer)
                linger_until = time.monotonic() + _LINGER_SECONDS
            if self._closing or time.monotonic() >= linger_until or writer.is_wanted():
                return
            self._collect_requests(wait=_IDLE_POLL_SECONDS)

    def _answer_requests(self, writer: "Writer") -> None:
        self._unanswered = [request for request in self._unanswered if request.answers.set_running_or_notify_cancel()]
        items = [item for request in self._unanswered for item in request.items]
        offsets = iter(writer.add(items))

        # The commit also holds the outcomes of transfers, which nobody asked for.
        committed: list[Answer] = []
        if commit := writer.commit():
            committed += map(decode_outcome, commit.outcomes)
            committed += map(decode_dead_letter, commit.dead_letters)
        by_offset = {answer.offset: answer for answer in committed}

        for request in self._unanswered:
            if not request.chore:
                request.answers.set_result([by_offset[next(offsets)] for _ in request.items])
        # Last, so that senders do not wait for them, and a chore finds everything committed.
        for request in self._unanswered:
            if request.chore:
                request.answers.set_result(request.chore(writer))
        self._unanswered = []

    def _fail_requests(self, error: Exception) -> None:
        for request in self._unanswered:
            answers = request.answers
            # A future is safe from its caller's cancellation only once it is running.
            if not answers.done() and (answers.running() or answers.set_running_or_notify_cancel()):
                answers.set_exception(error)
        self._unanswered = []


async def _within(timeout: float, answer: Future[T]) -> T:
    try:
        async with asyncio.timeout(timeout):
            return await asyncio.wrap_future(answer)
    except TimeoutError:
        cause = f"the log did not answer in {timeout:g} seconds: is another grosz writing it?"
        raise TimedOut(f"{cause} {SAFE_TO_REPEAT}") from None
