"""Topics that are there before their log begins: an administrator made them, or the broker did for an early client."""

from collections.abc import Mapping

from aiokafka.admin import AIOKafkaAdminClient

from projections.storage.errors import StoreError
from streams.kafka.admin import START, Layout, TopicSettings, offsets_of, replace_settings, settings_of
from streams.kafka.settings import DEFAULT_PARTITIONS, KafkaSettings
from streams.kafka.topic_settings import (
    SETTINGS,
    SIZE_LIMIT,
    essential_changes,
    expected_start,
    is_below,
    safety_for,
    would_lose_records,
)

_FLOORS = (SIZE_LIMIT, "min.insync.replicas")
"""A broker's default that is higher than ours is as good."""


def partitions_wanted(settings: KafkaSettings, layouts: Mapping[str, Layout]) -> int:
    """The events topic settles the count, also when two commands make a log at once."""
    return layouts["events"].partitions if "events" in layouts else settings.partitions or DEFAULT_PARTITIONS


async def require_fit(
    admin: AIOKafkaAdminClient, settings: KafkaSettings, layouts: Mapping[str, Layout], usual_copies: int
) -> None:
    """Refuse a topic that is not what the flags ask for or, without flags, falls short by nobody's choice.

    It changes nothing: a topic that we had set something on would look chosen the next time.
    """
    described = await settings_of(admin, [layout.name for layout in layouts.values()])
    for kind, layout in layouts.items():
        # A broker that makes a topic by itself sets nothing on it.
        is_deliberate = bool(described[layout.name].own)
        if kind == "events":
            _require_events_count(settings, layout, is_deliberate)
        elif kind != "catalog" and layout.partitions < (wanted := partitions_wanted(settings, layouts)):
            raise _misfit(layout, f"a partition count of {layout.partitions}", wanted, _grow(settings, layout, wanted))
        if not _fits(layout.copies, settings.replication, usual_copies, is_deliberate):
            remedy = f"Change it with kafka-reassign-partitions.sh, or accept it with --replication {layout.copies}"
            wanted = settings.replication or usual_copies
            raise _misfit(layout, f"a replication factor of {layout.copies}", wanted, remedy)


def _fits(found: int, asked: int | None, usual: int, is_deliberate: bool) -> bool:
    return found == asked if asked else is_deliberate or found >= usual


def _require_events_count(settings: KafkaSettings, layout: Layout, is_deliberate: bool) -> None:
    count = layout.partitions
    if _fits(count, settings.partitions, DEFAULT_PARTITIONS, is_deliberate):
        return
    wanted = settings.partitions or DEFAULT_PARTITIONS
    remedy = f"Accept that count for good with --partitions {count}"
    if count < wanted:
        remedy = f"{_grow(settings, layout, wanted)}. Or accept that count for good with --partitions {count}"
    raise _misfit(layout, f"a partition count of {count}", wanted, remedy)


def _grow(settings: KafkaSettings, layout: Layout, partitions: int) -> str:
    command = f"kafka-topics.sh --bootstrap-server {settings.broker} --alter --topic {layout.name}"
    return f"Until the log begins, partitions can be added and no record is lost: `{command} --partitions {partitions}`"


def _misfit(layout: Layout, found: str, wanted: int, remedy: str) -> StoreError:
    return StoreError(
        f"{layout.name} is there already, with {found} where the new log needs {wanted}. "
        f"The broker may have made it for a client that came first. {remedy}. "
        "Do so before the topic's retention deletes what it holds: see docs/kafka.md"
    )


async def adopt(admin: AIOKafkaAdminClient, settings: KafkaSettings, layouts: Mapping[str, Layout]) -> None:
    """Give these topics the settings of a log. By the broker's defaults they would delete records after a week."""
    described = await settings_of(admin, [layout.name for layout in layouts.values()])
    for kind, layout in layouts.items():
        await _require_whole(admin, kind, layout)
        current = described[layout.name]
        essential = essential_changes(kind, current)
        changes = _left_to_defaults(SETTINGS[kind] | safety_for(layout.copies), current) | essential
        if not changes:
            continue
        try:
            await replace_settings(admin, layout.name, {**current.own, **changes})
        except StoreError as refusal:
            # The log can run without the rest, and the watch warns of those that matter.
            if essential:
                raise StoreError(
                    f"{refusal}. But {would_lose_records(settings.broker, layout.name, changes)}"
                ) from None


def _left_to_defaults(wanted: Mapping[str, str], current: TopicSettings) -> dict[str, str]:
    """Those that nobody has chosen, and whose default will not do."""
    return {
        key: value
        for key, value in wanted.items()
        if key not in current.own
        and (is_below(current, key, value) if key in _FLOORS else current.in_force.get(key) != value)
    }


async def _require_whole(admin: AIOKafkaAdminClient, kind: str, layout: Layout) -> None:
    expected = expected_start(kind)
    if expected is not None and max((await offsets_of(admin, [layout], START)).values()) > expected:
        raise StoreError(
            f"Kafka has already deleted records of {layout.name}, and a log is read from its very start. "
            "Begin the log under another --topic-prefix, and send there what this topic still holds"
        )
