"""Reading output back: whole commits only, in bounded parts, from a log that agrees with the folder."""

import asyncio
import json
import os
import sqlite3
from collections import Counter
from contextlib import closing

import pytest

from accounts.state import MAX_LATENESS_SECONDS
from projections.storage.commits import Commit, Position, encode
from projections.storage.errors import StoreError
from projections.store import Store
from streams.kafka import commit_reader, produce
from streams.kafka.connection import new_transactional_producer, started
from streams.kafka.topics import Topics
from streams.partition import Output
from tests.support.traffic import awkward, parsed


@pytest.fixture(scope="module")
def folded(running):
    events = parsed(awkward(2, accounts=12, count=900))
    for start in range(0, len(events), 320):
        running.log.append(events[start : start + 320], wait=True)
    running.settle()
    return running


def on(messages, partition):
    return [message for message in messages if message.partition() == partition]


def accounts_in(folder):
    with closing(sqlite3.connect(folder / "grosz.db")) as db:
        return db.execute("SELECT * FROM snapshots").fetchall(), db.execute("SELECT * FROM outcomes").fetchall()


def test_records_and_commits_are_what_the_topics_hold(folded):
    events = folded.read("events")
    outcomes = folded.read("outcomes")
    for end in folded.log.positions():
        records = [(record.offset, record.value) for record in folded.log.records(end)]
        assert records == [(message.offset(), message.value()) for message in on(events, end.partition)]
        commits = list(folded.log.commits(end))
        assert commits[-1].position == end
        assert [outcome for commit in commits for outcome in commit.outcomes] == [
            message.value() for message in on(outcomes, end.partition)
        ]


def test_commits_too_large_to_hold_come_in_parts_with_the_same_result(folded, tmp_path, monkeypatch):
    folded.log.update_projection(tmp_path / "whole")
    for name, value in {"_PART_RECORDS": 10, "_FETCH_RECORDS": 7, "_READ_AHEAD_RECORDS": 1}.items():
        monkeypatch.setattr(commit_reader, name, value)
    folded.log.update_projection(tmp_path / "parts")
    assert accounts_in(tmp_path / "parts") == accounts_in(tmp_path / "whole")
    parts = [commit for end in folded.log.positions() for commit in folded.log.commits(end)]
    assert any(part.position is None for part in parts)
    assert max(len(part.outcomes) for part in parts) < 30


def copy_compacted(source, target):
    """What the broker's cleaner leaves of the accounts topic: the last record of each key."""
    producer = target.producer()
    outcomes = source.read("outcomes")
    for message in outcomes:
        producer.produce(target.topic("outcomes"), message.value(), message.key(), partition=message.partition())
    latest = {(message.partition(), message.key()): message for message in source.read("accounts")}
    for message in sorted(latest.values(), key=lambda message: message.offset()):
        value = message.value()
        if message.key() == b"position":
            ends = {"outcomes": len(on(outcomes, message.partition())), "dead-letters": 0}
            value = json.dumps(json.loads(value) | {"ends": ends})
        producer.produce(target.topic("accounts"), value, message.key(), partition=message.partition())
    assert producer.flush(60) == 0


def test_a_compacted_history_gives_the_same_projection(folded, grosz, tmp_path, monkeypatch):
    folded.log.update_projection(tmp_path / "whole")
    grosz.log.prepare()
    copy_compacted(folded, grosz)
    monkeypatch.setattr(commit_reader, "_PART_RECORDS", 50)
    grosz.log.update_projection(tmp_path / "compacted")
    assert accounts_in(tmp_path / "compacted") == accounts_in(tmp_path / "whole")


