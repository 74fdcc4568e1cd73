"""Records that the fold itself sends to the log: transfers, and what came to the wrong partition.

A replay writes none of them again. It checks that each one that it would send is there, and that none came unsent.
"""

import re
import sqlite3
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress

from accounts.care.transfers import follow_up
from accounts.events import Event
from accounts.parsing import BadEvent, parse_event
from grosz.audit.committed import is_dead_letter, sound_outcome
from grosz.audit.differences import Findings, json_of, presence
from projections.recovery import sent_back
from projections.storage.commits import decode_dead_letter
from streams.framing import without_frame
from streams.partition import TRANSFER_TYPES
from streams.records import Outgoing, Record, Seal, claims_seal, is_sealed_transfer, read_record

_NOTE = """INSERT INTO transit VALUES (?, ?, ?, ?)
           ON CONFLICT (seal) DO UPDATE SET sent = sent OR excluded.sent, arrived = arrived OR excluded.arrived"""
_LONGEST_TRANSACTION_SECONDS = 15
_MAY_TRANSFER = re.compile(f'"type":"({"|".join(TRANSFER_TYPES)})"'.encode())
"""It spares reading every other outcome."""


class Transit:
    """Matches what the replay sent with what the log received, by their seals."""

    def __init__(self, db: sqlite3.Connection, seal: Seal) -> None:
        self._db = db
        self._seal = seal

    def note_sent(self, outgoing: Iterable[Outgoing]) -> None:
        self._db.executemany(_NOTE, [(_seal_of(record), record.value, True, False) for record in outgoing])

    def note_sent_by_older_engine(
        self, replayed: Iterable[Outgoing], outcomes: list[bytes], letters: list[bytes]
    ) -> None:
        """Its transfers follow from what it committed, whichever ones today's rules would send."""
        self.note_sent(record for record in replayed if not is_sealed_transfer(record))
        self.note_sent(map(self._seal.transfer, _transfers_after(outcomes, letters)))

    def note_arrived(self, sealed: Iterable[Record], partition: int) -> None:
        for record in sealed:
            event, received = read_record(record, partition, self._seal)
            if not isinstance(event, Event):
                continue
            claimed = _seal_of(record)
            if event.type == "transfer_in" or claimed == _seal_of(self._seal.forwarded("", record, received)):
                self._db.execute(_NOTE, (claimed, record.value, False, True))

    def find_unfolded(self, search: Callable[[Callable[[list[Record]], None]], None]) -> None:
        """Look for what has not arrived among the records that no worker had folded yet."""

        def note(records: list[Record]) -> None:
            seals = [(_seal_of(record),) for record in records if claims_seal(record)]
            self._db.executemany("UPDATE transit SET arrived = TRUE WHERE seal = ?", seals)

        for pause in (0, 1, _LONGEST_TRANSACTION_SECONDS):
            if self._db.execute("SELECT 1 FROM transit WHERE NOT arrived").fetchone():
                time.sleep(pause)  # Another worker's open transaction hides all that follows its start.
                search(note)

    def close(self, findings: Findings, log_has_moved: bool) -> None:
        """In a log that has moved on, a record's cause may lie beyond where its own partition was read."""
        sql = "SELECT value, arrived FROM transit WHERE NOT arrived OR NOT (sent OR ?)"
        for value, arrived in self._db.execute(sql, (log_has_moved,)):
            fields = json_of(without_frame(value))
            event = fields if isinstance(fields, dict) else {}
            what = "transfer_in record" if event.get("type") == "transfer_in" else "forwarded record"
            findings.add("log", event.get("msisdn"), event.get("id"), what, *presence(is_stored=arrived))


def _transfers_after(outcomes: list[bytes], letters: list[bytes]) -> Iterator[Event]:
    """What has been altered beyond reading sends nothing, so its transfer is reported as having no cause."""
    for outcome in map(sound_outcome, filter(_MAY_TRANSFER.search, outcomes)):
        with suppress(StopIteration):  # It has lost its entry.
            if outcome and (transfer := follow_up(outcome)):
                yield transfer
    for letter in map(decode_dead_letter, filter(is_dead_letter, letters)):
        with suppress(BadEvent):
            if letter.bug and (transfer := sent_back(parse_event(letter.raw, trusted=True))):
                yield transfer


def _seal_of(record: Record | Outgoing) -> bytes:
    """The seal is a sealed record's last header."""
    _, seal = record.headers[-1]
    return seal
