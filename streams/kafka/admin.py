"""Questions and orders for the cluster. aiokafka hands back their error codes unread, so each is read here."""

import contextlib
from collections import defaultdict
from collections.abc import AsyncIterator, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from aiokafka import TopicPartition, errors
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.protocol.api import Request
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.protocol.offset import OffsetRequest

from projections.storage.errors import StoreError
from streams.kafka.connection import check_reachable, new_admin
from streams.kafka.refusals import denied
from streams.kafka.settings import KafkaSettings

START, END = -2, -1
"""Kafka's codes for the two ends of a partition."""
READ_UNCOMMITTED, READ_COMMITTED = 0, 1
_SET_ON_THE_TOPIC = 1
"""Kafka's code for the source of a setting that is not the broker's default."""
_NOT_A_BROKER = -1


@dataclass(frozen=True)
class Layout:
    """Where a topic is kept."""

    name: str
    leaders: Mapping[int, int]
    """The broker that leads each partition, or -1 while none does."""
    copies: int
    """Of the partition that has the fewest. So too `copies_in_sync`."""
    copies_in_sync: int

    @property
    def partitions(self) -> int:
        return len(self.leaders)


@dataclass(frozen=True)
class TopicSettings:
    in_force: Mapping[str, str]
    own: Mapping[str, str]
    """Those that someone has set on the topic. The rest are the broker's defaults."""


@contextlib.asynccontextmanager
async def administering(settings: KafkaSettings) -> AsyncIterator[AIOKafkaAdminClient]:
    await check_reachable(settings)
    admin = new_admin(settings)
    try:
        await admin.start()
        yield admin
    finally:
        await admin.close()


def require_success(code: int, right: str, topic: str, message: str | None = None) -> None:
    """An error that may pass is raised as aiokafka's, so that `retrying` tries again."""
    error = errors.for_code(code)
    if error is errors.NoError:
        return
    if error is errors.TopicAuthorizationFailedError:
        raise StoreError(denied(right, f"the topic {topic}"))
    if error.retriable:
        raise error(topic)
    raise StoreError(f"Kafka refuses {right} on the topic {topic}: {message or f'{error.__name__} ({code})'}")


async def layouts_of(admin: AIOKafkaAdminClient, names: Iterable[str]) -> dict[str, Layout]:
    """Of those topics that exist."""
    # By name, since a list of all topics leaves out in silence those that we may not see.
    response = await admin._send_request(MetadataRequest(list(names), allow_auto_topic_creation=False))
    layouts = {}
    for topic in response.to_object()["topics"]:
        name, partitions = topic["topic"], topic["partitions"]
        if topic["error_code"] == errors.UnknownTopicOrPartitionError.errno:
            continue
        require_success(topic["error_code"], "Describe", name)
        # A partition's own error only says that it has no leader, as its -1 does.
        layouts[name] = Layout(
            name,
            leaders={partition["partition"]: partition["leader"] for partition in partitions},
            copies=min(len(partition["replicas"]) for partition in partitions),
            copies_in_sync=min(len(partition["isr"]) for partition in partitions),
        )
    return layouts


async def led_part_of(admin: AIOKafkaAdminClient, topic: str) -> Layout:
    """The topic without the partitions that have no leader, so that those hide nothing about the rest."""
    layout = (await layouts_of(admin, [topic])).get(topic)
    if layout is None:
        raise errors.UnknownTopicOrPartitionError(topic)
    return replace(layout, leaders={partition: leader for partition, leader in layout.leaders.items() if leader >= 0})


async def ask(admin: AIOKafkaAdminClient, request: Request[Any], broker: int) -> dict[str, Any]:
    """That broker's answer, by the names of its fields. Its error codes are the caller's to read."""
    response = await admin._send_request(request, broker)
    return dict(response.to_object())


async def count_brokers(admin: AIOKafkaAdminClient) -> int:
    """Those that are alive."""
    response = await admin._send_request(MetadataRequest([]))
    return len(response.brokers)


async def settings_of(admin: AIOKafkaAdminClient, names: Iterable[str]) -> dict[str, TopicSettings]:
    settings = {}
    for response in await admin.describe_configs([ConfigResource(ConfigResourceType.TOPIC, name) for name in names]):
        for code, message, _type, name, entries in response.resources:
            require_success(code, "DescribeConfigs", name, message)
            settings[name] = TopicSettings(
                in_force={key: value for key, value, *_ in entries},
                own={key: value for key, value, _read_only, source, *_ in entries if source == _SET_ON_THE_TOPIC},
            )
    return settings


async def offsets_of(
    admin: AIOKafkaAdminClient, layouts: Iterable[Layout], side: int, isolation: int = READ_UNCOMMITTED
) -> dict[TopicPartition, int]:
    """The `START` or the `END` of every partition of these topics.

    With `READ_COMMITTED`, the end is where the oldest open transaction begins.
    """
    by_leader: dict[int, dict[str, list[tuple[int, int]]]] = defaultdict(lambda: defaultdict(list))
    for layout in layouts:
        for partition, leader in layout.leaders.items():
            if leader < 0:
                raise errors.LeaderNotAvailableError(f"{layout.name}, partition {partition}")
            by_leader[leader][layout.name].append((partition, side))
    offsets = {}
    for leader, asked in by_leader.items():
        request = OffsetRequest(_NOT_A_BROKER, isolation, list(asked.items()))
        response = await admin._send_request(request, leader)
        for name, partitions in response.topics:
            for partition, code, _timestamp, offset in partitions:
                require_success(code, "Describe", name)
                offsets[TopicPartition(name, partition)] = offset
    return offsets


async def create_topic(admin: AIOKafkaAdminClient, topic: NewTopic) -> None:
    """It is no error if another has just made it."""
    response = await admin.create_topics([topic])
    for name, code, message in response.topic_errors:
        if code == errors.TopicAlreadyExistsError.errno:
            continue
        try:
            require_success(code, "Create", name, message)
        except StoreError as error:
            raise StoreError(f"cannot make the topic {name}. {error}") from None


async def replace_settings(admin: AIOKafkaAdminClient, name: str, own: Mapping[str, str]) -> None:
    """These take the place of all of the topic's own settings."""
    for response in await admin.alter_configs([ConfigResource(ConfigResourceType.TOPIC, name, dict(own))]):
        for code, message, *_ in response.resources:
            require_success(code, "AlterConfigs", name, message)
