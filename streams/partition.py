"""One partition's work on either log: records in, replies at once, and a commit's output when asked."""

from collections import Counter, deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import islice

import msgspec

from accounts.care.transfers import follow_up
from accounts.events import Event
from accounts.fold import fold
from accounts.outcomes import Outcome, counts_for_dedup, decode_outcome, encode_outcome
from accounts.state import Account, decode_account, encode_account
from projections.dedup import OutcomeKey, reversed_key
from projections.recovery import examine, is_bug, sent_back
from projections.state_reader import StateReader
from projections.storage.commits import Commit, DeadLetter, Position, Snapshot, Stall, decode_dead_letter, encode
from streams.records import CORRELATION_ID, CatalogMarker, Outgoing, Record, Reply, Seal, header, read_record
from streams.results import by_status, result_of
from streams.uncommitted import CachedAccount, Uncommitted
from tariff_catalog.catalog import Catalog
from tariff_catalog.times import DAY, format_time

TRANSFER_TYPES = ("refund", "transfer_in")
"""The types of event that may cause a transfer_in: to the receiver, or back to the sender."""
_receipt_text = lru_cache(maxsize=64)(format_time)


class Output(msgspec.Struct):
    """Everything that one transaction holds."""

    commit: Commit
    position: Position
    """The commit's own. The log may fill in its `ends`."""
    outcome_keys: list[str]
    """The msisdn of each of `commit.outcomes`."""
    snapshot_keys: list[str]
    """The msisdn of each of `commit.snapshots`."""
    outgoing: list[Outgoing]
    """For the event log: records forwarded to their own partition, and each transfer_in."""
    results: Counter[str]
    """Outcomes by their `streams.results.result_of`."""
    bugs: list[str]
    """The name of the bug, for each event on which the fold raised."""
    remembered: dict[OutcomeKey, bytes] = {}
    """Those outcomes that a repeat or a reversal may ask for."""

    @property
    def statuses(self) -> Counter[str]:
        return by_status(self.results)


class _CommittedLetter(msgspec.Struct):
    """A record that a replay must leave a dead letter."""

    encoded: bytes
    meaning: Event | DeadLetter
    """What today's parser makes of the record."""


_Content = Event | DeadLetter | CatalogMarker | _CommittedLetter


