"""The brokers that a cluster has named to this process. --broker is only the way in, and may go while they live."""

import time
from functools import cache
from typing import Any

_CURRENT_SECONDS = 10
"""Longer than the time between two probes."""


class KnownBrokers:
    """Addresses are HOST:PORT."""

    def __init__(self, given: list[str]) -> None:
        self.given = given
        self._cluster_id: str | None = None
        self._alive: list[str] = []
        """The address that answered last, and then those that it named."""
        self._heard_at = 0.0

    def to_probe(self) -> list[str]:
        """All of them, the likeliest first."""
        return list(dict.fromkeys([*self._alive, *self.given]))

    def to_start_from(self) -> list[str]:
        """aiokafka tries them one by one in any order, and waits 40 seconds for a silent one. So leave out the gone."""
        is_current = self._alive and time.monotonic() - self._heard_at < _CURRENT_SECONDS
        return self._alive if is_current else self.to_probe()

    def is_ours(self, address: str, metadata: Any) -> bool:
        """The address of a broker that has gone may pass to another cluster."""
        return address in self.given or metadata.cluster_id == self._cluster_id

    def note_answer(self, address: str, metadata: Any) -> None:
        named = [f"[{host}]:{port}" if ":" in host else f"{host}:{port}" for _node, host, port, *_ in metadata.brokers]
        self._cluster_id = metadata.cluster_id
        self._alive = list(dict.fromkeys([address, *named]))
        self._heard_at = time.monotonic()


@cache
def known_brokers(broker: str) -> KnownBrokers:
    """One for each value of --broker, shared by all the clients of this process."""
    return KnownBrokers([address.strip() for address in broker.split(",")])
