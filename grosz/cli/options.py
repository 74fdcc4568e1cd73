"""The flags that commands share, the log that they choose, and how errors end a command."""

import functools
import io
import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from accounts.parsing import BadEvent, parse_msisdn, parse_time
from grosz.cli.kafka_options import kafka_options
from grosz.cli.output import discard, plain, warn
from projections.queries import Projection
from projections.storage.errors import StoreError
from projections.storage.library import check_library
from projections.storage.sqlite import EMBEDDED_LOG, PROJECTION, explaining_faults
from streams import backends
from streams.kafka.settings import KafkaSettings
from tariff_catalog.faults import CatalogError

if TYPE_CHECKING:
    from streams.log import Log

Command = Callable[..., Any]


def option(flag: str, *names: str, **settings: Any) -> Callable[[Command], Command]:
    """A click option that is also a variable: --dry-run is GROSZ_DRY_RUN."""
    variable = "GROSZ_" + flag.removeprefix("--").replace("-", "_").upper()
    return click.option(flag, *names, envvar=variable, show_envvar=True, **settings)


data_option = option(
    "--data",
    type=click.Path(file_okay=False, path_type=Path),
    default="grosz-data",
    show_default=True,
    help="The folder of the SQLite files.",
)
catalog_option = option(
    "--catalog",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="A folder of your own price lists, laid over the built-in ones.",
)
json_option = option("--json", "as_json", is_flag=True, help="Print one JSON object a line.")


def log_options(command: Command) -> Command:
    """Passes `data: Path` and `kafka: KafkaSettings | None`, for `open_log` and `open_projection`."""
    return data_option(kafka_options(command))


class Msisdn(click.ParamType):
    """A subscriber's number, in any form that an event may have it."""

    name = "msisdn"

    def convert(self, value: str, param: click.Parameter | None, ctx: click.Context | None) -> str:
        try:
            return parse_msisdn(value)
        except BadEvent as error:
            self.fail(plain(error.problem), param, ctx)


class Time(click.ParamType):
    """Unix seconds, from an RFC 3339 time, or from a date meaning its first instant in Warsaw."""

    name = "time"

    def convert(self, value: str, param: click.Parameter | None, ctx: click.Context | None) -> int:
        is_date = len(value) == len("2025-05-02") and value.count("-") == 2
        try:
            at, _, warnings = parse_time(f"{value}T00:00" if is_date else value)
        except BadEvent as error:
            self.fail(plain(error.problem), param, ctx)
        for warning in warnings:
            warn(warning)
        return at


def open_log(data: Path, kafka: KafkaSettings | None) -> "Log":
    """Kafka's log if there is a broker, and otherwise the one embedded in `data`."""
    return backends.open_log(data, kafka, on_wait=lambda: warn(f"Waiting for another grosz to finish writing {data}"))


def open_followed_log(data: Path, kafka: KafkaSettings | None) -> "Log":
    """The log of which `data` holds the projection, or is to."""
    if kafka and (data / EMBEDDED_LOG).exists():
        raise StoreError(f"{data} follows the log embedded in it. Leave out --broker, or use another --data")
    return open_log(data, kafka)


@contextmanager
def open_projection(data: Path, kafka: KafkaSettings | None) -> Iterator[Projection]:
    """The public projection, brought up to date. Without --broker, a folder that follows Kafka is read as it is."""
    if not kafka and not data.is_dir():
        raise StoreError(f"there is no data folder {data}. Check --data, or make one with `grosz ingest`")
    with open_followed_log(data, kafka) as log:
        log.update_projection(data)
    with explaining_faults(data / PROJECTION), closing(Projection(data)) as projection:
        yield projection


def handles_errors(command: Command) -> Command:
    """The innermost decorator of a command. An expected error becomes a message and exit status 1."""

    @functools.wraps(command)
    def run_command(*arguments: Any, **options: Any) -> None:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="replace")  # The terminal's encoding may have no "ł".
        try:
            check_library()
            command(*arguments, **options)
            sys.stdout.flush()
        except BrokenPipeError:
            pass  # The reader, such as `head`, has all that it wanted.
        except CatalogError as error:
            raise click.ClickException("\n".join(map(plain, str(error).splitlines()))) from None
        except (StoreError, BadEvent) as error:
            raise click.ClickException(plain(error)) from None
        except OSError as error:
            path_prefix = f"{error.filename}: " if error.filename else ""
            raise click.ClickException(plain(f"{path_prefix}{error.strerror or error}")) from None
        finally:
            try:
                sys.stdout.flush()
            except OSError:
                discard(sys.stdout)

    return run_command
