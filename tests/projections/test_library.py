"""The check of SQLite itself. The real library is set back here to what an older or smaller build would be."""

import sqlite3

import pytest

from projections.storage import library
from tests.support.cli import grosz, write_events
from tests.support.traffic import opened


def on_each_connection(monkeypatch, change):
    connect = sqlite3.connect

    def changed(*arguments, **settings):
        db = connect(*arguments, **settings)
        change(db)
        return db

    monkeypatch.setattr(sqlite3, "connect", changed)


def allow_parameters(monkeypatch, most):
    on_each_connection(monkeypatch, lambda db: db.setlimit(sqlite3.SQLITE_LIMIT_VARIABLE_NUMBER, most))


def pose_as(monkeypatch, *version):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", version)
    monkeypatch.setattr(sqlite3, "sqlite_version", ".".join(map(str, version)))


@pytest.fixture
def events(tmp_path):
    """Enough accounts for the longest statements."""
    accounts = [opened(str(48_602_000_000 + number)) for number in range(500)]
    return write_events(tmp_path / "events.jsonl", [event for account in accounts for event in account])


def refusal(events, data):
    (line,) = grosz("ingest", events, "--data", data, status=1).stderr.splitlines()
    assert "needs SQLite 3.32 or later" in line and not data.exists()
    return line


def test_an_old_library_is_refused_before_anything_is_written(monkeypatch, events, data):
    pose_as(monkeypatch, 3, 31, 1)
    allow_parameters(monkeypatch, 999)
    assert "SQLite 3.31.1, which is too old" in refusal(events, data)


def test_a_build_with_the_old_limit_is_refused(monkeypatch, events, data):
    allow_parameters(monkeypatch, 999)
    assert "only 999 parameters" in refusal(events, data)


def test_a_build_without_json_is_refused(monkeypatch, events, data):
    def deny_json(action, _table, function, *_):
        is_json = action == sqlite3.SQLITE_FUNCTION and function.startswith("json")
        return sqlite3.SQLITE_DENY if is_json else sqlite3.SQLITE_OK

    on_each_connection(monkeypatch, lambda db: db.set_authorizer(deny_json))
    assert "without the JSON functions" in refusal(events, data)


def test_the_least_that_is_accepted_is_enough(monkeypatch, events, data):
    pose_as(monkeypatch, 3, 32, 0)
    allow_parameters(monkeypatch, library.LEAST_PARAMETERS)
    grosz("ingest", events, "--data", data)
    grosz("audit", "--data", data)


@pytest.mark.parametrize("command", ["worker", "project", "serve"])
def test_a_service_is_refused_at_its_start(monkeypatch, data, command):
    pose_as(monkeypatch, 3, 26, 0)
    # Without the check, each would stop at another error: no --broker, or a token with a space.
    assert "too old" in grosz(command, "--data", data, status=1, env={"GROSZ_READ_TOKEN": "a b"}).stderr
