from pathlib import Path

import click

from grosz.cli.kafka_options import metrics_host_option, metrics_port_option, start_service
from grosz.cli.options import catalog_option, handles_errors, log_options, open_log, option
from grosz.cli.output import warn
from streams.kafka.settings import KafkaSettings, MonitorAddress
from tariff_catalog.sources import read_sources


@click.command("worker")
@option("--processes", type=click.IntRange(1, 256), default=1, help="Run so many workers, say one for each core.")
@option(
    "--session-timeout",
    type=click.FloatRange(1, 1800),
    default=6,
    show_default=True,
    metavar="SECONDS",
    help="A worker that is silent for so long loses its partitions.",
)
@option(
    "--standbys",
    type=click.IntRange(0, 32),
    default=1,
    show_default=True,
    help="So many other workers keep a copy of each partition, to take it over at once.",
)
@option(
    "--handover-timeout",
    type=click.FloatRange(0, 86_400),
    default=60,
    show_default=True,
    metavar="SECONDS",
    help="After SIGTERM, go on for at most so long while other workers catch up.",
)
@metrics_host_option
@metrics_port_option
@catalog_option
@log_options
@handles_errors
def command(
    processes: int,
    session_timeout: float,
    standbys: int,
    handover_timeout: float,
    metrics_host: str,
    metrics_port: int | None,
    catalog: Path | None,
    data: Path,
    kafka: KafkaSettings | None,
) -> None:
    """Fold the events on Kafka, and tick idle accounts.

    Start more workers to share the partitions. They may share one --data, which holds only their caches. SIGTERM
    commits what is folded, hands the partitions to the others, and exits.

    Example: grosz worker --broker 127.0.0.1:9092 --processes 2
    """
    settings = start_service(kafka)
    with open_log(data, settings) as log:
        if not log.check_published(catalog):
            warn(f"Newer prices than those in {catalog} have been published, and the worker charges by the log's.")
        log.begin(read_sources(None))

    # It imports Faust, which is slow, so only now that the service will run.
    from streams.kafka.processes import WorkerJob, run_workers
    from streams.kafka.worker.context import WorkerOptions

    options = WorkerOptions(session_timeout, standbys, handover_timeout)
    job = WorkerJob(settings, data, options, monitoring=MonitorAddress(metrics_host, metrics_port))
    run_workers(job, processes)
