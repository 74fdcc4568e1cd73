"""What the commands for auditors and complaint desks share."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from grosz.options import open_log, option
from projections.database import EMBEDDED_LOG
from projections.errors import StoreError
from streams.kafka.settings import KafkaSettings

if TYPE_CHECKING:
    from streams.log import Log

language_option = option(
    "--language", type=click.Choice(["en", "pl"]), default="en", show_default=True, help="English or Polish."
)


class Month(click.ParamType):
    name = "yyyy-mm"

    def convert(self, value: str, param: click.Parameter | None, ctx: click.Context | None) -> str:
        from projections.statements import MONTH

        if not MONTH.fullmatch(value):
            self.fail(f"expected a month such as 2025-05, found {value!r}", param, ctx)
        return value


def open_followed_log(data: Path, kafka: KafkaSettings | None) -> "Log":
    """The log of which `data` holds the projection, or is to."""
    if kafka and (data / EMBEDDED_LOG).exists():
        raise StoreError(f"{data} follows the log embedded in it. Leave out --broker, or use another --data")
    return open_log(data, kafka)


def no_account(msisdn: str) -> click.ClickException:
    return click.ClickException(f"there is no account {msisdn}. `grosz accounts` lists those that were activated")


def counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"
