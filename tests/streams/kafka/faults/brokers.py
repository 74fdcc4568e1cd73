"""What befalls the brokers: one is killed, or partitions change their leaders while all of them live."""

import asyncio
import contextlib

from aiokafka.conn import create_conn
from aiokafka.errors import KafkaError
from aiokafka.protocol.admin import AlterPartitionReassignmentsRequest
from confluent_kafka import ElectionType, KafkaException, TopicPartition
from confluent_kafka.admin import AdminClient

from tests.support.deployment import QUIET, wait_until

COORDINATORS_TOPICS = ("__consumer_offsets", "__transaction_state")
"""Whichever broker leads a partition of these is the coordinator of its groups, or of its transactions."""
_ANSWER_SECONDS = 10
_SKIPPED = "likely deleted already and hence can be skipped"


class Brokers:
    def __init__(self, cluster):
        self.size = cluster.size
        self._cluster = cluster
        self._restarting = None
        self._skips = set()

    def kill(self, node):
        self.mend()
        self._cluster.kill(node)
        self.skipped_markers()  # A restart empties its log.

    def skipped_markers(self):
        """The brokers' own lines on the known exception of docs/faults.md. They explain a difference, and are none."""
        for log in self._cluster.folder.glob("broker-*.log"):
            self._skips.update(line for line in log.read_text(errors="replace").splitlines() if _SKIPPED in line)
        return sorted(self._skips)

    def restart(self, node):
        """One of three goes on starting while the next faults strike."""
        self._cluster.restart(node, wait=self.size == 1)
        self._restarting = node

    def mend(self):
        """Two brokers of three down at once is an outage, which replication 3 does not promise to ride out."""
        if self._restarting is not None:
            self._cluster.wait_until_started(self._restarting)
            self._restarting = None

        def is_whole():
            with contextlib.suppress(KafkaException):
                partitions = _partitions(self._admin().list_topics(timeout=_ANSWER_SECONDS))
                return all(len(partition.isrs) == len(partition.replicas) for partition in partitions.values())

        wait_until(is_whole, "the replicas to catch up", every=0.5)

    def move_leaders(self, is_chosen):
        """Give each partition of the chosen topics another leader, as an operator does. Returns how many they are."""
        old_leaders = {}

        def have_moved():
            with contextlib.suppress(KafkaException, KafkaError, OSError):
                admin = self._admin()
                metadata = admin.list_topics(timeout=_ANSWER_SECONDS)
                chosen = {key: partition for key, partition in _partitions(metadata).items() if is_chosen(key[0])}
                unmoved = {
                    key: one for key, one in chosen.items() if old_leaders.setdefault(key, one.leader) == one.leader
                }
                if not unmoved:
                    return bool(chosen)
                orders = {key: _with_another_first(partition) for key, partition in unmoved.items()}
                asyncio.run(_reassign(next(iter(metadata.brokers.values())), orders))
                election = admin.elect_leaders(ElectionType.PREFERRED, [TopicPartition(*key) for key in orders])
                election.result(_ANSWER_SECONDS)

        wait_until(have_moved, "the leaders to move", every=0.3)
        return len(old_leaders)

    def _admin(self):
        """A new one each time, of the brokers that are up: a client may wait long for one that is not."""
        addresses = [one for node, one in enumerate(self._cluster.address.split(",")) if node != self._restarting]
        return AdminClient({"bootstrap.servers": ",".join(addresses), **QUIET})


def _partitions(metadata):
    return {(name, number): one for name, topic in metadata.topics.items() for number, one in topic.partitions.items()}


def _with_another_first(partition):
    """Its replicas, with one that is in sync and not the leader at their head. The first is the preferred leader."""
    followers = set(partition.isrs) - {partition.leader}
    heir = next((node for node in reversed(partition.replicas) if node in followers), partition.leader)
    return sorted(partition.replicas, key=lambda node: node != heir)


async def _reassign(broker, orders):
    """confluent-kafka has no call for this. The replicas stay the same, so no data moves."""
    topics = {}
    for (topic, number), replicas in orders.items():
        topics.setdefault(topic, []).append((number, replicas, {}))
    request = AlterPartitionReassignmentsRequest(_ANSWER_SECONDS * 1000, [(*one, {}) for one in topics.items()], {})
    connection = await create_conn(broker.host, broker.port, request_timeout_ms=_ANSWER_SECONDS * 1000)
    try:
        await connection.send(request)
    finally:
        connection.close()
