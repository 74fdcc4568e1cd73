"""Reading the output topics, and putting each commit together again. Restores, standbys and the projector do.

A commit is spread over three topics. Its last record, on the accounts topic, is a position whose `ends` say where the
commit ends on each of them.
"""

import contextlib
from bisect import bisect_left
from collections.abc import AsyncGenerator, AsyncIterator, Iterable, Iterator, Mapping
from operator import attrgetter

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition

from projections.storage.commits import Commit, Position
from projections.storage.errors import StoreError
from projections.store import Store
from streams.kafka.connection import new_consumer, started
from streams.kafka.consume import POSITION_KEY, fetch, position_in
from streams.kafka.settings import KafkaSettings
from streams.kafka.topics import Topics

_PART_RECORDS = 25_000
"""A commit with more comes in parts. After compaction, all of a partition's past looks like one commit."""
_READ_AHEAD_RECORDS = 500
_FETCH_RECORDS = 5_000
_ENDLESS = 1 << 62


class _Buffer:
    """The records of one output topic that have been read and not yet passed on."""

    def __init__(self, source: TopicPartition, start: int) -> None:
        self.source = source
        self.read_to = start
        self.records: list[ConsumerRecord] = []

    def add(self, records: list[ConsumerRecord]) -> None:
        self.records += records
        self.read_to = records[-1].offset + 1

    def pop_before(self, end: int) -> list[ConsumerRecord]:
        count = bisect_left(self.records, end, key=attrgetter("offset"))
        popped = self.records[:count]
        self.records = self.records[count:]
        return popped


class _PartitionOutput:
    """One partition's output. Its position records say how much of the other topics belongs to each commit."""

    def __init__(self, topics: Topics, start: Position, until: Position | None, bookmark: dict[str, int]) -> None:
        self._reached = start
        self._bookmark = bookmark
        """How far the parts that were passed on reach into the commit after `_reached`."""
        self._until = until
        self._positions_ahead: list[Position] = []
        """Of the commits whose last record has been read, and that are not yet passed on."""
        names = {"accounts": topics.accounts, "outcomes": topics.outcomes, "dead-letters": topics.dead_letters}
        self.buffers = {
            kind: _Buffer(TopicPartition(topic, start.partition), (start.ends | bookmark).get(kind, 0))
            for kind, topic in names.items()
        }

    @property
    def is_done(self) -> bool:
        return self._until is not None and self._reached.progress >= self._until.progress

    def first_offset(self, kind: str) -> int:
        """Where to begin reading. The last position is read again, to see whether the log agrees with our copy."""
        start = self.buffers[kind].read_to
        return max(0, start - 1) if kind == "accounts" and kind not in self._bookmark else start

    def add(self, kind: str, records: list[ConsumerRecord]) -> None:
        if kind == "accounts":
            if records[0].offset < self._reached.ends.get(kind, 0):
                self._check_start(records.pop(0))
            self._positions_ahead += [position_in(record) for record in records if record.key == POSITION_KEY]
        if records:
            self.buffers[kind].add(records)

    def _check_start(self, record: ConsumerRecord) -> None:
        """The record just before our start must be the very position that we start from."""
        if record.key != POSITION_KEY or position_in(record) != self._reached:
            raise _ahead_of_log(self._reached.partition)

    def sources_to_fetch(self) -> list[TopicPartition]:
        """The topics that the next commit still lacks, or that run low. The rest waits, compressed, in the consumer."""
        ends = self._positions_ahead[0].ends if self._positions_ahead else {"accounts": _ENDLESS}
        return [
            buffer.source
            for kind, buffer in self.buffers.items()
            if buffer.read_to < ends.get(kind, 0) or len(buffer.records) < _READ_AHEAD_RECORDS
        ]

    def pop_commit(self) -> Commit | None:
        """All the whole commits at hand, as one; or a part of a commit that is too large to wait for."""
        return self._pop_whole_commits() or self._pop_part()

    def _pop_whole_commits(self) -> Commit | None:
        start = self._reached
        while self._positions_ahead and not self.is_done and self._has_all_of(self._positions_ahead[0]):
            self._reached = self._positions_ahead.pop(0)
            if self._reached.checkpoints != start.checkpoints:
                break  # Joined with later commits, the snapshots that an audit holds it against would be dropped.
        if self._reached is start:
            return None
        return self._pop_records(self._reached.ends, self._reached)

    def _pop_part(self) -> Commit | None:
        # Until its position has come, only the snapshots before that are known to belong to the commit.
        if self._positions_ahead:
            ends = self._positions_ahead[0].ends
        else:
            ends = {"accounts": self.buffers["accounts"].read_to}
        within_commit = [
            buffer for kind, buffer in self.buffers.items() if kind in ends and buffer.read_to <= ends[kind]
        ]
        if sum(len(buffer.records) for buffer in within_commit) < _PART_RECORDS:
            return None
        return self._pop_records(ends, position=None)

    def _has_all_of(self, position: Position) -> bool:
        return all(buffer.read_to >= position.ends[kind] for kind, buffer in self.buffers.items())

    def _pop_records(self, ends: dict[str, int], position: Position | None) -> Commit:
        records = {kind: buffer.pop_before(ends.get(kind, 0)) for kind, buffer in self.buffers.items()}
        # A bookmark never passes the position, which whoever goes on from it must still read.
        records["accounts"] = [record for record in records["accounts"] if record.key != POSITION_KEY]
        popped_to = {kind: popped[-1].offset + 1 for kind, popped in records.items() if popped}
        self._bookmark = {} if position else self._bookmark | popped_to
        last_snapshots = {record.key: record.value for record in records["accounts"]}
        return Commit(
            partition=self._reached.partition,
            position=position,
            outcomes=[record.value for record in records["outcomes"]],
            dead_letters=[record.value for record in records["dead-letters"]],
            snapshots=list(last_snapshots.values()),
            bookmark=self._bookmark,
        )


