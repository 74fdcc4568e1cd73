"""`grosz`, patched from outside: python -m tests.streams.kafka.faults.launcher '{"PATCH": [ARGUMENT]}' ARGUMENT..."""

import itertools
import json
import os
import signal
import sys
import uuid

from aiokafka.conn import AIOKafkaConnection

from grosz.cli import main
from grosz.gateways.diameter.events import EventMaker
from grosz.gateways.live.unsent import UnsentUsage
from projections.store import Store
from streams import ticks
from streams.kafka import commit_reader, connection, produce
from streams.kafka.worker import cache_lags, commits
from streams.kafka.worker import partition as assigned
from streams.kafka.worker.standbys import Standbys

NOTES = TURN, COOLED, PART = "turns behind a backlog", "standbys that went cold", "parts of commits copied"
"""What `take_notes` prints, each time that it happens."""


# What every worker has


def through_relay(*ports):
    """Connect to the relay's port in place of each broker's, wherever the broker's address came from."""
    relay_ports = dict(ports)
    set_up = AIOKafkaConnection.__init__

    def set_up_relayed(self, host, port, **options):
        set_up(self, host, relay_ports[port], **options)

    AIOKafkaConnection.__init__ = set_up_relayed


def scale_down(scale):
    """Take so many times fewer records for a backlog, a full commit and a cold standby."""
    if scale == 1:
        return
    assigned._CAUGHT_UP_WITHIN_RECORDS //= scale
    commits.COMMIT_RECORDS //= scale
    cache_lags.WARM_WITHIN_RECORDS //= scale
    cache_lags.WARM_WITHIN_SECONDS = cache_lags.MEASURE_EVERY_SECONDS
    # So a backlog's commit is copied in parts, as a compacted history is.
    commit_reader._FETCH_RECORDS //= scale
    commit_reader._PART_RECORDS = commit_reader._FETCH_RECORDS


def take_notes():
    """Of what is too brief for /health to show for certain."""
    expect_look_ups = assigned.AssignedPartition.expect_look_ups
    may_copy = Standbys._may_copy
    stage = Store.stage
    was_warm = {}

    def note_turn(self, many):
        _note(TURN, many)
        expect_look_ups(self, many)

    def note_cooling(self, number):
        is_warm = self._context.lags.is_warm(number)
        _note(COOLED, was_warm.get(number) and not is_warm)
        was_warm[number] = is_warm
        return may_copy(self, number)

    def note_part(self, commit):
        _note(PART, commit.position is None)
        stage(self, commit)

    assigned.AssignedPartition.expect_look_ups = note_turn
    Standbys._may_copy = note_cooling
    Store.stage = note_part


def _note(note, has_happened):
    if has_happened:
        os.write(sys.stdout.fileno(), f"{note}\n".encode())


# Deaths at chosen moments


def die_mid_commit():
    """kill -9 at the worst moment: the broker has a commit's outcomes, and not yet its position."""
    send = produce.send
    counter = itertools.count(1)

    async def send_or_die(producer, topic, partition, messages):
        if topic.endswith(".accounts") and len(messages) > 1 and next(counter) == 3:
            _die()
        return await send(producer, topic, partition, messages)

    produce.send = send_or_die


def die_mid_copy():
    """kill -9 of a standby that has written a commit's rows, and not yet ended SQLite's transaction."""
    is_owned = _watch_ownership()
    _die_mid_write(3, lambda partition: not is_owned(partition))


def die_mid_restore(restored):
    """Likewise, in the second batch of this partition."""
    _die_mid_write(2, lambda partition: partition == restored)


def _die_mid_write(fatal_count, is_counted):
    stage = Store.stage
    counter = itertools.count(1)

    def stage_and_die(self, commit):
        stage(self, commit)
        if is_counted(commit.partition) and next(counter) == fatal_count:
            _die()

    Store.stage = stage_and_die


def _die():
    os.kill(os.getpid(), signal.SIGKILL)


def _watch_ownership():
    """A test of whether this worker owns a partition now. Only an owner has the partition's producer open."""
    new_producer = assigned.new_transactional_producer
    producers = {}

    def new_watched_producer(settings, transactional_id):
        partition = int(transactional_id.rpartition("-")[2])
        producers[partition] = new_producer(settings, transactional_id)
        return producers[partition]

    assigned.new_transactional_producer = new_watched_producer
    return lambda partition: partition in producers and not producers[partition]._closed


# Sabotage, which the suite must find


def no_transaction():
    assigned.new_transactional_producer = lambda settings, _: connection.new_producer(settings, enable_idempotence=True)
    produce.commit = produce.send_output


def no_offset_check():
    """As a consumer that resumes from its group's offset, a little behind, and folds whatever comes."""
    set_up = assigned.AssignedPartition.__init__

    def set_up_behind(self, *arguments):
        set_up(self, *arguments)
        self._partition.offset = max(0, self._partition.offset - 20)

    assigned.AssignedPartition.__init__ = set_up_behind


def careless_standby():
    """A standby leaves out the last outcome and the last snapshot of whatever it copies."""
    is_owned = _watch_ownership()
    stage = Store.stage

    def stage_less(self, commit):
        if self.private and not is_owned(commit.partition):
            commit.outcomes = commit.outcomes[:-1]
            commit.snapshots = commit.snapshots[:-1]
        stage(self, commit)

    Store.stage = stage_less


def misdated_ticks():
    tick = ticks.tick
    ticks.tick = lambda msisdn, due, last_offset: tick(msisdn, due + 1, last_offset)


def no_overload_file():
    async def forget(self, lines):
        return True

    UnsentUsage.append = forget


def no_steady_ids():
    """As a gateway that takes a retransmission for a new request."""
    usage = EventMaker.usage

    def usage_with_new_ids(self, *arguments):
        return [event | {"id": uuid.uuid4().hex} for event in usage(self, *arguments)]

    EventMaker.usage = usage_with_new_ids


if __name__ == "__main__":
    for name, arguments in json.loads(sys.argv.pop(1)).items():
        globals()[name](*arguments)
    main(prog_name="grosz")
