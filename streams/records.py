"""The records of the event log: what senders write, and the few kinds that only grosz may write.

`Seal` makes and verifies the header that marks a record as grosz's own. `read_record` says what any record means.
"""

import hashlib
import hmac
from collections.abc import Sequence

import msgspec

from accounts.events import Details, Event, encode_event
from accounts.outcomes import Outcome, decode_outcome
from accounts.parsing import BadEvent, parse_event
from accounts.privacy import without_text
from projections.storage.commits import DeadLetter, decode_dead_letter, encode
from streams.clock import MAX_AHEAD_SECONDS, ClockReadings
from streams.framing import ForeignFormat, json_in, without_frame
from tariff_catalog.times import format_time

Headers = Sequence[tuple[str, bytes]]
Answer = Outcome | DeadLetter
"""What the log made of one record."""

CORRELATION_ID = "correlation-id"
"""The header by which a record asks for a reply, and which the reply repeats."""
_SEAL = "grosz-seal"
_SCHEMA_ID = "__value_schema_id"
"""The header in which Confluent's serializers may name a value's schema."""

# The kinds of sealed record, as logs store them.
_CATALOG = b"catalog"
_TRANSFER = b"transfer"
_BAD_ROW = b"bad-row"
_FORWARDED = b"sent-on"


class Record(msgspec.Struct, gc=False):
    """One record of the event log, as it is read back."""

    offset: int
    key: bytes | None
    value: bytes
    """Empty for a record without a value."""
    received: int
    """When it reached the log, in whole Unix seconds."""
    headers: Headers = ()
    event: Event | None = None
    """What `value` says, if the caller has parsed it already."""


class Outgoing(msgspec.Struct):
    """A record to append to the event log, on the partition of `msisdn` if it has one."""

    msisdn: str | None
    value: bytes
    headers: Headers


class Reply(msgspec.Struct):
    """For a record that carried a correlation id."""

    key: bytes | None
    value: bytes
    """An `Answer` as JSON, which `decode_answer` reads."""
    correlation_id: bytes


class CatalogMarker(msgspec.Struct):
    """From here on, the partition is charged under this version."""

    version: str


class Seal:
    """Marks grosz's own records, and verifies the mark.

    Any sender can set a header, so ours carry a MAC under the log's secret, which senders cannot read. The header is
    the record's kind, the time of its first receipt (0 unless it was forwarded), and the MAC of both and the value.
    """

    def __init__(self, secret: bytes) -> None:
        self._secret = secret
        self.clock_readings = ClockReadings()
        """They are kept beside the secret, where no sender can write, and so need no seal of their own."""

    def catalog_marker(self, version: str) -> Outgoing:
        """The record from which a partition is charged under this version of the prices."""
        return self._sealed(None, version.encode(), _CATALOG)

    def bad_row(self, letter: DeadLetter) -> Outgoing:
        """Input that was rejected before it reached the log, so that the log lists it with its own dead letters."""
        return self._sealed(None, encode(letter), _BAD_ROW)

    def transfer(self, event: Event) -> Outgoing:
        """A `transfer_in`, which no sender may write."""
        return self._sealed(event.msisdn, encode_event(event), _TRANSFER)

    def forwarded(self, msisdn: str, record: Record, received: int) -> Outgoing:
        """A record that came to the wrong partition, with its first receipt time and its headers."""
        kind, _ = self.verify(record)
        senders_headers = [(name, value) for name, value in record.headers if name != _SEAL]
        return self._sealed(msisdn, record.value, kind or _FORWARDED, received, senders_headers)

    def verify(self, record: Record) -> tuple[bytes | None, int]:
        """The kind that a record is sealed as, or None without a valid seal, and when it first reached the log."""
        claim, _, mac = (header(record, _SEAL) or b"").rpartition(b" ")
        if not claim or not hmac.compare_digest(mac, self._mac(claim, record.value)):
            return None, record.received
        kind, first_received = claim.split()
        return kind, int(first_received) or record.received

    def _sealed(
        self, msisdn: str | None, value: bytes, kind: bytes, first_received: int = 0, headers: Headers = ()
    ) -> Outgoing:
        claim = b"%b %d" % (kind, first_received)
        seal = b"%b %b" % (claim, self._mac(claim, value))
        return Outgoing(msisdn, value, [*headers, (_SEAL, seal)])

    def _mac(self, claim: bytes, value: bytes) -> bytes:
        return hmac.new(self._secret, b"%b\n%b" % (claim, value), hashlib.sha256).hexdigest()[:32].encode()


def read_record(record: Record, partition: int, seal: Seal) -> tuple[Event | DeadLetter | CatalogMarker, int]:
    """What a record means, and when it first reached the log. It depends on nothing else, so a replay agrees."""
    if record.headers:
        kind, received = seal.verify(record)
        if kind == _CATALOG:
            return CatalogMarker(record.value.decode()), received
        if kind == _BAD_ROW:
            return decode_dead_letter(record.value), received
    else:
        # The fast path: an ordinary record has no headers, and so no seal to verify.
        received = record.received
        kind = None

    try:
        event = record.event or event_in(record, kind == _TRANSFER)
        # What grosz forwarded has passed this check where it first came, and a transfer is not subject to it.
        is_ahead = event.at > received + MAX_AHEAD_SECONDS and kind is None
        if is_ahead and not seal.clock_readings.vouch_for(event, received, partition, record.offset):
            raise dated_ahead(event, received)
    except BadEvent as error:
        origin = f"partition {partition}, offset {record.offset}"
        kept = b"" if isinstance(error, ForeignFormat) else without_text(without_frame(record.value))
        return DeadLetter.of(str(error), origin, kept), received
    return event, received


def event_in(record: Record, trusted: bool = False) -> Event:
    """The event in a record's value, which a Schema Registry's serializer may have framed. Or `BadEvent`."""
    value = record.value
    if value[:1] != b"{":
        value = json_in(value, has_schema_header=header(record, _SCHEMA_ID) is not None)
    return parse_event(value, trusted)


def dated_ahead(event: Event, received: int) -> BadEvent:
    """The error for an event that is dated more than `MAX_AHEAD_SECONDS` after its receipt."""
    return BadEvent(
        "at",
        f"{event.at_text} is more than an hour after the log received it ({format_time(received)}). "
        "Either the sender's clock or time zone is wrong, or the log's clock is slow",
    )


class _Cause(msgspec.Struct, gc=False):
    """The field that every dead letter has, and no outcome."""

    cause: str | None = None


_decode_cause = msgspec.json.Decoder(_Cause).decode


def decode_answer(raw: bytes) -> Answer:
    """Read the value of a reply."""
    if _decode_cause(raw).cause is None:
        return decode_outcome(raw)
    return decode_dead_letter(raw)


def header(record: Record, name: str) -> bytes | None:
    """The value of the first header of that name, or None if there is none."""
    return next((value or b"" for key, value in record.headers if key == name), None)


def claims_seal(record: Record) -> bool:
    """Whether its last header is a seal, valid or not."""
    return bool(record.headers) and record.headers[-1][0] == _SEAL


def is_sealed_transfer(record: Outgoing) -> bool:
    """Whether one of grosz's own records is a `transfer_in`."""
    _, seal = record.headers[-1]
    return seal.split()[0] == _TRANSFER


def tick(msisdn: str, at: int, last_offset: int | None = None) -> Event:
    """A tick's id comes from its time and the account's last offset, so sending it twice does no harm."""
    event_id = f"tick:{at}" if last_offset is None else f"tick:{at}:{last_offset}"
    return Event(event_id, "tick", msisdn, at, format_time(at), Details())
