"""The Faust app: the agents and timers that `grosz worker`, `grosz project` and `grosz serve` run.

    grosz.events ─▶ fold ─▶ commit ═▶ grosz.outcomes, grosz.accounts ─▶ project ─▶ grosz.db

The agents read channels of batches, not topics of events. A Faust stream takes a turn of its own for each item, which
is too slow for single events, and each partition needs a transactional producer of its own to fence its last owner.
So aiokafka moves the records, and one item of a channel is all that one fetch brought.

State is no Faust Table. A Table is far slower and, even with `exactly_once`, loses updates on `kill -9`. Here accounts,
outcomes and the position in the log are written in one Kafka transaction, and SQLite is a cache of that.

This is the only module that imports Faust, which is slow to import, and only the services import this one.
"""

# Faust's `timer` has no types.
# mypy: allow-untyped-decorators

import asyncio
import contextlib
from collections.abc import Awaitable, Callable

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer

from projections.storage.commits import Commit
from streams import ticks
from streams.kafka.agents import Inbox, TaskGuard
from streams.kafka.connection import started
from streams.kafka.faust_environment import ENV_PREFIX, foreign_settings_hidden, prefixed_variables
from streams.kafka.projector_loop import Projector
from streams.kafka.worker import cache_lags, commits, membership
from streams.kafka.worker.context import WorkerContext
from streams.kafka.worker.loop import Batch, Worker
from streams.kafka.worker.partition import AssignedPartition

with foreign_settings_hidden():
    import faust
    from faust.app.base import BootStrategy


async def run_worker_app(
    context: WorkerContext, consumer: AIOKafkaConsumer, producer: AIOKafkaProducer, stop: asyncio.Event
) -> None:
    """Charge the events of this worker's partitions until `stop` is set."""
    app = App("grosz-worker")
    batches = Inbox[Batch](app.channel())
    commit_requests = Inbox[AssignedPartition](app.channel())
    worker = Worker(context, consumer, producer, batches, commit_requests, app.guard)

    @app.agent(batches.channel)
    async def fold(stream: faust.StreamT[Batch]) -> None:
        async for batch in stream:
            await worker.fold(batch)
            batches.task_done()

    @app.agent(commit_requests.channel, concurrency=commits.MOST_AT_ONCE)
    async def commit(stream: faust.StreamT[AssignedPartition]) -> None:
        async for partition in stream:
            await worker.commits.commit(partition)
            commit_requests.task_done()

    @app.timer(commits.CHECK_EVERY_SECONDS, traced=False)
    async def request_commits() -> None:
        await worker.commits.request_longest_due()

    @app.timer(ticks.EVERY_SECONDS, traced=False)
    async def tick() -> None:
        await worker.ticker.tick_due_accounts(worker.caught_up_partitions())

    @app.timer(cache_lags.MEASURE_EVERY_SECONDS, traced=False)
    async def measure_cache_lags() -> None:
        await context.lags.measure()

    @app.timer(membership.CHECK_EVERY_SECONDS, traced=False)
    async def call_round() -> None:
        worker.membership.call_round_if_needed()

    @app.timer(0.5, traced=False)
    async def report_health() -> None:
        worker.report_health()

    @app.timer(1, traced=False)
    async def commit_group_offsets() -> None:
        await worker.commit_group_offsets()

    async with started(worker.membership.consumer):
        await app.run_during(lambda: worker.consume_until(stop))


async def run_projector_app(projector: Projector, stop: asyncio.Event) -> None:
    """Copy what the workers commit into the public SQLite file until `stop` is set."""
    app = App("grosz-project")
    batches = Inbox[list[Commit]](app.channel())

    @app.agent(batches.channel)
    async def project(stream: faust.StreamT[list[Commit]]) -> None:
        async for batch in stream:
            await projector.write(batch)
            batches.task_done()

    await app.run_during(lambda: projector.consume_until(stop, batches))


class ChannelsOnly(BootStrategy):
    enable_kafka = False
    enable_web = False
    enable_sensors = False


class App(faust.App):
    """A Faust app on channels alone, which the first exception of an agent or a timer ends."""

    BootStrategy = ChannelsOnly

    def __init__(self, name: str) -> None:
        loop = asyncio.get_running_loop()
        super().__init__(name, env_prefix=ENV_PREFIX, env=prefixed_variables(), web_enabled=False, loop=loop)
        self.guard = TaskGuard()

    async def run_during(self, main: Callable[[], Awaitable[None]]) -> None:
        """Start the agents and timers, and stop them when `main` returns or anything fails."""
        self.finalize()
        await self.start()
        self.flow_control.resume()  # Faust would do so after a rebalance, and until then nothing flows.
        try:
            await self.guard.run(main())
        finally:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self.stop(), 2)

    async def _on_agent_error(self, agent: object, exc: BaseException) -> None:
        """Faust would restart the agent and skip its input, which would lose a charge."""
        await self.guard.fail_and_halt(exc)

    async def crash(self, reason: BaseException) -> None:
        """Faust calls this when a timer raises."""
        self.guard.fail(reason)

    def _create_directories(self) -> None:
        """Faust would make a folder for tables in the working directory, and we have no tables."""

    def _init_fixups(self) -> list[faust.types.FixupT]:
        """Faust would load Django, or warn of its absence, whenever DJANGO_SETTINGS_MODULE is set."""
        return []
