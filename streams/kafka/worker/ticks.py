"""Publishing a tick for each idle account whose timer is due."""

import time
from collections.abc import Iterable
from typing import NamedTuple

from aiokafka import AIOKafkaProducer
from aiokafka.errors import KafkaError

from accounts.events import Event, encode_event
from projections.storage.sqlite import explaining_faults
from streams.clock import MAX_AHEAD_SECONDS
from streams.kafka import produce
from streams.kafka.connection import describe
from streams.kafka.monitoring import Monitor
from streams.kafka.worker.metrics import WorkerMetrics
from streams.kafka.worker.partition import AssignedPartition
from streams.ticks import IDLE_SECONDS, due_ticks
from tariff_catalog.times import MINUTE

_LOST_AFTER_SECONDS = 60
_TRIAL_EVERY_SECONDS = 10 * MINUTE


class _SentTicks(NamedTuple):
    end_offset: int
    sent_at: float


class Ticker:
    """A tick is an ordinary event: it goes into the log, and comes back to the fold like any other."""

    def __init__(self, producer: AIOKafkaProducer, metrics: WorkerMetrics, monitor: Monitor) -> None:
        self._producer = producer
        self._metrics = metrics
        self._monitor = monitor
        self._next_check_at: dict[int, float] = {}
        self._next_trial_at: dict[int, float] = {}
        self._last_sent: dict[int, _SentTicks] = {}

    async def tick_due_accounts(self, caught_up: Iterable[AssignedPartition]) -> None:
        """Tick one partition: of those with accounts due a minute ago or more, the one that has waited longest."""
        now = time.monotonic()
        for partition in sorted(caught_up, key=self._next_check):
            if self._next_check(partition) > now or self._has_uncommitted_ticks(partition, now):
                continue
            with explaining_faults(partition.state_reader.path):
                ticks = due_ticks(partition.state_reader.db, partition.number)
            if ticks := self._on_time_for_the_broker(partition, ticks, now):
                self._next_check_at[partition.number] = now
                await self._publish(partition, ticks)
                return
            self._next_check_at[partition.number] = now + IDLE_SECONDS

    def _on_time_for_the_broker(self, partition: AssignedPartition, ticks: list[Event], now: float) -> list[Event]:
        """A tick that is too far ahead of the broker's clock would be a dead letter, and be due again at once.

        The partition's last record tells that clock. If it seems slow, the partition may only be idle: one tick tries.
        """
        on_time = [tick for tick in ticks if tick.at <= partition.committed.received + MAX_AHEAD_SECONDS]
        if on_time or not ticks or now < self._next_trial_at.get(partition.number, 0):
            return on_time
        self._next_trial_at[partition.number] = now + _TRIAL_EVERY_SECONDS
        return ticks[:1]

    def _next_check(self, partition: AssignedPartition) -> float:
        return self._next_check_at.get(partition.number, 0)

    def _has_uncommitted_ticks(self, partition: AssignedPartition, now: float) -> bool:
        """Until its last ticks are committed, the cache still shows their accounts as due."""
        sent = self._last_sent.get(partition.number)
        if sent is None:
            return False
        return partition.committed.offset < sent.end_offset and now - sent.sent_at < _LOST_AFTER_SECONDS

    async def _publish(self, partition: AssignedPartition, ticks: list[Event]) -> None:
        messages = [(tick.msisdn.encode(), encode_event(tick), ()) for tick in ticks]
        # A tick that is lost is still due, and one sent twice is a duplicate.
        try:
            offsets = await produce.send(self._producer, partition.source.topic, partition.number, messages)
        except KafkaError as error:
            if not error.retriable:
                self._monitor.warn("ticks_refused", f"Idle accounts cannot be ticked: {describe(error)}")
        else:
            self._monitor.warn("ticks_refused", None)
            self._last_sent[partition.number] = _SentTicks(end_offset=offsets[-1].stop, sent_at=time.monotonic())
            self._metrics.ticks.inc(len(ticks))
