"""What the administrator of a cluster does to a log, and what grosz then says of it."""

import asyncio
import copy
from dataclasses import replace

from confluent_kafka import TopicPartition
from confluent_kafka.admin import AdminClient, AlterConfigOpType, ConfigEntry, ConfigResource, NewTopic

from streams.kafka.log import KafkaLog
from streams.kafka.monitoring import Monitor
from streams.kafka.watch import Watch, _checks
from tests.support.deployment import QUIET, wait_until


def result(futures):
    (future,) = futures.values()
    return future.result(60)


class Administrator(AdminClient):
    """Each change returns once the broker shows it."""

    def __init__(self, broker):
        super().__init__({"bootstrap.servers": broker, **QUIET})

    def settings_of(self, topic):
        entries = result(self.describe_configs([ConfigResource("topic", topic)]))
        return {name: entry.value for name, entry in entries.items()}

    def make(self, topic, partitions, settings=None):
        result(self.create_topics([NewTopic(topic, partitions, config=settings or {})]))
        wait_until(lambda: topic in self.list_topics(timeout=60).topics, "the topic", every=0.02)

    def set(self, topic, name, value):
        entry = ConfigEntry(name, value, incremental_operation=AlterConfigOpType.SET)
        result(self.incremental_alter_configs([ConfigResource("topic", topic, incremental_configs=[entry])]))
        wait_until(lambda: self.settings_of(topic)[name] == value, "the changed setting", every=0.02)

    def write(self, grosz, kind, partition):
        producer = grosz.producer()
        producer.list_topics(grosz.topic(kind), 60)
        producer.produce(grosz.topic(kind), b"{}", b"key", partition=partition)
        assert producer.flush(60) == 0

    def move_start(self, grosz, kind, partition):
        """Write a record, and delete it."""
        self.write(grosz, kind, partition)
        result(self.delete_records([TopicPartition(grosz.topic(kind), partition, 1)]))


def prepare(grosz, **changes):
    """Open the log as a writer with these flags does."""
    with KafkaLog(replace(grosz.log.settings, **changes)) as log:
        log.prepare()
        return log.identity()


def warnings_of(catalog_topic, monitor=None, **changes):
    """After one round of the watch, by a service with these flags."""
    monitor = monitor or Monitor()
    catalog_topic = copy.copy(catalog_topic)
    catalog_topic.settings = replace(catalog_topic.settings, **changes)

    async def look():
        watch = Watch(catalog_topic, monitor, _checks())
        await watch.look()
        await watch.hang_up()

    asyncio.run(look())
    return monitor.warnings
