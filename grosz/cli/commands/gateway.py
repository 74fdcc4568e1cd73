import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from grosz.cli.gateway_options import gateway_options
from grosz.cli.options import catalog_option, handles_errors, log_options, open_followed_log, option
from streams.kafka.settings import KafkaSettings

if TYPE_CHECKING:
    from grosz.live_gateway import GatewayJob


@click.command("gateway")
@option("--host", default="127.0.0.1", show_default=True, help="Any address but loopback needs --peers.")
@gateway_options
@catalog_option
@log_options
@handles_errors
def command(
    host: str, gateway: "GatewayJob | None", catalog: Path | None, data: Path, kafka: KafkaSettings | None
) -> None:
    """Charge calls and data live, over Diameter and RADIUS.

    It keeps no sessions, so another gateway can carry on a call. With --broker it also does what `project` does, and
    workers answer the events. Without, it folds them itself, and ticks idle accounts.

    Example: grosz gateway --diameter 3868 --data ./grosz-data
    """
    if gateway is None:
        raise click.UsageError("Give --diameter PORT, --radius PORT or both. Their usual ports are 3868 and 1812.")
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # Until it serves, it has nothing to finish.

    from grosz.live_gateway import open_gateway
    from grosz.services import run_until_stopped, upkeep
    from streams.kafka.monitoring import Monitor

    with open_followed_log(data, kafka) as log:
        log.prepare(catalog)
        monitor = Monitor()
        with open_gateway(gateway, log, data, kafka, monitor) as (services, addresses):
            services += upkeep(log, monitor)
            run_until_stopped(services, on_ready=lambda: print("\n".join(addresses), flush=True))
