"""Asking the brokers that lead a topic's partitions, for checks that run too often to start a consumer each time."""

from typing import Any

from aiokafka import errors
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.protocol.api import Request
from aiokafka.protocol.offset import OffsetRequest

from streams.kafka.admin import END, layouts_of

READ_UNCOMMITTED = 0
READ_COMMITTED = 1
_AS_A_CONSUMER = -1


async def ask(admin: AIOKafkaAdminClient, request: Request[Any], broker: int) -> dict[str, Any]:
    """That broker's answer, by the names of its fields."""
    response = await admin._send_request(request, broker)
    return dict(response.to_object())


def raise_for(error_code: int) -> None:
    if error_code:
        raise errors.for_code(error_code)()


async def leaders_of(admin: AIOKafkaAdminClient, topic: str) -> dict[int, int]:
    """The broker of each partition that has one. The others are left out, so that they hide nothing about these."""
    layouts = await layouts_of(admin, [topic])
    if topic not in layouts:
        raise errors.UnknownTopicOrPartitionError(topic)
    return {partition: leader for partition, leader in layouts[topic].leaders.items() if leader >= 0}


async def ends_of(admin: AIOKafkaAdminClient, topic: str, leaders: dict[int, int], isolation: int) -> dict[int, int]:
    """By partition: the high-water mark, or with `READ_COMMITTED` where the oldest open transaction begins."""
    ends = {}
    for broker in set(leaders.values()):
        wanted = [(partition, END) for partition, leader in leaders.items() if leader == broker]
        answer = await ask(admin, OffsetRequest(_AS_A_CONSUMER, isolation, [(topic, wanted)]), broker)
        for each in answer["topics"][0]["partitions"]:
            raise_for(each["error_code"])
            ends[each["partition"]] = each["offset"]
    return ends