async def fill_cache(deployment, path, end, batches):
    """As a restore does that is interrupted after so many batches. Returns what they held."""
    topics = Topics(deployment.prefix, deployment.partitions)
    copied = []
    with Store(path, "log", private=True) as store:
        start = store.positions().get(end.partition) or Position(end.partition, 0, end.catalog)
        commit_reader.check_not_ahead(start, end, store.bookmark)
        missing = commit_reader.reading_commits_from_bookmark(
            deployment.log.settings, topics, start, store.bookmark, end
        )
        async with missing as reader:
            while batches and not reader.is_done:
                commits = await reader.poll()
                commit_reader.store_commits(store, commits)
                copied += commits
                batches -= bool(commits)
    return copied


def what_the_fold_asks_of(path):
    """A cache drops older outcomes at its own pace."""
    recent = """SELECT o.* FROM outcomes AS o JOIN snapshots AS s ON s.msisdn = CAST(o.msisdn AS INTEGER)
        WHERE strftime('%s', o.at) + ? >= s.now ORDER BY o.place"""
    with closing(sqlite3.connect(path)) as db:
        outcomes = db.execute(recent, (MAX_LATENESS_SECONDS,)).fetchall()
        assert len(outcomes) > 20
        return db.execute("SELECT * FROM snapshots").fetchall(), outcomes


def test_an_interrupted_restore_of_a_compacted_history_goes_on_where_it_was(folded, grosz, tmp_path, monkeypatch):
    grosz.log.prepare()
    copy_compacted(folded, grosz)
    end = max(grosz.log.positions(), key=lambda position: position.offset)
    (whole,) = asyncio.run(fill_cache(grosz, tmp_path / "whole/grosz.db", end, batches=1))

    for name, value in {"_PART_RECORDS": 2, "_FETCH_RECORDS": 2, "_READ_AHEAD_RECORDS": 1}.items():
        monkeypatch.setattr(commit_reader, name, value)
    path = tmp_path / "interrupted/grosz.db"
    parts = asyncio.run(fill_cache(grosz, path, end, batches=1))
    assert parts[0].position is None
    # A log that was restored from a backup may lack what only the bookmark shows.
    with pytest.raises(StoreError, match="restored from a backup"):
        asyncio.run(fill_cache(grosz, path, Position(end.partition, 0, end.catalog), batches=1))
    for attempt in range(1, len(whole.outcomes)):
        parts += asyncio.run(fill_cache(grosz, path, end, batches=attempt))
        if parts[-1].position:
            break
    assert attempt > 3 and parts[-1].position == end
    assert [raw for part in parts for raw in part.outcomes] == whole.outcomes
    assert [raw for part in parts for raw in part.snapshots] == whole.snapshots
    assert what_the_fold_asks_of(path) == what_the_fold_asks_of(tmp_path / "whole/grosz.db")
    with Store(path, "log", private=True) as store:
        assert store.bookmark == {}


@pytest.mark.parametrize("change", [+5, -1])
def test_a_folder_that_disagrees_with_the_log_is_refused(folded, tmp_path, change):
    folded.log.update_projection(tmp_path)
    end = folded.log.positions()[0]
    with closing(sqlite3.connect(tmp_path / "grosz.db")) as db, db:
        other = encode(Position(0, end.offset + change, end.catalog, end.received, end.ends)).decode()
        db.execute("UPDATE positions SET json = ? WHERE partition = 0", (other,))
    with pytest.raises(StoreError, match="restored from a backup"):
        folded.log.update_projection(tmp_path)


async def test_output_far_larger_than_a_usual_record_is_committed_and_read_back(grosz):
    version = grosz.log.prepare().version
    topics = Topics(grosz.prefix, grosz.partitions)
    large = [os.urandom(3_000_000) for _ in range(3)]
    position = Position(0, 3, version)
    commit = Commit(0, position, outcomes=large, dead_letters=large[:1], snapshots=large[1:])
    output = Output(commit, position, ["a"] * 3, ["a", "b"], [], Counter(), [])
    async with started(new_transactional_producer(grosz.log.settings, grosz.prefix)) as producer:
        await produce.commit(producer, topics, output, {})
    assert list(grosz.log.commits(position)) == [commit]