class CommitReader:
    """The commits of several partitions, each partition's in order."""

    def __init__(self, consumer: AIOKafkaConsumer, outputs: list[_PartitionOutput]) -> None:
        self._consumer = consumer
        self._outputs = outputs
        self._in_mid_commit: _PartitionOutput | None = None
        """The partition that last gave only a part of a commit. No other is read until it has given the rest."""
        self._destinations: dict[TopicPartition, tuple[_PartitionOutput, str]] = {}
        for output in outputs:
            for kind, buffer in output.buffers.items():
                self._destinations[buffer.source] = (output, kind)
        consumer.assign(list(self._destinations))
        for source, (output, kind) in self._destinations.items():
            consumer.seek(source, output.first_offset(kind))

    @property
    def is_done(self) -> bool:
        return all(output.is_done for output in self._outputs)

    @contextlib.contextmanager
    def resting(self) -> Iterator[None]:
        """Ask the broker for nothing meanwhile."""
        self._consumer.pause(*self._destinations)
        yield
        self._consumer.resume(*self._destinations)

    async def lag(self) -> int:
        """About how many outcomes are committed and not yet passed on."""
        lag = 0
        for output in self._outputs:
            buffer = output.buffers["outcomes"]
            end = self._consumer.last_stable_offset(buffer.source) or 0
            unfetched = max(0, end - await self._consumer.position(buffer.source))
            lag += unfetched + len(buffer.records)
        return lag

    async def poll(self, wait_ms: int = 200) -> list[Commit]:
        """What has come, perhaps nothing. Only the last may be a part, and the rest of its commit then comes first."""
        commits: list[Commit] = []
        record_count = 0
        while True:
            outputs = self._outputs_to_read()
            for output in outputs:
                commit = output.pop_commit()
                if commit is None:
                    continue
                commits.append(commit)
                record_count += len(commit.outcomes) + len(commit.dead_letters) + len(commit.snapshots)
                self._in_mid_commit = None if commit.position else output
                if self._in_mid_commit or record_count >= _PART_RECORDS:
                    return commits
            has_fetched = await self._fetch(outputs, wait_ms=0 if commits else wait_ms)
            if not has_fetched:
                return commits

    def _outputs_to_read(self) -> list[_PartitionOutput]:
        if self._in_mid_commit:
            return [self._in_mid_commit]
        return [output for output in self._outputs if not output.is_done]

    async def _fetch(self, outputs: list[_PartitionOutput], wait_ms: int) -> bool:
        """Whether any record came."""
        sources = []
        for output in outputs:
            if not output.is_done:
                sources += output.sources_to_fetch()
        if not sources:
            return False
        fetched = await fetch(self._consumer, *sources, timeout_ms=wait_ms, max_records=_FETCH_RECORDS)
        for source, records in fetched.items():
            output, kind = self._destinations[source]
            output.add(kind, records)
        return bool(fetched)


@contextlib.asynccontextmanager
async def reading_commits(
    settings: KafkaSettings, topics: Topics, starts: Iterable[Position], until: Mapping[int, Position] | None = None
) -> AsyncIterator[CommitReader]:
    """Read these partitions from their positions on: for ever, or `until` those."""
    outputs = [_PartitionOutput(topics, start, until[start.partition] if until else None, {}) for start in starts]
    async with started(new_consumer(settings, fetch_max_wait_ms=20 if until else 100)) as consumer:
        yield CommitReader(consumer, outputs)


@contextlib.asynccontextmanager
async def reading_commits_from_bookmark(
    settings: KafkaSettings, topics: Topics, start: Position, bookmark: dict[str, int], until: Position | None
) -> AsyncIterator[CommitReader]:
    """Read one partition for a cache, which may already have a part of the commit after `start`."""
    async with started(new_consumer(settings, fetch_max_wait_ms=20)) as consumer:
        yield CommitReader(consumer, [_PartitionOutput(topics, start, until, bookmark)])


async def commits_between(
    settings: KafkaSettings, topics: Topics, starts: Iterable[Position], until: Mapping[int, Position]
) -> AsyncGenerator[list[Commit], None]:
    """Batches of the commits that lead from `starts` to `until`, as `CommitReader.poll` gives them."""
    behind = [start for start in starts if start.progress < until[start.partition].progress]
    if not behind:
        return
    async with reading_commits(settings, topics, behind, until) as reader:
        while not reader.is_done:
            if commits := await reader.poll():
                yield commits


def store_commits(store: Store, commits: list[Commit]) -> None:
    """Write one batch to SQLite. If it ends in the middle of a commit, the public file's transaction stays open.

    Nothing reads a cache that is being filled, so that keeps the part, with its bookmark.
    """
    for commit in commits:
        store.stage(commit)
    if commits and (commits[-1].position or store.private):
        store.commit()


def check_not_ahead(stored: Position, committed: Position, bookmark: dict[str, int] | None = None) -> None:
    """Refuse a SQLite file that has commits which the log does not. `stored` must have been read first."""
    has_diverged = stored.progress == committed.progress and stored.ends != committed.ends
    has_later_part = any(offset > committed.ends.get(kind, 0) for kind, offset in (bookmark or {}).items())
    if stored.progress > committed.progress or has_diverged or has_later_part:
        raise _ahead_of_log(stored.partition)


def _ahead_of_log(partition: int) -> StoreError:
    return StoreError(
        f"--data holds commits of partition {partition} that the log does not: was Kafka restored from a backup? "
        "Delete the folder, and it is made again from the log"
    )