class Partition:
    """Call `fold` as records come, `prepare_commit` to start a commit, and `commit_stored` once it is in SQLite.

    Folding may go on between those two, and several commits may be under way. Use it from one thread.
    A bug in the rules makes a dead letter. If anything does raise, drop the partition: it may be ahead of the log.
    """

    def __init__(
        self,
        position: Position,
        stored: StateReader,
        catalogs: Callable[[str], Catalog],
        seal: Seal,
        partition_of: Callable[[str], int] | None = None,
        cached_accounts: int = 50_000,
    ) -> None:
        """`position` is the stored one, or for a new partition `Position(number, 0, the log's first catalog)`.

        Without `partition_of`, every number belongs to this partition.
        """
        self.number = position.partition
        self.offset = position.offset
        """The next offset to fold."""
        self.pending = 0
        """Records folded since the last `prepare_commit`."""
        self.catalog = catalogs(position.catalog)
        self.cached_accounts = cached_accounts
        """How many accounts stay in memory after a commit."""
        self._last_received = position.received
        self._stored = stored
        self._catalogs = catalogs
        self._seal = seal
        self._partition_of = partition_of
        self._accounts: dict[str, CachedAccount] = {}
        self._open = Uncommitted()
        self._committing: deque[Uncommitted] = deque()

    def fold(self, records: Sequence[Record], dead_letters: Mapping[int, bytes] | None = None) -> list[Reply]:
        """Fold records in offset order, passing over those below the position.

        `catalogs` is asked for each marker's version before anything changes. So if it raises, the caller may fetch
        that version and offer the same records again.

        A replay gives the `dead_letters` that were committed, by offset. Those records stay dead letters, whatever
        today's parser and rules would make of them.
        """
        if records and records[0].offset < self.offset:
            records = [record for record in records if record.offset >= self.offset]
        if not records:
            return []

        # Read the whole batch first, so that SQLite is asked once for its accounts and once for its earlier outcomes.
        number = self.number
        seal = self._seal
        contents: list[tuple[_Content, int]] = [read_record(record, number, seal) for record in records]
        events = [content for content, _ in contents if type(content) is Event]
        if len(events) < len(contents):
            self._require_catalogs(content for content, _ in contents)
        misrouted = self._load_accounts(events)
        earlier_outcomes = self._look_up_outcomes(events)
        if dead_letters:
            _keep_letters(contents, records, dead_letters)

        replies = []
        for record, (content, received) in zip(records, contents, strict=True):
            if isinstance(content, Event):
                if content.msisdn in misrouted:
                    self._open.outgoing.append(seal.forwarded(content.msisdn, record, received))
                    continue
                answer = self._fold_event(content, record.offset, received, earlier_outcomes)
            elif isinstance(content, DeadLetter):
                answer = encode(content.received_at(number, record.offset, received))
                self._open.dead_letters.append(answer)
            elif isinstance(content, _CommittedLetter):
                answer = self._repeat_letter(content, record.offset)
            else:
                self.catalog = self._catalogs(content.version)
                continue
            if record.headers and (correlation_id := header(record, CORRELATION_ID)) is not None:
                key = content.msisdn.encode() if isinstance(content, Event) else record.key
                replies.append(Reply(key, answer, correlation_id))

        self.pending += len(records)
        self.offset = records[-1].offset + 1
        self._last_received = records[-1].received
        return replies

    def _require_catalogs(self, contents: Iterable[_Content]) -> None:
        for content in contents:
            if isinstance(content, CatalogMarker):
                self._catalogs(content.version)

    def _load_accounts(self, events: list[Event]) -> set[str]:
        """Bring the events' accounts into the cache, and return the numbers that belong to other partitions."""
        missing = {event.msisdn for event in events if event.msisdn not in self._accounts}
        if not missing:
            return set()
        misrouted = set()
        if partition_of := self._partition_of:
            misrouted = {msisdn for msisdn in missing if partition_of(msisdn) != self.number}
        for snapshot in self._stored.snapshots(missing - misrouted):
            encoded = bytes(snapshot.account)
            cached = CachedAccount(decode_account(encoded), snapshot.offset, snapshot.live, snapshot.stall, encoded)
            self._accounts[snapshot.msisdn] = cached
        return misrouted

    def _look_up_outcomes(self, events: list[Event]) -> dict[OutcomeKey, bytes]:
        """What earlier commits remember that these events may ask for, the newest winning."""
        keys = {(event.msisdn, event.id) for event in events}
        keys.update([reversed_key(event) for event in events if event.type == "reverse"])
        outcomes = self._stored.remembered(keys)
        for commit in self._committing:
            for key in commit.remembered.keys() & keys:
                outcomes[key] = commit.remembered[key]
        return outcomes

    def _fold_event(self, event: Event, offset: int, received: int, earlier_outcomes: dict[OutcomeKey, bytes]) -> bytes:
        """Fold one event, add all that it causes to the open commit, and return its answer as JSON.

        This runs for every event, so it writes out the steps of `projections.dedup` and calls as little as it can.
        """
        msisdn = event.msisdn
        uncommitted = self._open
        cached = self._accounts.get(msisdn) or CachedAccount(Account(msisdn))

        key = (msisdn, event.id)
        first_outcome = None
        if first_json := uncommitted.remembered.get(key) or earlier_outcomes.get(key):
            first_outcome = decode_outcome(first_json)
        reversed_outcome = None
        if event.type == "reverse":
            named = reversed_key(event)
            if reversed_json := uncommitted.remembered.get(named) or earlier_outcomes.get(named):
                reversed_outcome = uncommitted.reversed[offset] = decode_outcome(reversed_json)

        try:
            outcome = fold(self.catalog, cached.account, event, first_outcome, reversed_outcome)
            outcome.partition = self.number
            outcome.offset = offset
            outcome.received = _receipt_text(received)
            encoded = encode_outcome(outcome)
            transfer = follow_up(outcome) if event.type in TRANSFER_TYPES else None
        except Exception as error:
            if not is_bug(error):
                raise
            return self._recover(cached, event, offset, received, error)

        status = outcome.status
        uncommitted.outcomes.append(encoded)
        uncommitted.outcome_keys.append(msisdn)
        uncommitted.results.append(status if status == "ok" else result_of(outcome))
        if status == "ok" or counts_for_dedup(outcome):
            uncommitted.remembered[key] = encoded
        if cached.account.plan and status != "duplicate":
            cached.offset = offset
            cached.live = cached.live or received - event.at <= DAY
            if msisdn not in uncommitted.changed:
                self._accounts[msisdn] = cached
                uncommitted.changed[msisdn] = cached
        if transfer is not None:
            uncommitted.outgoing.append(self._seal.transfer(transfer))
        return encoded

    def _recover(self, cached: CachedAccount, event: Event, offset: int, received: int, error: Exception) -> bytes:
        """The fold has raised: put the account back as it was, and answer the event without it."""
        self._open.restore(event.msisdn, cached, self._catalogs)
        failure = examine(self.catalog, cached.account, event, error, f"partition {self.number}, offset {offset}")
        self._note_stall(event.msisdn, failure.stall, offset)
        if isinstance(failure.answer, Outcome):
            return self._add_emergency(failure.answer, offset, received)
        encoded = encode(failure.answer.received_at(self.number, offset, received))
        self._open.dead_letters.append(encoded)
        self._note_lost(event, failure.answer)
        return encoded

    def _repeat_letter(self, committed: _CommittedLetter, offset: int) -> bytes:
        """Do again what a dead letter did. The bug that made it may be gone, so only the letter can tell."""
        self._open.dead_letters.append(committed.encoded)
        try:
            letter = decode_dead_letter(committed.encoded)
        except ValueError:
            return committed.encoded  # The audit tells of the damage.
        if letter.bug and isinstance(event := committed.meaning, Event):
            self._note_stall(event.msisdn, letter.stall, offset)
            self._note_lost(event, letter)
        return committed.encoded

    def _note_stall(self, msisdn: str, stall: Stall | None, offset: int) -> None:
        """It goes into the account's snapshot, so that whoever owns the partition next knows it too."""
        cached = self._accounts.get(msisdn)
        if stall and cached and stall != cached.stall:
            cached.stall = stall
            cached.offset = offset
            self._open.changed[msisdn] = cached

    def _note_lost(self, event: Event, letter: DeadLetter) -> None:
        self._open.bugs.append(letter.bug or "")
        if transfer := sent_back(event):
            self._open.outgoing.append(self._seal.transfer(transfer))

    def _add_emergency(self, outcome: Outcome, offset: int, received: int) -> bytes:
        outcome.partition = self.number
        outcome.offset = offset
        outcome.received = _receipt_text(received)
        encoded = encode_outcome(outcome)
        uncommitted = self._open
        uncommitted.outcomes.append(encoded)
        uncommitted.outcome_keys.append(outcome.msisdn)
        uncommitted.results.append(result_of(outcome))
        uncommitted.remembered[outcome.msisdn, outcome.id] = encoded
        uncommitted.never_refold_last()
        return encoded

    @property
    def results(self) -> list[str]:
        """Of the outcomes since the last `prepare_commit`, in order."""
        return self._open.results

    def pop_outgoing(self) -> list[Outgoing]:
        """For a log of one partition, which appends and folds these at once instead of at the commit."""
        outgoing = self._open.outgoing
        self._open.outgoing = []
        return outgoing

    def prepare_commit(self, snapshots_may_wait: bool = False) -> Output:
        """Encode all that is pending as one commit. Look-ups still see it until `commit_stored`.

        A replay need store no snapshots until its end, or until the cache is full.
        """
        folded = self._open
        self._committing.append(folded)
        self._open = Uncommitted()
        self.pending = 0
        for msisdn in folded.changed.keys() & folded.outcome_keys:
            cached = folded.changed[msisdn]
            cached.encoded = encode_account(cached.account)
        if snapshots_may_wait and len(folded.changed) <= self.cached_accounts:
            self._open.changed = folded.changed
            folded.changed = {}

        position = Position(self.number, self.offset, self.catalog.version, self._last_received)
        commit = Commit(
            partition=self.number,
            position=position,
            outcomes=folded.outcomes,
            dead_letters=folded.dead_letters,
            snapshots=self._snapshots(folded.changed),
        )
        return Output(
            commit=commit,
            position=position,
            outcome_keys=folded.outcome_keys,
            snapshot_keys=list(folded.changed),
            outgoing=folded.outgoing,
            results=Counter(folded.results),
            bugs=folded.bugs,
            remembered=folded.remembered,
        )

    def _snapshots(self, changed: dict[str, CachedAccount]) -> list[bytes]:
        snapshots = []
        for msisdn, cached in changed.items():
            self._accounts[msisdn] = self._accounts.pop(msisdn)  # The cache's front is then the longest unused.
            account = cached.account
            stall = cached.stall
            if stall and account.now >= stall.at:
                stall = cached.stall = None
            assert cached.encoded, "an account is encoded when it is loaded, and at each commit that changes it"
            state = msgspec.Raw(cached.encoded)
            snapshot = Snapshot(msisdn, cached.offset, account.now, account.due, cached.live, state, stall)
            snapshots.append(encode(snapshot))
        return snapshots

    def commit_stored(self) -> None:
        """The oldest commit under way is now in SQLite, so its accounts may leave the cache."""
        self._committing.popleft()
        excess = len(self._accounts) - self.cached_accounts
        if excess <= 0:
            return
        unstored = set(self._open.changed)
        for commit in self._committing:
            unstored.update(commit.changed)
        evictable = (msisdn for msisdn in self._accounts if msisdn not in unstored)
        for msisdn in list(islice(evictable, excess)):
            del self._accounts[msisdn]


def _keep_letters(
    contents: list[tuple[_Content, int]], records: Sequence[Record], letters: Mapping[int, bytes]
) -> None:
    """Put each committed dead letter in the place of what its record means. A marker of prices was never one."""
    for index, record in enumerate(records):
        content, received = contents[index]
        if record.offset in letters and isinstance(content, Event | DeadLetter):
            contents[index] = (_CommittedLetter(letters[record.offset], content), received)
