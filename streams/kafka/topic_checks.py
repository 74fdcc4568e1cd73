"""The watch's checks of the topics: whoever runs Kafka can change them at any time."""

from collections import defaultdict

from aiokafka.admin import AIOKafkaAdminClient

from streams.kafka.admin import START, TopicSettings, offsets_of, settings_of
from streams.kafka.catalog_topic import CatalogTopic
from streams.kafka.topic_settings import (
    SAFE_COPIES,
    SETTINGS,
    SIZE_LIMIT,
    essential_changes,
    expected_start,
    is_below,
    mending_command,
    would_lose_records,
)
from streams.kafka.topics import layouts_by_kind, lost_kinds

_SAFE_IN_SYNC = 2


async def check_records_kept(catalog_topic: CatalogTopic, admin: AIOKafkaAdminClient) -> str | None:
    """It compares with where a topic must start, not with the last look, so a restart does not end the alarm."""
    prefix = catalog_topic.topics.prefix
    layouts = await layouts_by_kind(admin, prefix)
    losses = [f"all of {prefix}.{kind}" for kind in lost_kinds(layouts)]
    expected = {layout.name: start for kind, layout in layouts.items() if (start := expected_start(kind)) is not None}
    starts = await offsets_of(admin, [layout for layout in layouts.values() if layout.name in expected], START)
    moved = defaultdict(list)
    for source, start in sorted(starts.items()):
        if start > expected[source.topic]:
            moved[source.topic].append(f"partition {source.partition} starts at offset {start}")
    for name, (first, *others) in moved.items():
        losses.append(f"the start of {name} ({first}{f', and {len(others)} more have moved' if others else ''})")
    if not losses:
        return None
    return (
        f"Kafka has deleted {' and '.join(losses)}. Audits and restores need those records. "
        "Keep every --data, stop the deleting, and restore a backup: see docs/kafka.md"
    )


async def check_retention(catalog_topic: CatalogTopic, admin: AIOKafkaAdminClient) -> str | None:
    faults = [
        would_lose_records(catalog_topic.settings.broker, name, changes)
        for kind, name, settings in await _described(catalog_topic, admin)
        if (changes := essential_changes(kind, settings))
    ]
    return f"Act now: {' ; '.join(faults)}" if faults else None


async def check_size_limits(catalog_topic: CatalogTopic, admin: AIOKafkaAdminClient) -> str | None:
    commands = [
        mending_command(catalog_topic.settings.broker, name, {SIZE_LIMIT: SETTINGS[kind][SIZE_LIMIT]})
        for kind, name, settings in await _described(catalog_topic, admin)
        if is_below(settings, SIZE_LIMIT, SETTINGS[kind][SIZE_LIMIT])
    ]
    if not commands:
        return None
    return f"Kafka would refuse a large record, which stops its partition. Raise the limit with: {' ; '.join(commands)}"


async def check_copies(catalog_topic: CatalogTopic, admin: AIOKafkaAdminClient) -> str | None:
    """Whoever gives --replication has chosen that many."""
    wanted = catalog_topic.settings.replication or SAFE_COPIES
    layouts = await layouts_by_kind(admin, catalog_topic.topics.prefix)
    kept = [layout for kind, layout in layouts.items() if expected_start(kind) is not None]
    described = await settings_of(admin, [layout.name for layout in kept])
    for layout in kept:
        if layout.copies < wanted:
            return (
                f"{layout.name} has too few copies: {layout.copies} of {wanted}. Add brokers and copies "
                f"(kafka-reassign-partitions.sh), or accept the risk with --replication {layout.copies}"
            )
    for layout in kept:
        if changes := _unsafe(described[layout.name], layout.copies):
            command = mending_command(catalog_topic.settings.broker, layout.name, changes)
            return f"{layout.name} may lose acknowledged records with one broker. Mend it with: {command}"
    for layout in kept:
        if layout.copies_in_sync < wanted:
            return f"{layout.name} has too few copies in sync: {layout.copies_in_sync} of {wanted}. See to the brokers"
    return None


def _unsafe(settings: TopicSettings, copies: int) -> dict[str, str]:
    """The changes without which one copy may be all that a record has."""
    changes = {}
    if copies >= SAFE_COPIES and is_below(settings, "min.insync.replicas", str(_SAFE_IN_SYNC)):
        changes["min.insync.replicas"] = str(_SAFE_IN_SYNC)
    if settings.in_force.get("unclean.leader.election.enable") == "true":
        changes["unclean.leader.election.enable"] = "false"
    return changes


async def _described(catalog_topic: CatalogTopic, admin: AIOKafkaAdminClient) -> list[tuple[str, str, TopicSettings]]:
    """The kind, name and settings of each topic that exists."""
    layouts = await layouts_by_kind(admin, catalog_topic.topics.prefix)
    described = await settings_of(admin, [layout.name for layout in layouts.values()])
    return [(kind, layout.name, described[layout.name]) for kind, layout in layouts.items()]
