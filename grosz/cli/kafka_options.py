"""The flags that choose Kafka as the log, and those of the services that run beside it."""

import functools
import re
import signal
import sys
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any

import click

from streams.kafka.settings import DEFAULT_PARTITIONS, FIRST_METRICS_PORT, SASL_MECHANISMS, KafkaSettings

_ADDRESS = re.compile(r"(?:[\w.-]+|\[[0-9a-fA-F:]+\]):(?P<port>[0-9]{1,5})", re.ASCII)
_PREFIX = re.compile(r"[\w.-]{1,200}", re.ASCII)
_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)


def _check_broker(_context: click.Context, _option: click.Parameter, value: str | None) -> str | None:
    if not value:
        return None
    addresses = [address.strip() for address in value.split(",")]
    for address in addresses:
        match = _ADDRESS.fullmatch(address)
        if not match or not 0 < int(match["port"]) < 65536:
            raise click.BadParameter(f"expected HOST:PORT such as 127.0.0.1:9092, found {address!r}")
    return ",".join(addresses)


def _check_prefix(_context: click.Context, _option: click.Parameter, value: str) -> str:
    if not _PREFIX.fullmatch(value):
        raise click.BadParameter(f"expected up to 200 letters, digits, dots, dashes or underscores, found {value!r}")
    return value


def _option(flag: str, **settings: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """An option that is also a variable: --topic-prefix is GROSZ_TOPIC_PREFIX."""
    variable = "GROSZ_" + flag.removeprefix("--").replace("-", "_").upper()
    return click.option(flag, envvar=variable, show_envvar=True, **settings)


_OPTIONS = (
    _option("--broker", metavar="HOST:PORT", callback=_check_broker, help="Use Kafka as the log; commas part several."),
    _option("--topic-prefix", default="grosz", show_default=True, callback=_check_prefix, help="Begins topics' names."),
    _option(
        "--partitions",
        type=click.IntRange(1, 1000),
        help=f"Partitions of a new log (default {DEFAULT_PARTITIONS}). An existing log keeps its own.",
    ),
    _option(
        "--replication",
        type=click.IntRange(1, 32),
        help="Copies of a new log (default: 3, or every broker). Services warn of fewer than this, or than 3.",
    ),
    _option("--tls", is_flag=True, help="Reach the broker over TLS."),
    _option("--tls-ca", type=_FILE, help="Trust this PEM certificate, not the system's. Implies --tls."),
    _option("--tls-cert", type=_FILE, help="This client's PEM certificate. Implies --tls."),
    _option("--tls-key", type=_FILE, help="Its key, unless the certificate's file holds it."),
    _option("--sasl-mechanism", type=click.Choice(SASL_MECHANISMS, case_sensitive=False), default="PLAIN"),
    _option("--sasl-username", help="Sign in to the broker with SASL."),
    _option("--sasl-password", help="Prefer the variable: other users can see a flag."),
    _option(
        "--broker-timeout",
        type=click.FloatRange(1, 3600),
        default=KafkaSettings.broker_timeout,
        show_default=True,
        metavar="SECONDS",
        help="Give up on a broker that has gone silent for so long.",
    ),
)


def kafka_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the flags, and pass them on as `kafka: KafkaSettings | None`, which is None without --broker."""

    @functools.wraps(command)
    def with_settings(*arguments: Any, **options: Any) -> Any:
        given = {field.name: options.pop(field.name) for field in fields(KafkaSettings)}
        kafka = _checked_settings(given) if given["broker"] else None
        return command(*arguments, kafka=kafka, **options)

    decorated: Callable[..., Any] = with_settings
    for option in reversed(_OPTIONS):
        decorated = option(decorated)
    return decorated


def _checked_settings(given: dict[str, Any]) -> KafkaSettings:
    if bool(given["sasl_username"]) != bool(given["sasl_password"]):
        raise click.UsageError("SASL needs both --sasl-username and --sasl-password (or GROSZ_SASL_PASSWORD).")
    if given["tls_key"] and not given["tls_cert"]:
        raise click.UsageError("--tls-key needs --tls-cert.")
    given["tls"] = bool(given["tls"] or given["tls_ca"] or given["tls_cert"])
    return KafkaSettings(**given)


metrics_host_option = _option(
    "--metrics-host", default="127.0.0.1", show_default=True, help="Where /health and /metrics are served."
)
metrics_port_option = _option(
    "--metrics-port", type=click.IntRange(0, 65535), help=f"Default: the first free one from {FIRST_METRICS_PORT}."
)


def start_service(kafka: KafkaSettings | None) -> KafkaSettings:
    """The first step of a command that runs beside Kafka until it is stopped."""
    if kafka is None:
        raise click.UsageError("Give --broker HOST:PORT. The embedded log needs no such process: `ingest` does it all.")
    # Until the service listens for this itself, it has nothing to finish.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    return kafka
