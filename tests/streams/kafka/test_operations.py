"""Starting, stopping and watching workers and the projector."""

import socket
import sqlite3
from contextlib import closing

import pytest
from confluent_kafka import ConsumerGroupTopicPartitions
from confluent_kafka.admin import AdminClient

from streams.log import TimedOut
from tests.support import cli
from tests.support.deployment import QUIET, Deployment, wait_until
from tests.support.kafka import free_port
from tests.support.traffic import ANNA, awkward, call, opened, other_prices, parsed, plain_fold


def test_sigterm_commits_what_was_answered_and_the_next_worker_goes_on(grosz, catalog):
    worker = grosz.start("worker").ready()
    events = [*opened(), call("c")]
    grosz.submit(parsed(events), timeout=120)
    assert worker.stop() == 0, worker.messages
    assert [outcome["id"] for outcome in grosz.values("outcomes")] == ["a", "t", "c"]

    with pytest.raises(TimedOut, match="safely be sent again"):
        grosz.submit(parsed([call("d")]), timeout=0.5)
    grosz.start("worker", "--data", grosz.folder / "empty")
    assert [outcome.status for outcome in grosz.submit(parsed([call("c"), call("d")]), 120)] == ["duplicate"] * 2
    grosz.settle()
    assert grosz.json("accounts") == plain_fold(catalog, [*events, call("d")])[1]


def test_health_metrics_and_the_groups_offsets_tell_the_truth(grosz):
    projector = grosz.start("project")
    wait_until(lambda: "Waiting for a worker" in projector.messages, "the projector to wait for the log")
    assert projector.health()["status"] == "starting"
    worker = grosz.start("worker").ready()
    summary = grosz.ingest([*opened(), call("c"), call("c"), call("c", "48601999999"), {"id": "bad"}], status=1)
    assert [summary[name] for name in ("applied", "duplicate", "refused", "bad")] == [3, 1, 1, 1]

    wait_until(lambda: worker.metric("grosz_events_total") == 5 and worker.metric("grosz_dead_letters_total"), "counts")
    assert [worker.metric("grosz_events_total", status=name) for name in ("ok", "duplicate", "refused")] == [3, 1, 1]
    assert worker.metric("grosz_batch_seconds_count") >= 1
    assert worker.metric("grosz_restore_progress") == grosz.partitions
    wait_until(lambda: worker.metric("grosz_lag") == 0, "no lag")
    alone = {"partitions": [0, 1, 2, 3], "restoring": [], "lag": 0, "standbys": {}, "quick_failover": False}
    assert worker.health().items() >= (alone | {"status": "ok"}).items()

    admin = AdminClient({"bootstrap.servers": grosz.broker, **QUIET})

    def group_offsets():
        (answer,) = admin.list_consumer_group_offsets([ConsumerGroupTopicPartitions(grosz.topic("workers"))]).values()
        sources = sorted(answer.result(60).topic_partitions, key=lambda source: source.partition)
        return [source.offset for source in sources]

    wait_until(lambda: group_offsets() == grosz.offsets(), "the group's offsets")

    # The projector holds the folder, so this command waits for it.
    projector.ready()
    assert [outcome["id"] for outcome in grosz.json("history", ANNA)] == ["a", "t", "c", "c"]
    wait_until(lambda: projector.metric("grosz_projected_outcomes_total") == 5, "the projector's count")
    assert projector.stop() == 0, projector.messages


def test_processes_share_one_folder_and_find_their_own_ports(grosz, catalog):
    del grosz.environment["GROSZ_METRICS_PORT"]
    workers = grosz.start("worker", "--processes", 2)
    wait_until(lambda: all(len(workers.health(n).get("partitions", ())) == 2 for n in (0, 1)), "an even share")
    assert len(set(workers.addresses)) == 2
    events = [event for event in awkward(1, accounts=12, count=400) if event["type"] != "refund"]
    grosz.ingest(events)
    assert grosz.json("accounts") == plain_fold(catalog, events)[1]
    assert workers.stop() == 0, workers.messages
    assert workers.health(0) == workers.health(1) == {}


def test_prices_change_under_a_running_worker_only_once_published(grosz, catalog, tmp_path):
    overlay = other_prices(tmp_path / "prices", catalog)
    grosz.start("worker")
    grosz.ingest(opened())
    assert "grosz catalog publish" in grosz.run("worker", "--catalog", overlay, status=1).stderr
    grosz.run("catalog", "publish", "--catalog", overlay)
    grosz.ingest([call("c")])

    old, new = (published.version for published in grosz.log.catalog_versions())
    assert [outcome["catalog"] for outcome in grosz.json("history", ANNA)] == [old, old, new]
    assert {position.catalog for position in grosz.log.positions()} == {new}
    with closing(sqlite3.connect(grosz.folder / "data" / "grosz.db")) as db:
        assert {version for (version,) in db.execute("SELECT version FROM catalogs")} == {old, new}


def test_a_folder_refuses_another_log(grosz):
    grosz.log.prepare()
    grosz.run("accounts")
    with Deployment(grosz.broker, f"{grosz.prefix}-other", grosz.folder) as other:
        for command in ("worker", "accounts", "project"):
            assert "follows the log" in other.run(command, status=1).stderr


def test_a_worker_gives_up_on_a_metrics_port_that_is_taken(grosz):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "--metrics-port" in grosz.run("worker", "--metrics-port", taken.getsockname()[1], status=1).stderr


@pytest.mark.parametrize("command", [["worker"], ["worker", "--processes", "2"], ["project"], ["accounts"], ["tick"]])
def test_a_broker_that_is_not_there_is_one_line(command, data):
    address = f"127.0.0.1:{free_port()}"
    (line,) = cli.run(*command, "--broker", address, "--data", data, status=1).stderr.splitlines()
    assert address in line and "connection refused" in line


def test_a_server_that_never_answers_is_one_line_and_no_hang(data):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        (line,) = cli.grosz("accounts", "--broker", address, "--data", data, status=1).stderr.splitlines()
    assert "no answer" in line


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["worker"], "--broker"),
        (["project"], "--broker"),
        (["accounts", "--broker", "localhost"], "HOST:PORT"),
        (["accounts", "--broker", "127.0.0.1:1", "--topic-prefix", "a b"], "--topic-prefix"),
        (["accounts", "--broker", "127.0.0.1:1", "--sasl-username", "me"], "--sasl-password"),
    ],
)
def test_wrong_usage_names_the_option(arguments, named):
    assert named in cli.grosz(*arguments, status=2).stderr
