import signal
import sys
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import click

from grosz.cli.gateway_options import gateway_options
from grosz.cli.options import catalog_option, handles_errors, log_options, open_followed_log, option
from grosz.cli.output import plain, warn
from grosz.web.access import ROLES, USAGE_TOKEN_TYPES, Role, Tokens, is_loopback
from streams.kafka.settings import KafkaSettings
from streams.log import ANSWER_SECONDS

if TYPE_CHECKING:
    from grosz.live_gateway import GatewayJob

_GOOD_TOKEN_LENGTH = 16
port_option = option("--port", type=click.IntRange(0, 65535), default=8000, show_default=True, help="0: any free one.")


@click.command("serve")
@option("--host", default="127.0.0.1", show_default=True, help="Any address but loopback needs tokens.")
@port_option
@option(
    "--read-token", help="Reads the API and signs in to the dashboard. Prefer the variables: others can see a flag."
)
@option("--usage-token", help=f"Sends {', '.join(USAGE_TOKEN_TYPES[:-1])} and {USAGE_TOKEN_TYPES[-1]}.")
@option("--money-token", help="Sends every type of event, also those that give money, units or a plan.")
@option(
    "--answer-timeout",
    type=click.FloatRange(0.1, 300),
    default=ANSWER_SECONDS,
    show_default=True,
    metavar="SECONDS",
    help="How long a sender waits for its outcomes.",
)
@gateway_options
@catalog_option
@log_options
@handles_errors
def command(
    host: str,
    port: int,
    read_token: str | None,
    usage_token: str | None,
    money_token: str | None,
    answer_timeout: float,
    gateway: "GatewayJob | None",
    catalog: Path | None,
    data: Path,
    kafka: KafkaSettings | None,
) -> None:
    """Serve the HTTP API and the dashboard.

    With --broker it also does what `project` does, and workers answer the events. Without, it folds them itself,
    and ticks idle accounts. With --diameter or --radius it also does what `gateway` does.

    Example: grosz serve --data ./grosz-data --port 8000
    """
    tokens = _checked_tokens(host, read_token, usage_token, money_token)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # Until it serves, it has nothing to finish.

    from grosz.server import open_site, projector, serve
    from grosz.services import run_together
    from grosz.web.server import address_of, listen

    with open_followed_log(data, kafka) as log, listen(host, port) as listener, ExitStack() as resources:
        site = open_site(log, data, tokens, catalog, answer_timeout, has_projector=kafka is not None)
        ready = [plain(f"Serving {data} at {address_of(listener)}")]
        companion = projector(kafka, site) if kafka and not gateway else None
        if gateway:
            from grosz.live_gateway import open_gateway

            services, addresses = resources.enter_context(open_gateway(gateway, log, data, kafka, site.monitor))
            companion = partial(run_together, services)
            ready += addresses
        serve(site, listener, companion, on_ready=lambda: print("\n".join(ready), flush=True))


def _checked_tokens(host: str, read: str | None, usage: str | None, money: str | None) -> Tokens:
    """Refuse settings that would open the server to others without tokens, and warn of weak ones."""
    try:
        tokens = Tokens(read, usage, money)
    except ValueError as error:
        raise click.UsageError(f"{str(error).capitalize()}.") from None
    given = tokens.given()
    if given:
        _warn_of_weak_tokens(given)
    elif not is_loopback(host):
        raise click.UsageError(
            f"Without tokens, only this machine may be served, and not --host {plain(host)!r}. Set GROSZ_READ_TOKEN, "
            "GROSZ_USAGE_TOKEN and GROSZ_MONEY_TOKEN, each to a secret such as `openssl rand -hex 24` prints."
        )
    return tokens


def _warn_of_weak_tokens(given: dict[Role, str]) -> None:
    for role in ROLES:
        if role not in given:
            warn(f"There is no --{role}-token, so nobody has that role.")
        elif len(given[role]) < _GOOD_TOKEN_LENGTH:
            warn(f"The {role} token could be guessed: give it at least {_GOOD_TOKEN_LENGTH} random characters.")
