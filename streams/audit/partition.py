"""One partition's replay, by the very code that folds it, checked batch by batch."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from itertools import islice

import msgspec

from projections import rows
from projections.commits import Commit, Position, decode_dead_letter, decode_snapshot
from streams.audit.books import Books
from streams.audit.committed import Committed, offset_of
from streams.audit.differences import Findings
from streams.audit.digest import PartitionHash
from streams.audit.outcomes import compare_with_log, reconcile, rows_of, summary_of
from streams.audit.transit import Transit
from streams.audit.workspace import ReplayRecall, Workspace
from streams.batch import Partition
from streams.log import Log
from streams.records import CatalogMarker, Record

_FOLDED_AT_ONCE = 1024
_CHECKED_AT_ONCE = 16_384
_CHECKED_BYTES = 16 * 1024**2


class Shared(msgspec.Struct):
    """What the partitions of one audit have in common."""

    log: Log
    workspace: Workspace
    findings: Findings
    books: Books
    transit: Transit
    first_catalog: str
    partition_of: Callable[[str], int] | None
    on_progress: Callable[[int], None]
    counts: Counter[str] = msgspec.field(default_factory=Counter)
    catalogs_met: set[str] = set()
    hash_of_rows: int = 0


class PartitionAudit:
    def __init__(self, shared: Shared, end: Position) -> None:
        self._shared = shared
        self._end = end
        self._number = end.partition
        self._seal = shared.log.seal()
        self._hash = PartitionHash()
        self._checked_to = 0
        self._recall = ReplayRecall(shared.workspace)
        self._committed = Committed(shared.log.commits(end), end, self._note_snapshots)
        start = Position(end.partition, 0, shared.first_catalog)
        self._partition = Partition(start, self._recall, shared.log.catalog, self._seal, shared.partition_of)

    def run(self, earlier_end: int) -> tuple[bytes, bytes]:
        """Return the partition's hash at `earlier_end`, and at its end."""
        shared, end = self._shared, self._end
        with closing(self._recall):
            self._meet(shared.first_catalog)
            records = _Records(shared.log.records(end))
            earlier_hash = self._replay(records, min(earlier_end, end.offset))
            self._replay(records, end.offset)
        for what, waiting in (("outcome", self._committed.outcomes), ("dead letter", self._committed.dead_letters)):
            for raw in self._committed.rest(waiting):
                compare_with_log(shared.findings, what, raw, None)
        field = f"catalog in force on partition {self._number}"
        shared.findings.compare("log", None, None, field, end.catalog, self._partition.catalog.version)
        return earlier_hash, self._hash.so_far()

    def _replay(self, records: "_Records", until: int) -> bytes:
        size = 0
        while batch := records.before(until):
            self._fold(batch)
            size += sum([len(record.value) for record in batch])
            if self._partition.pending >= _CHECKED_AT_ONCE or size >= _CHECKED_BYTES:
                self._check(self._partition.offset)
                size = 0
        self._check(until)
        return self._hash.so_far()

    def _fold(self, records: list[Record]) -> None:
        self._partition.fold(records)
        self._hash.add_records(records)
        sealed = self._shared.transit.sealed(records)
        self._shared.transit.arrived(sealed, self._number)
        for record in sealed:
            if isinstance(marker := self._seal.read(record, self._number)[0], CatalogMarker):
                self._meet(marker.version)

    def _meet(self, version: str) -> None:
        self._shared.catalogs_met.add(version)
        self._hash.add_catalog(self._shared.log.catalog(version).sources)

    def _check(self, until: int) -> None:
        shared, committed, output = self._shared, self._committed, self._partition.take()
        replayed = output.commit
        summaries = list(map(summary_of, replayed.outcomes))
        self._remember(replayed, summaries)
        shared.transit.sent(output.outgoing)

        outcomes = committed.take(committed.outcomes, replayed.outcomes, until)
        letters = committed.take(committed.dead_letters, replayed.dead_letters, until)
        self._hash.add_output(outcomes, letters)
        self._check_outcomes(replayed.outcomes, summaries, outcomes, until)
        self._check_dead_letters(replayed.dead_letters, letters)
        shared.on_progress(until - self._checked_to)
        self._checked_to = until

    def _remember(self, replayed: Commit, summaries: list[rows.Summary]) -> None:
        add = self._recall.outcomes.add
        for o, raw in zip(summaries, replayed.outcomes, strict=True):
            if o.status != "duplicate" and o.reason != "unknown_account":
                add((o.msisdn, o.id), raw)
        rows.write_snapshots(self._shared.workspace.db, self._number, list(map(decode_snapshot, replayed.snapshots)))
        self._partition.written()

    def _check_outcomes(
        self, replayed: list[bytes], summaries: list[rows.Summary], logged: list[bytes], until: int
    ) -> None:
        shared = self._shared
        stored = shared.workspace.stored_outcomes(self._number, self._checked_to, until)
        shared.hash_of_rows += sum([hash(row[:3]) for row in stored])
        if logged != replayed or stored != rows_of(self._number, summaries, replayed):
            summaries = reconcile(shared.findings, self._number, replayed, logged, stored)
        rows.write_totals(shared.workspace.db, summaries)
        rows.write_invoices(shared.workspace.db, self._number, summaries)
        shared.books.add(summaries)
        shared.counts.update(events=len(replayed), entries=sum([len(o.entries) for o in summaries]))

    def _check_dead_letters(self, replayed: list[bytes], logged: list[bytes]) -> None:
        standing = logged
        if logged != replayed:
            logs, replays = ({offset_of(raw): raw for raw in each} for each in (logged, replayed))
            for offset in sorted(logs.keys() | replays.keys()):
                compare_with_log(self._shared.findings, "dead letter", logs.get(offset), replays.get(offset))
            standing = [raw for offset, raw in logs.items() if offset >= 0 and _is_dead_letter(raw)]
        rows.write_dead_letters(self._shared.workspace.db, Commit(self._number, None, dead_letters=standing))
        self._shared.counts.update(dead_letters=len(replayed))

    def _note_snapshots(self, snapshots: list[bytes]) -> None:
        sound = []
        for raw in snapshots:
            with suppress(ValueError):  # It will be found missing.
                if (snapshot := decode_snapshot(raw)).msisdn.isdecimal():
                    sound.append(snapshot)
        self._shared.workspace.add_logged(sound)


def _is_dead_letter(raw: bytes) -> bool:
    try:
        return bool(decode_dead_letter(raw))
    except ValueError:
        return False


class _Records:
    def __init__(self, records: Iterator[Record]) -> None:
        self._records = records
        self._waiting: list[Record] = []

    def before(self, until: int) -> list[Record]:
        batch, self._waiting = self._waiting or list(islice(self._records, _FOLDED_AT_ONCE)), []
        if batch and batch[-1].offset >= until:
            self._waiting = [record for record in batch if record.offset >= until]
            return batch[: len(batch) - len(self._waiting)]
        return batch
