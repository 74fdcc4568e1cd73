"""What one partition commits. The same bytes go to the log's output and to SQLite."""

import base64

import msgspec

from accounts.events import LONGEST_EVENT_BYTES
from accounts.outcomes import ENGINE, FIRST_ENGINE
from projections.storage.errors import StoreError
from tariff_catalog.times import format_time

FORMAT = 2
"""The version of all that is stored. A release reads its own format and every earlier one."""
OFFSET_BITS = 40
"""How many of the low bits of a `row_key` hold the offset."""


class Position(msgspec.Struct):
    """How far a partition has been folded."""

    partition: int
    offset: int
    """The next offset to fold."""
    catalog: str
    """The version of the prices in force there."""
    received: int = 0
    """When the last record folded reached the log, in Unix seconds."""
    ends: dict[str, int] = {}
    """Where the commit's output ends, by topic. The log fills it in and SQLite keeps it."""
    format: int = FORMAT
    engine: str = ENGINE
    """The version of the rules that holds the partition from here on."""
    checkpoints: int = 0
    """How many the partition has so far. The log fills it in."""

    @property
    def progress(self) -> tuple[int, int]:
        """It grows with every commit. That of a checkpoint folds no record, so the offset alone would not."""
        return self.offset, self.checkpoints


class Stall(msgspec.Struct, gc=False):
    """An account's timer that raises, and so keeps the account from moving on to that time."""

    at: int
    """When the timer is due."""
    bug: str
    engine: str
    catalog: str
    """It is known to raise only under this engine and these prices."""


class Snapshot(msgspec.Struct, gc=False, omit_defaults=True):
    """An account, with what its ticks need."""

    msisdn: str
    offset: int
    """Of the last event that changed it, or found it stalled."""
    now: int
    due: int
    live: bool
    """Whether it has had an event that reached the log within a day. Only then is it ticked unasked."""
    account: msgspec.Raw
    stall: Stall | None = None


class DeadLetter(msgspec.Struct, omit_defaults=True):
    """Input that was no event, or an event on which the fold raised."""

    cause: str
    origin: str
    """Where it came from, for a person: a file and line, an HTTP client, or a partition and offset."""
    input: str
    input_base64: str | None = None
    """The exact bytes, when they are not UTF-8."""
    partition: int | None = None
    offset: int | None = None
    received: str | None = None
    bug: str | None = None
    """The exception and the function that raised it, if the fold did."""
    stall: Stall | None = None
    """If it was one of the account's timers that raised."""

    @classmethod
    def of(cls, cause: str, origin: str, raw: bytes) -> "DeadLetter":
        """`raw` must already be without a message's text."""
        raw = raw[:LONGEST_EVENT_BYTES]
        text = raw.decode(errors="replace")
        exact = None if text.encode() == raw else base64.b64encode(raw).decode()
        # A file's name need not be valid Unicode.
        return cls(cause=valid_unicode(cause), origin=valid_unicode(origin), input=text, input_base64=exact)

    def received_at(self, partition: int, offset: int, received: int) -> "DeadLetter":
        """A copy that says where and when the log received it."""
        return msgspec.structs.replace(self, partition=partition, offset=offset, received=format_time(received))

    @property
    def raw(self) -> bytes:
        """The input, byte for byte."""
        return base64.b64decode(self.input_base64) if self.input_base64 else self.input.encode()

    def as_line(self) -> bytes:
        """The input for a file of one event a line. In JSON, a line break can only be white space."""
        return b" ".join(self.raw.splitlines()).strip()


def valid_unicode(text: str) -> str:
    """The text with a question mark for each lone surrogate, which JSON cannot hold."""
    return text.encode(errors="replace").decode()


class CatalogVersion(msgspec.Struct):
    """One publication of the prices."""

    version: str
    published: int
    """In Unix seconds."""
    sources: dict[str, str]
    """The text of each of its files, by name."""


class Commit(msgspec.Struct):
    """Output of one partition, encoded and in order."""

    partition: int
    position: Position | None
    """None for a part of a commit that is too large to hold at once. Its last part has the position."""
    outcomes: list[bytes] = []
    dead_letters: list[bytes] = []
    snapshots: list[bytes] = []
    bookmark: dict[str, int] = {}
    """For a part that was read from Kafka: by topic, the offset from which the rest of its commit can be read."""


encode = msgspec.json.Encoder().encode
decode_snapshot = msgspec.json.Decoder(Snapshot).decode
decode_dead_letter = msgspec.json.Decoder(DeadLetter).decode


def decode_position(raw: bytes | str) -> Position:
    """The format is checked first, since a newer position may have another shape."""
    stored_format = msgspec.json.decode(raw).get("format", FORMAT)
    check_format(stored_format, "the log")
    position = msgspec.json.decode(raw, type=Position)
    if stored_format == 1:
        position.engine = FIRST_ENGINE
    return position


def check_format(stored_format: int, what: str) -> None:
    """Refuse what a newer release wrote. `what` names it in the error."""
    if stored_format > FORMAT:
        raise StoreError(f"{what} has format {stored_format}, and this grosz reads up to {FORMAT}. Upgrade grosz")


def row_key(partition: int, offset: int) -> int:
    """Partition and offset as one number: the key of an outcome's row, the same in every rebuild."""
    return partition << OFFSET_BITS | offset
