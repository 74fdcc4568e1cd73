"""What a worker tells Prometheus. docs/operations.md lists these."""

import logging

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram

from streams.partition import Output
from streams.results import CONFLICT

logger = logging.getLogger("grosz")

_SECONDS = (0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10)


class WorkerMetrics:
    def __init__(self, registry: CollectorRegistry) -> None:
        self.events = Counter("grosz_events", "Outcomes committed", ["status"], registry=registry)
        self.dead_letters = Counter("grosz_dead_letters", "Dead letters committed", registry=registry)
        self.conflicts = Counter("grosz_conflicts", "Repeats that differ from the first event", registry=registry)
        self.fold_errors = Counter("grosz_fold_errors", "Events on which the fold raised", registry=registry)
        self.stalled = Gauge("grosz_stalled_accounts", "Accounts whose timer raises", registry=registry)
        self.forwarded = Counter("grosz_sent_on", "Records forwarded and transfers written", registry=registry)
        self.ticks = Counter("grosz_ticks", "Expiry ticks published", registry=registry)
        self.lost_replies = Counter("grosz_lost_replies", "Replies that could not be sent", registry=registry)
        self.repeated_restores = Counter(
            "grosz_retakes", "Partitions restored again after a failure", registry=registry
        )
        self.partitions = Gauge("grosz_partitions", "Partitions being folded", registry=registry)
        self.lag = Gauge("grosz_lag", "Records in the log and not yet committed", ["partition"], registry=registry)
        self.restore_progress = Gauge(
            "grosz_restore_progress", "Share of the output restored, from 0 to 1", ["partition"], registry=registry
        )
        self._standby_lag = Gauge(
            "grosz_standby_lag", "Outcomes that a standby has still to copy", ["partition"], registry=registry
        )
        self.quick_failover = Gauge(
            "grosz_quick_failover", "1 while every partition of the log has a warm standby", registry=registry
        )
        self._standbys: set[int] = set()
        self.batch_time = Histogram("grosz_batch_seconds", "Time to fold a batch", buckets=_SECONDS, registry=registry)
        self.commit_time = Histogram(
            "grosz_commit_seconds", "Time of a transaction and its cache write", buckets=_SECONDS, registry=registry
        )
        self._bugs_logged: set[str] = set()
        # So that each is exported as 0 before its first outcome.
        for status in ("ok", "partial", "refused", "duplicate"):
            self.events.labels(status)

    def count_commit(self, output: Output) -> None:
        """Count what a commit held, once it has succeeded."""
        for status, count in output.statuses.items():
            self.events.labels(status).inc(count)
        self.dead_letters.inc(len(output.commit.dead_letters))
        self.conflicts.inc(output.results[CONFLICT])
        self.fold_errors.inc(len(output.bugs))
        self.forwarded.inc(len(output.outgoing))
        for bug in set(output.bugs) - self._bugs_logged:
            self._bugs_logged.add(bug)
            logger.error("A bug has made an event a dead letter: %s. See `grosz dead-letters`", bug)

    def set_standby_lags(self, lags: dict[int, int]) -> None:
        """Export these, and none of a partition that the worker no longer stands by for."""
        for partition in self._standbys - lags.keys():
            self._standby_lag.remove(partition)
        for partition, lag in lags.items():
            self._standby_lag.labels(partition).set(lag)
        self._standbys = set(lags)

    def remove_partition(self, partition: int) -> None:
        """Stop exporting the gauges of a partition that the worker has given up."""
        for gauge in (self.lag, self.restore_progress):
            gauge.labels(partition)  # Older versions of the client refuse to remove what is not there.
            gauge.remove(partition)
