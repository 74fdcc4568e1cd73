"""`reserve` to its reply, sent on a fixed schedule so that a slow answer cannot slow the asking."""

import statistics
import threading
import time
import uuid
from random import Random

import msgspec
from confluent_kafka import OFFSET_END, Consumer, Producer, TopicPartition

from tariff_catalog.times import format_time

EVENTS_A_SECOND = 1000
_WARMING_SECONDS = 2
_LAST_REPLY_SECONDS = 60


def reply_times(site, accounts, at, seconds):
    """The median and 99th percentile in milliseconds, each time counted from when the event was due to be sent."""
    quick = {"bootstrap.servers": site.broker, "socket.nagle.disable": True, "log_level": 0}
    producer = Producer(quick | {"partitioner": "murmur2_random", "linger.ms": 0, "enable.idempotence": True})
    consumer = Consumer(quick | {"group.id": "replies", "enable.auto.commit": False, "fetch.wait.max.ms": 100})
    consumer.assign([TopicPartition(site.topic("replies"), number, OFFSET_END) for number in range(site.partitions)])
    producer.list_topics(site.topic("events"))
    consumer.poll(2)
    count, random, run = (seconds + _WARMING_SECONDS) * EVENTS_A_SECOND, Random(1), uuid.uuid4().hex[:8]
    ask = {"type": "reserve", "at": format_time(at), "service": "call", "peer": "+48501234567", "units": 60}
    began = time.perf_counter()

    def send():
        for number in range(count):
            time.sleep(max(0, began + number / EVENTS_A_SECOND - time.perf_counter()))
            msisdn = f"48601{random.randrange(accounts):06}"
            event = msgspec.json.encode(ask | {"id": f"{run}-{number}", "msisdn": msisdn, "session": run})
            producer.produce(site.topic("events"), event, msisdn, headers=[("correlation-id", str(number))])
            producer.poll(0)
        producer.flush(_LAST_REPLY_SECONDS)

    sender = threading.Thread(target=send, daemon=True)
    sender.start()
    waits = {}
    while len(waits) < count:
        if time.perf_counter() > began + count / EVENTS_A_SECOND + _LAST_REPLY_SECONDS:
            raise SystemExit(f"only {len(waits)} of {count} replies came")
        if (reply := consumer.poll(0.5)) and not reply.error():
            number = int(reply.headers()[0][1])
            waits.setdefault(number, 1000 * (time.perf_counter() - began - number / EVENTS_A_SECOND))
            if msgspec.json.decode(reply.value()).get("served") != 60:
                raise SystemExit(f"a reservation was not granted: {reply.value()}")
    sender.join()
    consumer.close()
    counted = [wait for number, wait in waits.items() if number >= _WARMING_SECONDS * EVENTS_A_SECOND]
    return statistics.median(counted), statistics.quantiles(counted, n=100)[98]
