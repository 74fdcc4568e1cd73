"""A worker's place in its group: when it calls for a round of sharing, and how it leaves.

aiokafka stops a consumer's fetching for the whole of a round, and a round waits for every dead member's session to
end. So the consumer that is in the group reads no records, and the one that reads them is in no group. Folding goes on
through any round. That is safe, since it is fencing, and not the group, that keeps a partition to one writer.
"""

import asyncio
import contextlib
import logging
import socket
import time
from collections.abc import Iterable

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, TopicPartition
from aiokafka.errors import InconsistentGroupProtocolError, KafkaError

from streams.kafka.connection import new_consumer
from streams.kafka.worker.assignor import Assignor
from streams.kafka.worker.context import WorkerContext
from streams.kafka.worker.engines import OtherEngine
from streams.kafka.worker.holdings import Holdings
from streams.kafka.worker.sharing import Report, Share

logger = logging.getLogger("grosz")

CHECK_EVERY_SECONDS = 0.1
_HEARTBEAT_SECONDS = 0.25
"""A worker hears of a round, and so of another's death, at its next heartbeat."""
_BETWEEN_NEWS_SECONDS = 1
_ROUND_SECONDS = 2
"""What a round may take, on top of waiting for a dead member."""


class Membership(ConsumerRebalanceListener):  # type: ignore[misc]
    """Start its `consumer`, and then keep `attend` running."""

    def __init__(self, context: WorkerContext, holdings: Holdings) -> None:
        self.has_joined = False
        self._context = context
        self._holdings = holdings
        self._topics = context.catalog_topic.topics
        self._is_leaving = False
        self._last_report = Report()
        self._reported_at = 0.0
        self._committed_offsets: dict[TopicPartition, int] = {}
        session_seconds = context.options.session_timeout
        self.consumer: AIOKafkaConsumer = new_consumer(
            context.catalog_topic.settings,
            group_id=self._topics.group,
            partition_assignment_strategy=[Assignor(self._topics, self._report, self._take)],
            session_timeout_ms=int(1000 * session_seconds),
            heartbeat_interval_ms=int(1000 * min(_HEARTBEAT_SECONDS, session_seconds / 4)),
            rebalance_timeout_ms=30_000,
        )

    async def attend(self) -> None:
        """Join the group, and stay in it. aiokafka hands over the group's errors only to one who polls."""
        other_engine = OtherEngine(self._topics.group)
        self.consumer.subscribe([self._topics.events], listener=self)
        while True:
            try:
                await self.consumer.getmany(timeout_ms=100)
            except InconsistentGroupProtocolError:
                self._holdings.take(Share())
                await other_engine.wait_or_refuse()  # aiokafka tries to join again once we have taken its error.

    async def on_partitions_revoked(self, revoked: Iterable[TopicPartition]) -> None:
        """A round begins. An heir must not get a partition before we have committed it and let it go."""
        await self._holdings.settled()

    def on_partitions_assigned(self, assigned: Iterable[TopicPartition]) -> None:
        """Not a coroutine: aiokafka would fetch during an `await`."""
        for source in assigned:
            self.consumer.pause(source)
            self.consumer.seek(source, 0)

    def _report(self) -> Report:
        share = self._holdings.share
        self._reported_at = time.monotonic()
        self._last_report = Report(
            owned={*share.folds, *share.inherits},
            restoring=set(self._holdings.restoring),
            following=set(share.follows),
            copied={number: self._context.lags.copied(number) for number in range(self._topics.partitions)},
            warm=self._context.lags.warm(),
            is_leaving=self._is_leaving,
            standbys=self._context.options.standbys,
            host=socket.gethostname(),
        )
        return self._last_report

    def _take(self, share: Share) -> None:
        self.has_joined = True
        self._holdings.take(share)
        if share.is_interim:
            self._call_round()

    def call_round_if_needed(self) -> None:
        """aiokafka forgets a call that is made during a round, so this is asked again and again."""
        if not self.has_joined:
            return
        has_news = self._is_leaving != self._last_report.is_leaving or self._holdings.awaits_round
        if time.monotonic() - self._reported_at > _BETWEEN_NEWS_SECONDS:
            warmed_or_cooled = self._context.lags.warm() ^ self._last_report.warm
            has_news |= not warmed_or_cooled.isdisjoint(self._holdings.share.follows)
        if has_news:
            self._call_round()

    def _call_round(self) -> None:
        self.consumer._coordinator.request_rejoin()

    async def hand_over(self) -> None:
        """Go on folding until the others have taken every partition, unless there are none or they take too long."""
        self._is_leaving = True
        holdings = self._holdings
        options = self._context.options
        try:
            async with asyncio.timeout(options.handover_timeout):
                if self._has_what_heirs_could_take():
                    # Without a broker no round ends, and there is no one to wait for.
                    await asyncio.wait_for(holdings.next_share(), options.session_timeout + _ROUND_SECONDS)
                if self._has_what_heirs_could_take():
                    logger.info("Waiting up to %g seconds for others to catch up", options.handover_timeout)
                while self._has_what_heirs_could_take():
                    await holdings.next_share()
        except TimeoutError:
            logger.warning("Leaving before another worker is ready for partitions %s", holdings.share.folds)
        await holdings.settled()

    def _has_what_heirs_could_take(self) -> bool:
        share = self._holdings.share
        return bool(share.folds) and share.has_heirs

    async def commit_offsets(self, offsets: dict[TopicPartition, int]) -> None:
        """Only so that ordinary lag monitors work. Our own position is the truth, and these offsets are never read."""
        assigned = self.consumer.assignment()
        offsets = {source: offset for source, offset in offsets.items() if source in assigned}
        if offsets and offsets != self._committed_offsets:
            with contextlib.suppress(KafkaError, TimeoutError):
                await asyncio.wait_for(self.consumer.commit(offsets), 2)
                self._committed_offsets = offsets
