"""A connection that is reset at the wrong moment would leave an aiokafka client deaf for ever, and in silence.

aiokafka learns of a reset a few turns of the event loop after uvloop has. A request in between raises uvloop's
`RuntimeError`, which ends the client's background task of fetching or of metadata. Nothing ever looks at those tasks.
"""

from typing import Any

from aiokafka.conn import AIOKafkaConnection, CloseReason
from aiokafka.consumer.fetcher import Fetcher

_send = AIOKafkaConnection.send
_fetched_records = Fetcher.fetched_records


def _send_unless_lost(connection: Any, request: Any, expect_response: bool = True) -> Any:
    if connection._writer is not None and connection._writer.is_closing():
        connection.close(reason=CloseReason.CONNECTION_BROKEN)  # Sending then raises what every caller retries.
    return _send(connection, request, expect_response)


def _fetched_records_unless_dead(fetcher: Any, *arguments: Any, **options: Any) -> Any:
    """Whatever else may end the fetching, its reader gets that error, and not empty batches for ever."""
    if fetcher.error_future.done() and not fetcher._closed:
        fetcher.error_future.result()
    return _fetched_records(fetcher, *arguments, **options)


def notice_lost_connections() -> None:
    AIOKafkaConnection.send = _send_unless_lost
    Fetcher.fetched_records = _fetched_records_unless_dead
