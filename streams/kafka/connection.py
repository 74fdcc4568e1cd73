"""Clients for a broker, and one-line errors when there is none to be had."""

import asyncio
import contextlib
import logging
import os
import ssl
import sys
from collections.abc import AsyncIterator, Awaitable, Callable
from functools import cache
from typing import Any, NoReturn, TypeVar

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.conn import create_conn, get_ip_port_afi
from aiokafka.errors import KafkaError, SaslAuthenticationFailed, UnsupportedSaslMechanismError
from aiokafka.protocol.metadata import MetadataRequest

from projections.storage.errors import StoreError
from streams.kafka.known_brokers import known_brokers
from streams.kafka.patch_empty_markers import skip_empty_markers
from streams.kafka.patch_header_names import accept_any_header_name
from streams.kafka.patch_lost_connections import notice_lost_connections
from streams.kafka.patch_record_copy import skip_copying_records
from streams.kafka.refusals import explain
from streams.kafka.settings import KafkaSettings

T = TypeVar("T")

TRANSACTION_SECONDS = 10
"""Short, since a dead writer's open transaction holds up every read_committed reader of its partitions."""
BATCH_BYTES = 512 * 1024
_PROBE_SECONDS = 5
_CLOSING_SECONDS = 3
_PROBE_EVERY_SECONDS = 2
_HEAD_START_SECONDS = 0.1
"""Of each probe over the next, so that usually one broker is asked and not the whole cluster."""

# aiokafka logs every retry as an error. What matters reaches us as an exception.
logging.getLogger("aiokafka").addHandler(logging.NullHandler())
notice_lost_connections()


@cache
def _security_options(settings: KafkaSettings) -> dict[str, Any]:
    transport = "SSL" if settings.tls else "PLAINTEXT"
    protocol = f"SASL_{transport}" if settings.sasl_username else transport
    return {
        "security_protocol": protocol,
        "ssl_context": _tls_context(settings) if settings.tls else None,
        "sasl_mechanism": settings.sasl_mechanism,
        "sasl_plain_username": settings.sasl_username,
        "sasl_plain_password": settings.sasl_password,
    }


def _tls_context(settings: KafkaSettings) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.tls_ca)
        if settings.tls_cert:
            context.load_cert_chain(settings.tls_cert, settings.tls_key, password="")
    except OSError as error:
        raise StoreError(f"--tls-ca, --tls-cert and --tls-key must be PEM files with no pass phrase: {error}") from None
    return context


def _client_options(settings: KafkaSettings) -> dict[str, Any]:
    return {
        "bootstrap_servers": known_brokers(settings.broker).to_start_from(),
        "client_id": "grosz",
        "retry_backoff_ms": 50,
        **_security_options(settings),
    }


def new_admin(settings: KafkaSettings) -> AIOKafkaAdminClient:
    return AIOKafkaAdminClient(**_client_options(settings))


def new_producer(settings: KafkaSettings, **options: Any) -> AIOKafkaProducer:
    """`options` are aiokafka's, and override ours."""
    defaults = {"compression_type": "zstd", "max_batch_size": BATCH_BYTES, "metadata_max_age_ms": 60_000}
    return AIOKafkaProducer(**_client_options(settings), **defaults | options)


def new_transactional_producer(settings: KafkaSettings, transactional_id: str) -> AIOKafkaProducer:
    """Starting it fences any other of that id, and settles the transaction that one left open."""
    return new_producer(settings, transactional_id=transactional_id, transaction_timeout_ms=TRANSACTION_SECONDS * 1000)


def new_consumer(settings: KafkaSettings, **options: Any) -> AIOKafkaConsumer:
    """It never skips ahead by itself: an offset that the broker no longer has is an error."""
    accept_any_header_name()
    skip_copying_records()
    skip_empty_markers()
    defaults = {
        "isolation_level": "read_committed",
        "enable_auto_commit": False,
        "auto_offset_reset": "none",
        # A partition that is resumed or sought waits for the fetch in flight.
        "fetch_max_wait_ms": 100,
        # aiokafka does not always look for a new leader when the old one dies.
        "metadata_max_age_ms": 5_000,
    }
    return AIOKafkaConsumer(**_client_options(settings), **defaults | options)


async def close(client: AIOKafkaConsumer | AIOKafkaProducer) -> None:
    """Stop a client, whatever state it is in. By itself it would wait for a dead broker for ever."""
    await asyncio.shield(_close(client))


async def _close(client: AIOKafkaConsumer | AIOKafkaProducer) -> None:
    stopping = asyncio.ensure_future(client.stop())
    stopping.add_done_callback(_ignore_failure)
    await asyncio.wait([stopping], timeout=_CLOSING_SECONDS)
    if not stopping.done():
        stopping.cancel()
        if isinstance(client, AIOKafkaProducer):
            await _abandon(client)


def _ignore_failure(task: asyncio.Future[Any]) -> None:
    if not task.cancelled():
        task.exception()  # Otherwise asyncio reports that it was never retrieved.


async def _abandon(producer: AIOKafkaProducer) -> None:
    sender = producer._sender.sender_task
    # The first cancellation only makes it wait for its requests, which retry without end.
    while sender and not sender.done():
        sender.cancel()
        await asyncio.sleep(0)
    await producer.client.close()


