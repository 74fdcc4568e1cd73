"""When each partition is committed: after a time, or once enough is folded, and before it is handed over."""

import asyncio
import time
from collections.abc import Mapping

from streams.kafka.agents import Inbox
from streams.kafka.worker.backlog import TURN_SECONDS
from streams.kafka.worker.partition import AssignedPartition
from streams.kafka.worker.replies import ReplySender
from streams.waiting import is_set_within

COMMIT_SECONDS = 0.2
"""The least time for which a folded record waits for its commit."""
CHECK_EVERY_SECONDS = COMMIT_SECONDS / 4
COMMITS_A_SECOND = 10
"""Of all a worker's partitions together."""
COMMITS_A_SECOND_WHILE_REPLYING = 4
"""Each transaction takes time from replies, in the broker and the projector too."""
COMMIT_RECORDS = 60_000
MOST_UNWRITTEN_RECORDS = 75_000
MOST_AT_ONCE = 16


class CommitScheduler:
    """It puts partitions into the commit agent's inbox, and that agent calls `commit` for each."""

    def __init__(
        self, partitions: Mapping[int, AssignedPartition], requests: Inbox[AssignedPartition], replies: ReplySender
    ) -> None:
        self._partitions = partitions
        self._requests = requests
        self._replies = replies
        self._commit_ended = asyncio.Event()

    async def commit(self, partition: AssignedPartition) -> None:
        """The commit agent's work on one request."""
        await partition.commit()
        self._commit_ended.set()

    async def request_longest_due(self) -> None:
        """Ask for at most one commit, so that they do not all fall on the same replies."""
        now = time.monotonic()
        waiting = [partition for partition in self._partitions.values() if partition.needs_commit_request]
        pace = COMMITS_A_SECOND_WHILE_REPLYING if self._replies.has_sent_recently else COMMITS_A_SECOND
        paced_seconds = max(COMMIT_SECONDS, min(len(waiting) / pace, TURN_SECONDS))
        for partition in sorted(waiting, key=lambda partition: partition.pending_since):
            due_after_seconds = paced_seconds if partition.is_caught_up else TURN_SECONDS
            if now - partition.pending_since >= due_after_seconds:
                await self._request(partition)
                return

    async def request_if_full(self, partition: AssignedPartition) -> None:
        """Ask for a commit without waiting for its time, if enough is folded."""
        # A commit may have failed for being too large to cross a slow link in a transaction's time.
        if partition.pending_weight >= COMMIT_RECORDS // 2**partition.setbacks:
            await self._request(partition)

    async def wait_for_room(self) -> None:
        """Hold up fetching while too much is unwritten, which bounds a worker's memory."""
        while sum(partition.unwritten_weight for partition in self._partitions.values()) >= MOST_UNWRITTEN_RECORDS:
            await self._request_and_wait(list(self._partitions.values()))

    async def flush(self, partitions: list[AssignedPartition]) -> None:
        """Wait until all that these have folded is committed, or they are dropped."""
        while unwritten := [held for held in self._partitions.values() if held in partitions and held.unwritten_weight]:
            await self._request_and_wait(unwritten)

    async def _request_and_wait(self, partitions: list[AssignedPartition]) -> None:
        """Ask for their commits, and wait a little for one to end."""
        self._commit_ended.clear()
        for partition in partitions:
            await self._request(partition)
        await is_set_within(self._commit_ended, 0.1)

    async def _request(self, partition: AssignedPartition) -> None:
        if partition.needs_commit_request:
            partition.note_commit_requested()
            await self._requests.put(partition)
