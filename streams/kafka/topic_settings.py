"""What each kind of topic must be set to, and where it must start."""

from collections.abc import Mapping

from streams.kafka.admin import TopicSettings

SAFE_COPIES = 3
LARGEST_OUTPUT_BYTES = 8_000_000
"""Managed clusters allow 8 MB. docs/kafka.md has the sizes that records reach."""
SIZE_LIMIT = "max.message.bytes"

_TIMESTAMPS = "message.timestamp.type"
_HOUR_MS = 3_600_000
_FOR_EVER = {"cleanup.policy": "delete", "retention.ms": "-1", "retention.bytes": "-1"}
# A broker whose clock is slow would refuse records that bear our time.
_BROKERS_TIME = {_TIMESTAMPS: "LogAppendTime"}
_OUTPUT = _BROKERS_TIME | {SIZE_LIMIT: str(LARGEST_OUTPUT_BYTES)}
SETTINGS = {
    "events": _FOR_EVER | _BROKERS_TIME | {SIZE_LIMIT: str(2 * 1024**2)},
    "outcomes": _FOR_EVER | _OUTPUT,
    "dead-letters": _FOR_EVER | _OUTPUT,
    "checkpoints": _FOR_EVER | _OUTPUT,
    "accounts": _OUTPUT
    | {"cleanup.policy": "compact", "min.compaction.lag.ms": str(_HOUR_MS), "segment.bytes": str(64 * 1024**2)},
    "replies": _OUTPUT | {"cleanup.policy": "delete", "retention.ms": str(24 * _HOUR_MS)},
    "catalog": _FOR_EVER | _OUTPUT,
}
"""By kind of topic, in the order in which they are made."""


def expected_start(kind: str) -> int | None:
    """The first offset that each partition of such a topic must still have, or None if its records may go.

    Compaction leaves gaps among the accounts, but it never moves the start.
    """
    return None if kind == "replies" else 0


def safety_for(copies: int) -> dict[str, str]:
    """With these, a topic rides out the loss of one copy, and loses nothing that was acknowledged."""
    return {"min.insync.replicas": str(max(1, copies - 1)), "unclean.leader.election.enable": "false"}


def essential_changes(kind: str, settings: TopicSettings) -> dict[str, str]:
    """What must be set, or else records are lost or misdated."""
    if expected_start(kind) is None:
        return {}
    # Only an event's time of receipt sways an outcome.
    essential = _FOR_EVER.keys() | ({_TIMESTAMPS} if kind == "events" else set())
    required = {key: value for key, value in SETTINGS[kind].items() if key in essential}
    return {key: value for key, value in required.items() if settings.in_force.get(key) != value}


def is_below(settings: TopicSettings, key: str, least: str) -> bool:
    return int(settings.in_force.get(key, 0)) < int(least)


def mending_command(broker: str, topic: str, changes: Mapping[str, str]) -> str:
    listed = ",".join(f"{key}={value}" for key, value in changes.items())
    return f"kafka-configs.sh --bootstrap-server {broker} --alter --topic {topic} --add-config {listed}"


def would_lose_records(broker: str, topic: str, changes: Mapping[str, str]) -> str:
    command = mending_command(broker, topic, changes)
    return f"the settings of {topic} would lose or misdate records. Mend them with: {command}"
