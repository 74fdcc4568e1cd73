from pathlib import Path

import click

from accounts.showing import show
from grosz.options import Msisdn, handles_errors, json_option, log_options, open_projection
from grosz.output import print_json
from grosz.tables import print_account
from streams.kafka.settings import KafkaSettings
from tariff_catalog.times import format_time


@click.command("account")
@click.argument("msisdn", type=Msisdn())
@json_option
@log_options
@handles_errors
def command(msisdn: str, as_json: bool, data: Path, kafka: KafkaSettings | None) -> None:
    """Show an account after its latest event.

    Example: grosz account 48601000001
    """
    with open_projection(data, kafka) as projection:
        account = projection.account(msisdn)
    if account is None:
        raise click.ClickException(f"there is no account {msisdn}. `grosz accounts` lists those that were activated")
    if as_json:
        print_json(show(account))
    else:
        print_account(show(account), as_of=format_time(account.now))