@contextlib.asynccontextmanager
async def started(client: Any) -> AsyncIterator[Any]:
    """Start a producer or a consumer, and `close` it afterwards."""
    try:
        await client.start()
        yield client
    finally:
        await close(client)


async def check_reachable(settings: KafkaSettings) -> None:
    """Probe the brokers until one answers, or raise why none does. aiokafka's own start keeps the cause to itself."""
    brokers = known_brokers(settings.broker)
    probes = {
        address: asyncio.ensure_future(_probe(settings, address, delay=index * _HEAD_START_SECONDS))
        for index, address in enumerate(brokers.to_probe())
    }
    try:
        for probe in asyncio.as_completed(probes.values()):
            if await probe is None:
                return
    finally:
        for task in probes.values():
            task.cancel()
    named = [address for address in probes if address not in brokers.given]
    also = f" or at {','.join(named)}, which it named" if named else ""
    raise StoreError(f"cannot reach Kafka at {settings.broker}{also}: {probes[brokers.given[0]].result()}")


async def _probe(settings: KafkaSettings, address: str, delay: float) -> str | None:
    """Why this broker does not answer, or None if it does."""
    await asyncio.sleep(delay)
    host, port, _ = get_ip_port_afi(address)
    try:
        async with asyncio.timeout(_PROBE_SECONDS):
            connection = await create_conn(host, port, client_id="grosz", **_security_options(settings))
            try:
                metadata = await connection.send(MetadataRequest([]))
            finally:
                connection.close()
    except (OSError, KafkaError) as error:
        return _cause_and_remedy(error)
    brokers = known_brokers(settings.broker)
    if not brokers.is_ours(address, metadata):
        return "it belongs to another cluster now"
    brokers.note_answer(address, metadata)
    return None


def _cause_and_remedy(error: Exception) -> str:
    match error:
        case SaslAuthenticationFailed():
            return "it refused the user name or password. Check --sasl-username and --sasl-password"
        case UnsupportedSaslMechanismError():
            return "it does not offer this SASL mechanism. Check --sasl-mechanism"
        case ssl.SSLCertVerificationError():
            return f"its certificate is not trusted ({error.verify_message}). Name its authority with --tls-ca"
        case TimeoutError():
            return f"no answer in {_PROBE_SECONDS} seconds. Check --broker and --tls"
        case ssl.SSLError() | ConnectionResetError() | KafkaError():
            return "it closed the connection. Check that --tls, --tls-cert and the SASL options match that listener"
        case OSError(errno=int(number)) if number > 0:
            return f"{os.strerror(number).lower()}. Start the broker, or check --broker"
    return f"{error}. Check --broker"


async def _watch_broker(settings: KafkaSettings, on_probe: Callable[[bool], None]) -> NoReturn:
    """Raise once no broker has answered for `broker_timeout`. aiokafka itself retries for ever."""
    clock = asyncio.get_running_loop().time
    silent_seconds = 0.0
    while True:
        began = clock()
        await asyncio.sleep(min(_PROBE_EVERY_SECONDS, settings.broker_timeout))
        try:
            await check_reachable(settings)
            silent_seconds = 0
        except StoreError:
            # Time for which this process itself was frozen says nothing about the broker.
            silent_seconds += min(clock() - began, _PROBE_EVERY_SECONDS + _PROBE_SECONDS)
            if silent_seconds >= settings.broker_timeout:
                raise
        on_probe(silent_seconds == 0)


async def while_reachable(
    settings: KafkaSettings, work: Awaitable[T], on_probe: Callable[[bool], None] = lambda _: None
) -> T:
    """The result of `work`, with every failure of Kafka, silence included, as a `StoreError`.

    `on_probe` is told now and then whether a broker answers.
    """
    working = asyncio.ensure_future(work)
    watching = asyncio.ensure_future(_watch_broker(settings, on_probe))
    try:
        await asyncio.wait([working, watching], return_when=asyncio.FIRST_COMPLETED)
        return working.result() if working.done() else watching.result()
    except KafkaError as error:
        raise StoreError(f"Kafka at {settings.broker} failed: {describe(error)}") from error
    finally:
        working.cancel()
        watching.cancel()
        await asyncio.wait([working, watching], timeout=2 * _CLOSING_SECONDS)


async def retrying(settings: KafkaSettings, attempt: Callable[[], Awaitable[T]]) -> T:
    """For work that may be repeated. The admin client asks any broker at all, also one that has just died."""
    clock = asyncio.get_running_loop().time
    deadline = clock() + settings.broker_timeout
    while True:
        try:
            return await attempt()
        except KafkaError as error:
            if not error.retriable or clock() > deadline:
                raise
        await asyncio.sleep(0.1)


def describe(error: BaseException) -> str:
    """An error on one line. Many of aiokafka's have no text, and go by their class."""
    text = explain(error) or str(error) or type(error).__name__
    return " ".join(text.split())


def new_event_loop() -> asyncio.AbstractEventLoop:
    """A loop for Kafka's clients: uvloop's where there is one."""
    if sys.platform == "win32":
        loop = asyncio.new_event_loop()
    else:
        import uvloop

        loop = uvloop.new_event_loop()
    # A client that is dropped after a failure leaves tasks that repeat that failure. We await all of our own.
    loop.set_exception_handler(lambda _, context: logging.getLogger("aiokafka").debug("%s", context))
    return loop
