"""A switch in miniature: open an account, ask before a call, report the call, and read what came of it.

It needs only confluent-kafka, whose settings are librdkafka's and so the same in C, Go, .NET and Node.js.

usage: python publish.py HOST:PORT [TOPIC_PREFIX]
"""

import json
import random
import sys
import time
import uuid
from datetime import UTC, datetime

from confluent_kafka import Consumer, Producer, TopicPartition

broker = sys.argv[1]
prefix = sys.argv[2] if len(sys.argv) > 2 else "grosz"
msisdn = f"48600{random.randrange(10**6):06}"
PATIENCE_SECONDS = 60

producer = Producer(
    {
        "bootstrap.servers": broker,
        "partitioner": "murmur2_random",  # Kafka's own. librdkafka's default is another.
        "enable.idempotence": True,  # Every replica acknowledges, and a retry keeps its place in the order.
    }
)


def send(kind, headers=None, **fields):
    """Return once the event is durable. To try again after a failure, send the same `id`."""
    now = datetime.now(UTC).isoformat(timespec="seconds")
    event = {"id": uuid.uuid4().hex, "type": kind, "msisdn": msisdn, "at": now, **fields}
    errors = []
    producer.produce(
        f"{prefix}.events",
        json.dumps(event),
        msisdn,
        headers=headers,
        on_delivery=lambda error, _: errors.append(error),
    )
    if producer.flush(PATIENCE_SECONDS) or any(errors):
        sys.exit(f"not acknowledged: {errors}")
    return event["id"]


def listen(kind):
    """Begin at the topic's present end. Do so before sending, or the answer may pass by."""
    settings = {"group.id": "example", "enable.auto.commit": False, "isolation.level": "read_committed"}
    consumer = Consumer({"bootstrap.servers": broker, **settings})
    topic = f"{prefix}.{kind}"
    partitions = [TopicPartition(topic, n) for n in consumer.list_topics(topic, 10).topics[topic].partitions]
    for partition in partitions:
        _, partition.offset = consumer.get_watermark_offsets(partition, 10)
    consumer.assign(partitions)
    return messages_of(consumer)


def messages_of(consumer):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while time.monotonic() < deadline:
        if (message := consumer.poll(1)) is not None and not message.error():
            yield message
    sys.exit("no answer: is `grosz worker` running?")


replies, outcomes = listen("replies"), listen("outcomes")
send("activate", plan="karta-400gb")
send("topup", amount="50.00")

question = ("correlation-id", uuid.uuid4().hex.encode())
call = {"peer": "+48501234567", "session": "call-1"}
send("reserve", headers=[question], service="call", units=120, **call)
grant = next(json.loads(reply.value()) for reply in replies if question in reply.headers())
print(f"granted {grant['served']} s")

last = send("call", seconds=61, **call)
for outcome in (json.loads(message.value()) for message in outcomes if message.key() == msisdn.encode()):
    print(outcome["type"], outcome["status"], outcome["charged"])
    for notice in outcome.get("notices", []):
        print(f"  SMS to {msisdn}: {notice['text']}")
    if outcome["id"] == last:
        break
