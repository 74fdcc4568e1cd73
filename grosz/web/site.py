"""What the pages and the API work with: the projection to read, the intake to write, and who may do either."""

import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from accounts.outcomes import Outcome
from grosz.gateways.intake import Intake
from grosz.web.access import Sessions, Tokens
from projections import lookups
from projections.queries import Projection
from projections.storage.sqlite import PROJECTION, explaining_faults
from projections.subscriber_replay import stored_catalog
from streams.kafka.monitoring import Monitor
from streams.log import Log
from tariff_catalog.catalog import Catalog

_CATCH_UP_SECONDS = 3
_CATCH_UP_POLL_SECONDS = 0.02
_MOST_NOTED_SUBSCRIBERS = 50_000


class Site:
    """One for each server. Handlers reach it through `guard.site_of`."""

    def __init__(self, data: Path, log: Log, tokens: Tokens, first_catalog: Catalog, answer_seconds: float) -> None:
        """`first_catalog` is in force as the server starts, and serves until the projection has a commit."""
        self.data = data
        self.log = log
        self.monitor = Monitor()
        """The warnings and metrics of whatever runs beside the server."""
        self.intake = Intake(log, self.catalog_in_force, answer_seconds)
        self.tokens = tokens
        self.sessions = Sessions()
        self._first_catalog = first_catalog
        self._last_answered: dict[str, tuple[int, int]] = {}
        """The partition and offset of each subscriber's last event that this server has answered, oldest first."""
        self._noting = threading.Lock()

    @contextmanager
    def reading(self, msisdn: str | None = None) -> Iterator[Projection]:
        """The projection as of one commit. For a subscriber, it holds what this server has answered of them."""
        with explaining_faults(self.data / PROJECTION), closing(Projection(self.data)) as projection:
            if last_answered := self._last_answered.get(msisdn or ""):
                _wait_until_folded(projection, *last_answered)
            lookups.freeze(projection)
            yield projection

    def catalog(self, projection: Projection) -> Catalog:
        """The prices in force. The projection is asked, since the log may be across a network."""
        version = lookups.newest_catalog_version(projection)
        return stored_catalog(projection, version) if version else self._first_catalog

    def catalog_in_force(self) -> Catalog:
        """The same as `catalog`, for a caller that has no projection open."""
        with self.reading() as projection:
            return self.catalog(projection)

    def note_answered(self, outcomes: list[Outcome]) -> None:
        """So that a sender who reads an account next sees its own events there."""
        with self._noting:
            for outcome in outcomes:
                self._last_answered.pop(outcome.msisdn, None)
                self._last_answered[outcome.msisdn] = (outcome.partition or 0, outcome.offset or 0)
            if len(self._last_answered) > _MOST_NOTED_SUBSCRIBERS:
                newer_half = list(self._last_answered.items())[_MOST_NOTED_SUBSCRIBERS // 2 :]
                self._last_answered = dict(newer_half)


def _wait_until_folded(projection: Projection, partition: int, offset: int) -> None:
    """On Kafka a reply comes before its commit, and the projection after that."""
    deadline = time.monotonic() + _CATCH_UP_SECONDS
    while not lookups.has_folded(projection, partition, offset) and time.monotonic() < deadline:
        time.sleep(_CATCH_UP_POLL_SECONDS)
