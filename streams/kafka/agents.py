"""The Faust app, set up for agents on channels of batches."""

import asyncio
import contextlib
import logging
from collections.abc import Awaitable, Callable
from typing import Any, Generic, TypeVar

import faust
from faust.app.base import BootStrategy

T = TypeVar("T")

for _library in ("faust", "mode"):
    logging.getLogger(_library).addHandler(logging.NullHandler())


class _ChannelsOnly(BootStrategy):
    enable_kafka = False
    enable_web = False
    enable_sensors = False


class _App(faust.App):
    BootStrategy = _ChannelsOnly

    def _create_directories(self) -> None:
        """Faust would make a folder for tables in the working directory, and we have no tables."""


class Inbox(Generic[T]):
    """The channel of one agent."""

    def __init__(self, channel: Any) -> None:
        self._channel = channel
        self._waiting = 0
        self._handled = asyncio.Event()

    async def put(self, item: T) -> None:
        self._waiting += 1
        await self._channel.put(item)

    def item_handled(self) -> None:
        self._waiting -= 1
        self._handled.set()

    async def drained(self, down_to: int = 0) -> None:
        while self._waiting > down_to:
            self._handled.clear()
            await self._handled.wait()


class Agents:
    """Agents, timers and tasks that fail together.

    Faust restarts an agent that raises and skips its input, which would lose a charge. Here the first
    exception ends `run` instead.
    """

    def __init__(self, name: str) -> None:
        loop = asyncio.get_running_loop()
        self._app = _App(name, web_enabled=False, loop=loop)
        self._failure: asyncio.Future[None] = loop.create_future()
        self._tasks: set[asyncio.Task[None]] = set()

    def agent(self, name: str, handle: Callable[[T], Awaitable[None]], concurrency: int = 1) -> Inbox[T]:
        channel = self._app.channel()
        inbox: Inbox[T] = Inbox(channel)

        async def agent(stream: Any) -> None:
            async for item in stream:
                await self._guarded(handle(item))
                inbox.item_handled()

        self._app.agent(channel, name=name, concurrency=concurrency)(agent)
        return inbox

    def timer(self, seconds: float, fire: Callable[[], Awaitable[None]]) -> None:
        async def timer() -> None:
            await self._guarded(fire())

        self._app.timer(seconds, name=fire.__name__, traced=False)(timer)

    def spawn(self, work: Awaitable[None]) -> asyncio.Task[None]:
        task = asyncio.create_task(self._guarded(work))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    def fail(self, error: Exception) -> None:
        if not self._failure.done():
            self._failure.set_exception(error)

    async def _guarded(self, work: Awaitable[None]) -> None:
        try:
            await work
        except Exception as error:
            self.fail(error)
            await asyncio.Future()  # Take no more input: the process is on its way out.

    async def run(self, main: Callable[[], Awaitable[None]]) -> None:
        """Start the agents, and stop them when `main` returns or anything fails."""
        self._app.finalize()
        await self._app.start()
        self._app.flow_control.resume()
        try:
            await asyncio.wait([self.spawn(main()), self._failure], return_when=asyncio.FIRST_COMPLETED)
            if self._failure.done():
                self._failure.result()
        finally:
            for task in list(self._tasks):
                task.cancel()
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._app.stop(), 2)


async def wait_for(event: asyncio.Event, seconds: float) -> bool:
    """Whether the event was set in that time."""
    with contextlib.suppress(TimeoutError):
        await asyncio.wait_for(event.wait(), seconds)
    return event.is_set()
