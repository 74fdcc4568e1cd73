"""Sending many records at once, and a commit's output as one transaction."""

import asyncio
from collections import defaultdict
from collections.abc import Awaitable, Iterable, Sequence
from itertools import repeat
from typing import Any, TypeVar

from aiokafka import AIOKafkaProducer

from projections.storage.commits import encode
from streams.kafka.consume import POSITION_KEY
from streams.kafka.refusals import writing_to
from streams.kafka.topics import Topics
from streams.partition import Output
from streams.records import CORRELATION_ID, Headers, Outgoing

T = TypeVar("T")

Message = tuple[bytes | None, bytes, Headers]
"""Key, value and headers."""

_MOST_HEADER_BYTES = 64 * 1024
_HEADER_OVERHEAD_BYTES = 8


async def send(producer: AIOKafkaProducer, topic: str, partition: int, messages: Iterable[Message]) -> list[range]:
    """Return the offsets once the broker has them all. Whole batches spare a coroutine for each record."""
    deliveries: list[tuple[Any, int]] = []

    async def dispatch(batch: Any) -> None:
        delivery = await producer.send_batch(batch, topic, partition=partition)
        deliveries.append((delivery, batch.record_count()))

    with writing_to(topic):
        batch = producer.create_batch()
        for key, value, headers in messages:
            # An empty batch takes a record of any size.
            while batch.append(timestamp=None, key=key, value=value, headers=list(headers)) is None:
                await dispatch(batch)
                batch = producer.create_batch()
        if batch.record_count():
            await dispatch(batch)
        offsets = []
        for delivery, count in deliveries:
            first = (await delivery).offset
            offsets.append(range(first, first + count))
    return offsets


async def together(*works: Awaitable[T]) -> list[T]:
    """Like `gather`, but a failure also ends the others."""
    tasks = [asyncio.ensure_future(work) for work in works]
    try:
        return await asyncio.gather(*tasks)
    finally:
        for task in tasks:
            task.cancel()


async def commit(producer: AIOKafkaProducer, topics: Topics, output: Output, previous_ends: dict[str, int]) -> None:
    """Write one transaction, and note in its position where it ends.

    After a failure the producer must be dropped: starting the next one settles the transaction.
    """
    await producer.begin_transaction()
    await send_output(producer, topics, output, previous_ends)
    # aiokafka would commit even after a send had failed, so every one has been awaited by now.
    await producer.commit_transaction()


async def send_output(
    producer: AIOKafkaProducer, topics: Topics, output: Output, previous_ends: dict[str, int]
) -> None:
    """Send a commit's records. The position follows the outcomes and dead letters, since it names their offsets."""
    position = output.position
    partition = position.partition
    outcome_offsets, dead_letter_offsets = await together(
        send(producer, topics.outcomes, partition, _keyed(output.outcome_keys, output.commit.outcomes)),
        send(producer, topics.dead_letters, partition, [(None, letter, ()) for letter in output.commit.dead_letters]),
    )
    position.ends = {kind: end for kind, end in previous_ends.items() if kind != "accounts"} | {
        "outcomes": _end(outcome_offsets, if_empty=previous_ends.get("outcomes", 0)),
        "dead-letters": _end(dead_letter_offsets, if_empty=previous_ends.get("dead-letters", 0)),
    }
    snapshots = list(_keyed(output.snapshot_keys, output.commit.snapshots))
    snapshots.append((POSITION_KEY, encode(position), ()))
    snapshot_offsets = await send(producer, topics.accounts, partition, snapshots)
    position.ends["accounts"] = snapshot_offsets[-1].stop
    # Last, since from now until the transaction ends, the partitions that get these cannot be read past them.
    outgoing = _by_partition(topics, output.outgoing)
    await together(*(send(producer, topics.events, target, messages) for target, messages in outgoing.items()))


def _keyed(msisdns: list[str], values: list[bytes]) -> Iterable[Message]:
    """Messages without headers. `zip` and `map` run no Python code for each record."""
    return zip(map(str.encode, msisdns), values, repeat(()))


def _end(offsets: Sequence[range], if_empty: int) -> int:
    return offsets[-1].stop if offsets else if_empty


def _by_partition(topics: Topics, outgoing: list[Outgoing]) -> dict[int, list[Message]]:
    messages = defaultdict(list)
    for record in outgoing:
        assert record.msisdn, "the fold only sends events"
        message: Message = (record.msisdn.encode(), record.value, _within_bounds(record.headers))
        messages[topics.partition_of(record.msisdn)].append(message)
    return dict(messages)


def _within_bounds(headers: Headers) -> Headers:
    """A sender's headers may have filled a whole record, and then the broker would refuse it with our seal added.

    Of headers that are too large, only the seal stays, and the correlation id if that fits.
    """
    size = sum(len(name) + len(value or b"") + _HEADER_OVERHEAD_BYTES for name, value in headers)
    if size <= _MOST_HEADER_BYTES:
        return headers
    *senders_headers, seal = headers
    correlation_ids = [value for name, value in senders_headers if name == CORRELATION_ID]
    if correlation_ids and len(correlation_ids[0] or b"") <= _MOST_HEADER_BYTES:
        return [(CORRELATION_ID, correlation_ids[0]), seal]
    return [seal]
