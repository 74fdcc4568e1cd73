"""`reserve` to its reply: on a fixed schedule, so that a slow answer cannot slow the asking, or at full speed."""

import asyncio
import itertools
import statistics
import time
import uuid
from random import Random
from typing import NamedTuple

import msgspec
import uvloop
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition

from tariff_catalog.times import format_time

EVENTS_A_SECOND = 1000
IN_FLIGHT = 256
WARMING_SECONDS = 10
"""Not counted: a new broker is still compiling its code."""
_LAST_REPLY_SECONDS = 60


class Request(NamedTuple):
    due_at: float
    """By `time.perf_counter`."""
    wait_seconds: float
    partition: int


def reply_times(site, accounts, at, seconds):
    """The median and 99th percentile in milliseconds, each time counted from when the event was due to be sent."""
    requests = requests_during(site, accounts, at, lambda: time.sleep(WARMING_SECONDS + seconds))
    counted = [1000 * request.wait_seconds for request in requests[WARMING_SECONDS * EVENTS_A_SECOND :]]
    return statistics.median(counted), statistics.quantiles(counted, n=100)[98]


def replies_a_second(site, accounts, at, seconds, warming_seconds):
    """With `IN_FLIGHT` requests waiting at all times."""
    requests = requests_during(site, accounts, at, lambda: time.sleep(warming_seconds + seconds), at_full_speed=True)
    counted = [request for request in requests if request.due_at > requests[0].due_at + warming_seconds]
    return len(counted) / (counted[-1].due_at - counted[0].due_at)


def requests_during(site, accounts, at, work, at_full_speed=False):
    """Send reservations while `work` runs in a thread. Return them in order, once every one is granted."""
    return uvloop.run(_Caller(site, accounts, at, at_full_speed).call_during(work))


class _Caller:
    def __init__(self, site, accounts, at, at_full_speed):
        self._site, self._accounts, self._at = site, accounts, at
        self._room = asyncio.Semaphore(IN_FLIGHT) if at_full_speed else None
        self._due_at = []
        self._answered = {}

    async def call_during(self, work):
        site = self._site
        # Like Java's producer, and unlike librdkafka's, this one puts all of a broker's partitions into one request.
        producer = AIOKafkaProducer(bootstrap_servers=site.broker, acks="all", enable_idempotence=True)
        async with producer, AIOKafkaConsumer(bootstrap_servers=site.broker) as consumer:
            replies = [TopicPartition(site.topic("replies"), number) for number in range(site.partitions)]
            consumer.assign(replies)
            await asyncio.gather(*map(consumer.position, replies))
            await producer.partitions_for(site.topic("events"))
            working = asyncio.ensure_future(asyncio.to_thread(work))
            sending = asyncio.ensure_future(self._send(producer, until=working))
            await asyncio.gather(working, sending, self._receive(consumer, sending))
        return [self._answered[number] for number in range(len(self._due_at))]

    async def _send(self, producer, until):
        random = Random(1)
        run = uuid.uuid4().hex[:8]
        topic = self._site.topic("events")
        reserve = {"type": "reserve", "at": format_time(self._at), "service": "call", "peer": "+48501234567"}
        began = time.perf_counter()
        for number in itertools.takewhile(lambda _: not until.done(), itertools.count()):
            self._due_at.append(await self._wait_for_turn(scheduled_at=began + number / EVENTS_A_SECOND))
            msisdn = f"48601{random.randrange(self._accounts):06}"
            # Each replaces its account's last hold, so no money runs out.
            own = {"id": f"{run}-{number}", "msisdn": msisdn, "session": "benchmark", "units": 60}
            headers = [("correlation-id", b"%d" % number)]
            await producer.send(topic, msgspec.json.encode(reserve | own), msisdn.encode(), headers=headers)

    async def _wait_for_turn(self, scheduled_at):
        """Returns when the request was due."""
        if self._room:
            await self._room.acquire()
            return time.perf_counter()
        if (seconds_early := scheduled_at - time.perf_counter()) > 0:
            await asyncio.sleep(max(seconds_early, 0.001))
        return scheduled_at

    async def _receive(self, consumer, sending):
        heard_at = time.perf_counter()
        while not sending.done() or len(self._answered) < len(self._due_at):
            for source, replies in (await consumer.getmany(timeout_ms=500)).items():
                heard_at = time.perf_counter()
                for reply in replies:
                    self._note(reply, source.partition, heard_at)
            if time.perf_counter() - heard_at > _LAST_REPLY_SECONDS:
                raise SystemExit(f"{len(self._due_at) - len(self._answered)} reservations got no reply")

    def _note(self, reply, partition, heard_at):
        number = int(reply.headers[0][1])
        if msgspec.json.decode(reply.value).get("served") != 60:
            raise SystemExit(f"a reservation was not granted: {reply.value}")
        # After a failover a reply may come twice.
        if number not in self._answered:
            due_at = self._due_at[number]
            self._answered[number] = Request(due_at, heard_at - due_at, partition)
            if self._room:
                self._room.release()
