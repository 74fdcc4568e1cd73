"""What a worker tells those who watch it."""

from projections import stalls
from streams.kafka.worker.context import WorkerContext
from streams.kafka.worker.holdings import Holdings


def report_health(context: WorkerContext, holdings: Holdings, has_joined: bool) -> None:
    """Bring /health and the gauges of /metrics up to date."""
    metrics = context.metrics
    lags = {number: partition.lag for number, partition in holdings.partitions.items()}
    for number, lag in lags.items():
        metrics.lag.labels(number).set(lag)
    metrics.partitions.set(len(lags))

    standby_lags = {number: context.lags.lag(number) for number in sorted(holdings.share.follows)}
    metrics.set_standby_lags(standby_lags)
    metrics.quick_failover.set(holdings.share.is_covered)

    stalled = stalls.for_health([partition.state_reader.db for partition in holdings.partitions.values()])
    metrics.stalled.set(stalled.get("stalled", 0))

    if not has_joined:
        status = "starting"
    elif holdings.restoring:
        status = "restoring"
    else:
        status = "ok"
    context.monitor.report(
        status,
        partitions=sorted(lags),
        restoring=holdings.restoring,
        lag=sum(lags.values()),
        standbys=standby_lags,
        quick_failover=holdings.share.is_covered,
        **stalled,
    )
