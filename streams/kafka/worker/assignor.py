"""Carrying reports and shares in the messages of Kafka's group protocol."""

from collections.abc import Callable, Mapping
from typing import Any

import msgspec
from aiokafka.coordinator.protocol import ConsumerProtocolMemberAssignment, ConsumerProtocolMemberMetadata

from accounts.outcomes import ENGINE
from streams.kafka.topics import Topics
from streams.kafka.worker.sharing import Report, Share, share_out


class Assignor:
    """An assignment strategy for aiokafka. Its own ones know nothing of caches or standbys."""

    name = f"grosz-engine-{ENGINE}"
    """The broker lets in only members that share a strategy's name with the group. So engines never mix in it."""

    def __init__(self, topics: Topics, report: Callable[[], Report], take: Callable[[Share], None]) -> None:
        self._topics = topics
        self._report = report
        self._take = take

    def metadata(self, topics: set[str]) -> Any:
        """What this worker tells the group as a round begins."""
        return ConsumerProtocolMemberMetadata(0, list(topics), msgspec.json.encode(self._report()))

    def assign(self, _cluster: Any, members: Mapping[str, Any]) -> dict[str, Any]:
        """The leader of the group decides for all. Kafka's own tools see the partitions that each worker folds."""
        reports = {member: msgspec.json.decode(metadata.user_data, type=Report) for member, metadata in members.items()}
        events = self._topics.events
        return {
            member: ConsumerProtocolMemberAssignment(0, [(events, share.folds)], msgspec.json.encode(share))
            for member, share in share_out(self._topics.partitions, reports).items()
        }

    def on_assignment(self, assignment: Any) -> None:
        """The round has ended."""
        self._take(msgspec.json.decode(assignment.user_data, type=Share))
