"""A worker's work: batches from Kafka to the fold agent, and replies at once."""

import asyncio
import contextlib
import time

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, ConsumerRecord

from streams.kafka.agents import Inbox, TaskGuard
from streams.kafka.connection import TRANSACTION_SECONDS
from streams.kafka.consume import fetch
from streams.kafka.worker.backlog import Turns
from streams.kafka.worker.commits import CommitScheduler
from streams.kafka.worker.context import WorkerContext
from streams.kafka.worker.health import report_health
from streams.kafka.worker.holdings import Holdings
from streams.kafka.worker.membership import Membership
from streams.kafka.worker.partition import AssignedPartition
from streams.kafka.worker.replies import ReplySender
from streams.kafka.worker.ticks import Ticker

BATCH_RECORDS = 1_024
"""Folded between two turns of the event loop, which replies, commits and heartbeats wait for."""
_SLICE_RECORDS = 128
_SLOW_SLICE_SECONDS = 0.05

Batch = list[tuple[AssignedPartition, list[ConsumerRecord]]]
"""What one fetch brought, by partition."""


class Worker:
    """What the agents and timers of `streams.app.run_worker_app` call."""

    def __init__(
        self,
        context: WorkerContext,
        consumer: AIOKafkaConsumer,
        producer: AIOKafkaProducer,
        batches: Inbox[Batch],
        commit_requests: Inbox[AssignedPartition],
        guard: TaskGuard,
    ) -> None:
        self._context = context
        self._consumer = consumer
        self._batches = batches
        self._guard = guard
        self._holdings = Holdings(context, consumer, guard, self._flush)
        self._partitions = self._holdings.partitions
        self._replies = ReplySender(producer, context.catalog_topic.topics.replies, context.metrics, context.monitor)
        self._turns = Turns()
        self.membership = Membership(context, self._holdings)
        self.commits = CommitScheduler(self._partitions, commit_requests, self._replies)
        self.ticker = Ticker(producer, context.metrics, context.monitor)

    async def consume_until(self, stop: asyncio.Event) -> None:
        """Join the group and feed the fold agent. When `stop` is set, hand over the partitions and commit the rest."""
        self._assign_all_paused()
        self._guard.spawn(self._consume())
        self._guard.spawn(self.membership.attend())
        await stop.wait()
        await self.membership.hand_over()
        await self._flush(list(self._partitions.values()))
        await self.commit_group_offsets()
        await self._holdings.close()

    def _assign_all_paused(self) -> None:
        """A new assignment would drop what is fetched, so the consumer has every partition, and ours are resumed."""
        topics = self._context.catalog_topic.topics
        sources = topics.all_of(topics.events)
        self._consumer.assign(sources)
        for source in sources:
            self._consumer.pause(source)
            self._consumer.seek(source, 0)

    async def _consume(self) -> None:
        while True:
            caught_up = self.caught_up_partitions()
            if len(caught_up) == len(self._partitions):
                await self._fetch_and_fold([], wait_ms=100)
            else:
                await self._consume_behind_backlog(caught_up)

    async def _consume_behind_backlog(self, caught_up: list[AssignedPartition]) -> None:
        # Asked for apart, since aiokafka would give all that it holds of a backlog first.
        if caught_up:
            await self._fetch_and_fold(caught_up, wait_ms=0)
        readable = self.caught_up_partitions()
        if in_turn := self._turns.current(self._partitions.values()):
            readable.append(in_turn)
        if readable:
            await self._fetch_and_fold(readable, wait_ms=20)
        else:
            await asyncio.sleep(0.02)

    def caught_up_partitions(self) -> list[AssignedPartition]:
        """Those that are not behind a backlog."""
        self._note_log_ends()
        return [partition for partition in self._partitions.values() if partition.is_caught_up]

    def _note_log_ends(self) -> None:
        for partition in self._partitions.values():
            source = partition.source
            partition.note_log_end(
                self._consumer.last_stable_offset(source) or 0, self._consumer.highwater(source) or 0
            )

    async def _fetch_and_fold(self, partitions: list[AssignedPartition], wait_ms: int) -> None:
        """Have the fold agent fold one batch of these partitions, or of any if none is named."""
        sources = [partition.source for partition in partitions]
        fetched = await fetch(self._consumer, *sources, timeout_ms=wait_ms, max_records=BATCH_RECORDS)
        if fetched:
            batch = [(self._partitions[source.partition], records) for source, records in fetched.items()]
            await self._batches.put(batch)
            await self._batches.drained()
        # Everything that the consumer has passed is folded now, and `position` returns without waiting.
        for partition in list(self._partitions.values()):
            partition.skip_transaction_markers(await self._consumer.position(partition.source))
        await self.commits.wait_for_room()

    async def fold(self, batch: Batch) -> None:
        """The fold agent's work on one batch. It goes in slices, so that no reply waits for the whole of it."""
        for partition, records in batch:
            for start in range(0, len(records), _SLICE_RECORDS):
                await self._fold_slice(partition, records[start : start + _SLICE_RECORDS])

    async def _fold_slice(self, partition: AssignedPartition, records: list[ConsumerRecord]) -> None:
        began = time.monotonic()
        for reply in await partition.fold(records):
            await self._replies.send(partition.number, reply)
        await self.commits.request_if_full(partition)
        # One tick may fire years of timers. Without a pause, a batch of those would outlast the group's session.
        seconds = time.monotonic() - began
        if seconds > _SLOW_SLICE_SECONDS:
            await asyncio.sleep(min(seconds / 10, 0.2))

    async def _flush(self, partitions: list[AssignedPartition]) -> None:
        """Stop folding these, and commit what is folded. If that takes too long, the next owner folds it again."""
        for partition in partitions:
            partition.stop_folding()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(TRANSACTION_SECONDS):
                await self.commits.flush(partitions)

    def report_health(self) -> None:
        self._note_log_ends()
        report_health(self._context, self._holdings, self.membership.has_joined)

    async def commit_group_offsets(self) -> None:
        offsets = {partition.source: partition.committed.offset for partition in self._partitions.values()}
        await self.membership.commit_offsets(offsets)
