"""A log on Kafka as a file: its topics record for record, with the folder of its workers and its projection."""

import io
import json
import tarfile
from base64 import b64decode, b64encode

from confluent_kafka import TopicPartition
from confluent_kafka.admin import AdminClient, AlterConfigOpType, ConfigEntry, ConfigResource, NewTopic, OffsetSpec

from tests.support.deployment import PATIENCE_SECONDS, QUIET, wait_until

_TIMESTAMPS = "message.timestamp.type"
_SET_ON_THE_TOPIC = 1


def _text(raw):
    return None if raw is None else b64encode(raw).decode()


def _raw(text):
    return None if text is None else b64decode(text)


def _admin(deployment):
    return AdminClient({"bootstrap.servers": deployment.broker, **QUIET})


def _own_settings(admin, topic):
    (described,) = admin.describe_configs([ConfigResource("topic", topic)]).values()
    return {name: entry.value for name, entry in described.result().items() if entry.source == _SET_ON_THE_TOPIC}


def _end_of(admin, source):
    (listed,) = admin.list_offsets({source: OffsetSpec.latest()}).values()
    return listed.result().offset


def save(deployment, path, notes):
    """Nothing may be running on the log. `notes` is what the tests are to know of it."""
    admin = _admin(deployment)
    topics = {}
    for name, topic in admin.list_topics(timeout=PATIENCE_SECONDS).topics.items():
        prefix, _, kind = name.partition(".")
        if prefix == deployment.prefix:
            partitions = [[] for _ in topic.partitions]
            for message in deployment.read(kind, partitions=len(partitions)):
                headers = [(header, _text(value)) for header, value in message.headers() or []]
                record = (
                    message.offset(),
                    message.timestamp()[1],
                    _text(message.key()),
                    _text(message.value()),
                    headers,
                )
                partitions[message.partition()].append(record)
            ends = [_end_of(admin, TopicPartition(name, number)) for number in range(len(partitions))]
            topics[kind] = {"settings": _own_settings(admin, name), "partitions": partitions, "ends": ends}

    with tarfile.open(path, "w:xz") as sample:
        for name, value in {"topics.json": topics, "notes.json": notes}.items():
            content = json.dumps(value).encode()
            member = tarfile.TarInfo(name)
            member.size = len(content)
            sample.addfile(member, io.BytesIO(content))
        for file in sorted((deployment.folder / "data").rglob("*.db")):
            sample.add(file, file.relative_to(deployment.folder))


def restore(deployment, path):
    """Put a sample under the deployment's prefix and into its folder, and return its notes."""
    with tarfile.open(path) as sample:
        sample.extractall(deployment.folder, filter="data")
    topics = json.loads((deployment.folder / "topics.json").read_text())
    admin = _admin(deployment)
    # Until they are filled, the topics take the times that the records had.
    new_topics = [
        NewTopic(deployment.topic(kind), len(topic["ends"]), 1, config=topic["settings"] | {_TIMESTAMPS: "CreateTime"})
        for kind, topic in topics.items()
    ]
    for made in admin.create_topics(new_topics).values():
        made.result()

    writer = _Writer(deployment)
    for kind, topic in topics.items():
        name = deployment.topic(kind)
        for number, (records, end) in enumerate(zip(topic["partitions"], topic["ends"], strict=True)):
            writer.write(TopicPartition(name, number), records, end)
        if timestamps := topic["settings"].get(_TIMESTAMPS):
            change = ConfigEntry(_TIMESTAMPS, timestamps, incremental_operation=AlterConfigOpType.SET)
            resource = ConfigResource("topic", name, incremental_configs=[change])
            admin.incremental_alter_configs([resource])[resource].result()
            wait_until(lambda: _own_settings(admin, name) == topic["settings"], "the settings")  # noqa: B023
    return json.loads((deployment.folder / "notes.json").read_text())


class _Writer:
    """Positions name offsets, so each record must get its old one. A gap of one was a transaction's marker."""

    def __init__(self, deployment):
        self._admin = _admin(deployment)
        self._plain = deployment.producer(**{"linger.ms": 0})
        settings = {"transactional.id": f"{deployment.prefix}.sample", "linger.ms": 0, "retry.backoff.ms": 10}
        self._transactional = deployment.producer(**settings)
        self._transactional.init_transactions(PATIENCE_SECONDS)

    def write(self, target, records, end):
        run = []
        for record, following in zip(records, [*(each[0] for each in records[1:]), end], strict=False):
            run.append(record)
            gap = following - record[0] - 1
            assert gap <= 1, "a sample may hold no aborted transaction"
            if gap:
                self._transactional.begin_transaction()
                _send(self._transactional, target, run)
                self._transactional.commit_transaction(PATIENCE_SECONDS)
                # The broker writes the marker after it has answered, so a plain record could overtake it.
                self._wait_for_end(target, following)
                run = []
        _send(self._plain, target, run)

    def _wait_for_end(self, target, end):
        wait_until(lambda: _end_of(self._admin, target) == end, "a transaction's marker", every=0.01)


def _send(producer, target, records):
    for _, timestamp, key, value, headers in records:
        headers = [(name, _raw(text)) for name, text in headers]
        producer.produce(target.topic, _raw(value), _raw(key), target.partition, timestamp=timestamp, headers=headers)
    assert producer.flush(PATIENCE_SECONDS) == 0
