"""Two requests of Kafka 3.0 that aiokafka lacks, in their first versions. They say whose a transaction is."""

# aiokafka has no types for us to inherit.
# mypy: allow-subclassing-any

from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.types import CompactArray, CompactString, Int16, Int32, Int64, Schema, TaggedFields

_TEXT = CompactString("utf-8")
_TAGS = ("tags", TaggedFields)
_DESCRIBE_PRODUCERS = 61
_LIST_TRANSACTIONS = 66

_PRODUCERS = CompactArray(
    ("producer_id", Int64),
    ("producer_epoch", Int32),
    ("last_sequence", Int32),
    ("last_timestamp", Int64),
    ("coordinator_epoch", Int32),
    ("transaction_start", Int64),
    _TAGS,
)
_PARTITIONS = CompactArray(
    ("partition", Int32), ("error_code", Int16), ("error_message", _TEXT), ("producers", _PRODUCERS), _TAGS
)


class _ProducersResponse(Response):
    API_KEY = _DESCRIBE_PRODUCERS
    API_VERSION = 0
    SCHEMA = Schema(
        ("throttle_time_ms", Int32),
        ("topics", CompactArray(("topic", _TEXT), ("partitions", _PARTITIONS), _TAGS)),
        _TAGS,
    )


class _ProducersRequest(RequestStruct):
    API_KEY = _DESCRIBE_PRODUCERS
    API_VERSION = 0
    FLEXIBLE_VERSION = True
    RESPONSE_TYPE = _ProducersResponse
    SCHEMA = Schema(("topics", CompactArray(("topic", _TEXT), ("partitions", CompactArray(Int32)), _TAGS)), _TAGS)


class DescribeProducers(Request[_ProducersRequest]):
    """For a partition's leader. It needs the right to read the topic."""

    API_KEY = _DESCRIBE_PRODUCERS

    def __init__(self, topic: str, partition: int) -> None:
        self._topic = topic
        self._partition = partition

    def build(self, request_struct_class: type[_ProducersRequest]) -> _ProducersRequest:
        return request_struct_class([(self._topic, [self._partition], {})], {})


class _TransactionsResponse(Response):
    API_KEY = _LIST_TRANSACTIONS
    API_VERSION = 0
    SCHEMA = Schema(
        ("throttle_time_ms", Int32),
        ("error_code", Int16),
        ("unknown_states", CompactArray(_TEXT)),
        ("transactions", CompactArray(("transactional_id", _TEXT), ("producer_id", Int64), ("state", _TEXT), _TAGS)),
        _TAGS,
    )


class _TransactionsRequest(RequestStruct):
    API_KEY = _LIST_TRANSACTIONS
    API_VERSION = 0
    FLEXIBLE_VERSION = True
    RESPONSE_TYPE = _TransactionsResponse
    SCHEMA = Schema(("states", CompactArray(_TEXT)), ("producer_ids", CompactArray(Int64)), _TAGS)


class ListTransactions(Request[_TransactionsRequest]):
    """A broker lists those that it coordinates, less any whose transactional id we have no right to describe."""

    API_KEY = _LIST_TRANSACTIONS

    def __init__(self, producer_id: int) -> None:
        self._producer_id = producer_id

    def build(self, request_struct_class: type[_TransactionsRequest]) -> _TransactionsRequest:
        return request_struct_class([], [self._producer_id], {})
