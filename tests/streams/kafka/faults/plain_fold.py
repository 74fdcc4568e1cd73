"""What should have happened: the whole log, folded in one process."""

import json
from bisect import bisect_left
from collections import Counter, defaultdict
from typing import NamedTuple

from aiokafka.partitioner import DefaultPartitioner

from accounts.care.transfers import follow_up
from accounts.events import Event
from accounts.fold import fold
from accounts.outcomes import counts_for_dedup, decode_outcome, encode_outcome
from accounts.state import Account, encode_account
from projections.storage.commits import DeadLetter, encode
from streams.records import Record, read_record
from tariff_catalog.times import DAY, format_time
from tests.streams.kafka.faults.calls import CALLERS


class AccountVersion(NamedTuple):
    """An account as one event left it, in the columns of a cache's `snapshots`."""

    offset: int
    now: int
    due: int
    live: bool
    hash: int


class Tick(NamedTuple):
    event: Event
    received: int
    is_repeat: bool


class PlainFold:
    """Dictionaries and one loop: no batches, caches, snapshots or transactions."""

    def __init__(self, deployment):
        self.accounts = {}
        # These three are by partition and offset.
        self.outcomes = {}
        self.letters = {}
        self.correlation_ids = {}
        # These three are by msisdn and id.
        self.transfers_owed = Counter()
        self.transfers_folded = Counter()
        self.events_folded = Counter()
        self.versions = defaultdict(lambda: defaultdict(list))
        """By partition and msisdn, in order."""
        self.remembered_outcomes = defaultdict(list)
        """By partition, the offset, msisdn and time of each outcome that a cache is to keep."""
        self.ticks = []
        self.catalogs_met = set()
        self.forwarded = 0
        self.of_callers = []
        """The outcomes of the gateway's subscribers. It cannot tell how often it has put an event into the log."""
        self._remembered = {}
        log = deployment.log
        partitions = list(range(deployment.partitions))
        seal = log.seal()
        catalogs = dict.fromkeys(partitions, log.catalog(log.catalog_versions()[0].version))
        committed = deployment.offsets()
        for message in deployment.read("events"):
            where = (message.partition(), message.offset())
            partition, offset = where
            if offset >= committed[partition]:
                continue  # A tick may come a second time at any moment, also as the workers are stopped.
            headers = message.headers() or ()
            record = Record(offset, message.key(), message.value(), message.timestamp()[1] // 1000, headers)
            item, received = read_record(record, partition, seal)
            if isinstance(item, DeadLetter):
                item.partition, item.offset = where
                item.received = format_time(received)
                self.letters[where] = encode(item)
                self.events_folded[None] += 1
            elif not isinstance(item, Event):
                catalogs[partition] = log.catalog(item.version)
            elif DefaultPartitioner()(item.msisdn.encode(), partitions, partitions) == partition:
                self._fold(catalogs[partition], item, where, received)
            else:
                self.forwarded += 1
            self.correlation_ids[where] = dict(headers).get("correlation-id")

    def _fold(self, catalog, event, where, received):
        key = event.msisdn, event.id
        account = self.accounts.get(event.msisdn) or Account(event.msisdn)
        target = self._recall((event.msisdn, event.details.of)) if event.type == "reverse" else None
        outcome = fold(catalog, account, event, self._recall(key), target)
        outcome.partition, outcome.offset = where
        outcome.received = format_time(received)
        self.outcomes[where] = encode_outcome(outcome)
        self.catalogs_met.add(catalog.version)
        if account.plan and outcome.status != "duplicate":
            self.accounts[event.msisdn] = account
            self._add_version(account, where, is_live=received - event.at <= DAY)
        if counts_for_dedup(outcome):
            self._remembered[key] = self.outcomes[where]
            self.remembered_outcomes[outcome.partition].append((outcome.offset, event.msisdn, event.at))
        if event.type == "tick":
            self.ticks.append(Tick(event, received, is_repeat=outcome.status == "duplicate"))
        elif event.msisdn in CALLERS:
            self.of_callers.append(json.loads(self.outcomes[where]))
        else:
            folded = self.transfers_folded if event.type == "transfer_in" else self.events_folded
            folded[key] += 1
        if event.type in ("refund", "transfer_in") and (transfer := follow_up(outcome)):
            self.transfers_owed[transfer.msisdn, transfer.id] += 1

    def _recall(self, key):
        return decode_outcome(self._remembered[key]) if key in self._remembered else None

    def _add_version(self, account, where, is_live):
        partition, offset = where
        versions = self.versions[partition][account.msisdn]
        is_live = is_live or bool(versions and versions[-1].live)
        versions.append(AccountVersion(offset, account.now, account.due, is_live, hash(encode_account(account))))

    def accounts_before(self, partition, position):
        """By msisdn, each of the partition's accounts as the events below that offset left it."""
        return {
            msisdn: versions[count - 1]
            for msisdn, versions in self.versions[partition].items()
            if (count := bisect_left(versions, (position,)))
        }
