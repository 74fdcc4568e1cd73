"""The topics of one log: their names, finding them, and making those that are missing."""

import asyncio
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

from aiokafka import TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.partitioner import murmur2

from projections.storage.errors import StoreError
from streams.kafka.admin import (
    END,
    Layout,
    administering,
    count_brokers,
    create_topic,
    layouts_of,
    offsets_of,
    settings_of,
)
from streams.kafka.adoption import adopt, partitions_wanted, require_fit
from streams.kafka.settings import KafkaSettings
from streams.kafka.topic_settings import (
    SAFE_COPIES,
    SETTINGS,
    essential_changes,
    expected_start,
    safety_for,
    would_lose_records,
)

_SINCE_FORMAT_2 = {"checkpoints"}
"""An older log is whole without these, until a writer makes them."""
_LISTING_SECONDS = 0.05
_MIGRATION = "To change the count, copy the events to a new --topic-prefix: see docs/operations.md"


@dataclass(frozen=True)
class Topics:
    """The names of one log's topics. All but the catalog have `partitions` partitions."""

    prefix: str
    partitions: int

    @property
    def events(self) -> str:
        return f"{self.prefix}.events"

    @property
    def outcomes(self) -> str:
        return f"{self.prefix}.outcomes"

    @property
    def dead_letters(self) -> str:
        return f"{self.prefix}.dead-letters"

    @property
    def accounts(self) -> str:
        return f"{self.prefix}.accounts"

    @property
    def checkpoints(self) -> str:
        return f"{self.prefix}.checkpoints"

    @property
    def replies(self) -> str:
        return f"{self.prefix}.replies"

    @property
    def catalog(self) -> str:
        return f"{self.prefix}.catalog"

    @property
    def group(self) -> str:
        """The consumer group of the workers."""
        return f"{self.prefix}.workers"

    def all_of(self, topic: str) -> list[TopicPartition]:
        """Every partition of a topic."""
        return [TopicPartition(topic, number) for number in range(self.partitions)]

    def partition_of(self, msisdn: str) -> int:
        """Where Kafka's own partitioner puts this key."""
        return _hash(msisdn) % self.partitions


@lru_cache(maxsize=1 << 17)
def _hash(msisdn: str) -> int:
    return int(murmur2(msisdn.encode())) & 0x7FFFFFFF


async def find_topics(settings: KafkaSettings) -> Topics | None:
    """The log's topics, if it has begun and has them all. This makes nothing."""
    async with administering(settings) as admin:
        layouts = await layouts_by_kind(admin, settings.topic_prefix)
        if not await _has_begun(admin, layouts):
            return None
    _check_layouts(settings, layouts)
    if SETTINGS.keys() - layouts.keys() - _SINCE_FORMAT_2:
        return None
    return Topics(settings.topic_prefix, layouts["events"].partitions)


async def make_topics(settings: KafkaSettings) -> Topics:
    """Make the topics that are missing, and check the rest."""
    async with administering(settings) as admin:
        layouts = await layouts_by_kind(admin, settings.topic_prefix)
        usual_copies = min(SAFE_COPIES, await count_brokers(admin))
        has_begun = await _has_begun(admin, layouts)
        if has_begun:
            _check_layouts(settings, layouts)
            await _check_settings(admin, settings, layouts)
        else:
            await _require_no_output(admin, settings, layouts)
            await require_fit(admin, settings, layouts, usual_copies)
        for kind in SETTINGS:
            if kind not in layouts:
                layouts[kind] = await _create(admin, settings, kind, layouts, settings.replication or usual_copies)
                if not has_begun:
                    # The broker may have made it for a sender, a moment before we asked.
                    await require_fit(admin, settings, layouts, usual_copies)
        if not has_begun:
            await adopt(admin, settings, layouts)
    return Topics(settings.topic_prefix, layouts["events"].partitions)


def no_log(settings: KafkaSettings) -> StoreError:
    """The error for a command that needs a log which has not begun."""
    return StoreError(
        f"Kafka at {settings.broker} has no log named {settings.topic_prefix}. "
        "Check --topic-prefix, or begin one with `grosz worker` or `grosz ingest`"
    )


def changed_count(topic: str, now: int, before: int) -> StoreError:
    """The error for a log to which someone has added partitions."""
    return StoreError(
        f"{topic} has {now} partitions, but the log was made with {before}, and accounts cannot move. {_MIGRATION}"
    )


async def layouts_by_kind(admin: AIOKafkaAdminClient, prefix: str) -> dict[str, Layout]:
    """For the topics of this log that exist."""
    names = {kind: f"{prefix}.{kind}" for kind in SETTINGS}
    layouts = await layouts_of(admin, names.values())
    return {kind: layouts[name] for kind, name in names.items() if name in layouts}


def lost_kinds(layouts: Mapping[str, Layout]) -> list[str]:
    """The topics that a log which has begun must have had, and whose records it needs."""
    missing = SETTINGS.keys() - layouts.keys() - _SINCE_FORMAT_2
    return sorted(kind for kind in missing if expected_start(kind) is not None)


async def _has_begun(admin: AIOKafkaAdminClient, layouts: Mapping[str, Layout]) -> bool:
    """The first record of the catalog begins a log. Topics alone do not: an administrator may have made them."""
    return "catalog" in layouts and any((await offsets_of(admin, [layouts["catalog"]], END)).values())


async def _require_no_output(
    admin: AIOKafkaAdminClient, settings: KafkaSettings, layouts: Mapping[str, Layout]
) -> None:
    """A log whose catalog was deleted looks new, and would go on under other prices and another seal."""
    if "accounts" not in layouts or not any((await offsets_of(admin, [layouts["accounts"]], END)).values()):
        return
    # Another command may have begun the log since we looked.
    if not await _has_begun(admin, await layouts_by_kind(admin, settings.topic_prefix)):
        raise _lost(settings, ["catalog"])


def _lost(settings: KafkaSettings, kinds: list[str]) -> StoreError:
    names = ", ".join(f"{settings.topic_prefix}.{kind}" for kind in kinds)
    return StoreError(f"the log {settings.topic_prefix} has lost {names}. Restore a backup: see docs/operations.md")


async def _create(
    admin: AIOKafkaAdminClient, settings: KafkaSettings, kind: str, layouts: Mapping[str, Layout], copies: int
) -> Layout:
    name = f"{settings.topic_prefix}.{kind}"
    partitions = 1 if kind == "catalog" else partitions_wanted(settings, layouts)
    await create_topic(admin, NewTopic(name, partitions, copies, topic_configs=SETTINGS[kind] | safety_for(copies)))
    # Brokers learn of a new topic a moment after it is made.
    for _ in range(int(settings.broker_timeout / _LISTING_SECONDS)):
        if listed := await layouts_of(admin, [name]):
            return listed[name]
        await asyncio.sleep(_LISTING_SECONDS)
    raise StoreError(f"Kafka has made the topic {name}, but does not list it. See to the brokers, and try again")


def _check_layouts(settings: KafkaSettings, layouts: Mapping[str, Layout]) -> None:
    """Of a log that has begun."""
    if lost := lost_kinds(layouts):
        raise _lost(settings, lost)
    events = layouts["events"]
    if settings.partitions not in (None, events.partitions):
        raise StoreError(
            f"{events.name} has {events.partitions} partitions, not {settings.partitions}. "
            f"Leave out --partitions. {_MIGRATION}"
        )
    for kind, layout in layouts.items():
        if kind != "catalog" and layout.partitions < events.partitions:
            raise changed_count(events.name, events.partitions, layout.partitions)


async def _check_settings(admin: AIOKafkaAdminClient, settings: KafkaSettings, layouts: Mapping[str, Layout]) -> None:
    """In a log that has begun, someone has changed them on purpose, and must be told."""
    described = await settings_of(admin, [layout.name for layout in layouts.values()])
    for kind, layout in layouts.items():
        if changes := essential_changes(kind, described[layout.name]):
            raise StoreError(would_lose_records(settings.broker, layout.name, changes))
