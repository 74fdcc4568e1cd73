"""A reader that stays on grosz.db, and the warnings of `project`, `serve` and `gateway`."""

import contextlib
import itertools
import os
import sqlite3
from contextlib import closing

import pytest

from grosz.gateways.live.directory import Directory
from projections.storage import wal
from projections.store import Store
from streams import wal_watch
from streams.embedded.log import EmbeddedLog
from streams.kafka.monitoring import Monitor
from tests.support.cli import GROSZ, grosz, wait_until, write_events
from tests.support.deployment import Deployment, Service
from tests.support.kafka import broker, topic_prefix  # noqa: F401
from tests.support.paths import ROOT
from tests.support.serving import TOKEN_VARIABLES, Server, bearer
from tests.support.traffic import ANNA, call, opened, parsed

SMALL_WAL = 300_000
IMPATIENT = f"""
from projections.storage import wal
from streams import wal_watch
wal.USUAL_BYTES = {SMALL_WAL}
wal_watch._EVERY_SECONDS = wal_watch._HELD_SECONDS = 0.1
"""
WITH_A_FINDING = """
from streams.kafka import watch
async def check(*_):
    return "Mend <b>this</b> topic"
watch._checks = lambda: {"finding": check}
"""
_ids = itertools.count()


def patched(folder, source):
    """Variables under which a process runs this first."""
    (folder / "patch").mkdir()
    (folder / "patch" / "sitecustomize.py").write_text(source)
    return {"PYTHONPATH": os.pathsep.join(map(str, (folder / "patch", ROOT)))}


def calls(count):
    return parsed([call(f"c{next(_ids)}", seconds=1) for _ in range(count)])


@contextlib.contextmanager
def open_read(*folders):
    """As a dashboard does that has fetched only the first row of its query."""
    with contextlib.ExitStack() as readers:
        for folder in folders:
            db = readers.enter_context(closing(sqlite3.connect(f"file:{folder}/grosz.db?mode=ro", uri=True)))
            readers.enter_context(closing(db.execute("SELECT * FROM sqlite_master"))).fetchone()
        yield


def is_being_read(data):
    """Whether a reader is left that is older than a write."""
    with EmbeddedLog(data) as log:
        log.append(calls(1))
        with Store(data / "grosz.db", log.identity(), wait=120) as store:
            return wal.shrink_wal(store.db, store.path) > 0


class Watched:
    """A real store, whose WAL is looked at only when a test says so."""

    def __init__(self, store):
        self.store = store
        self.monitor = Monitor()
        self._watch = wal_watch.WalWatch(store.path, self._shrink, self.monitor)

    async def _shrink(self):
        return wal.shrink_wal(self.store.db, self.store.path)

    def write(self, size):
        self.store.db.execute("INSERT INTO about VALUES (?, zeroblob(?))", (next(_ids), size))

    async def look_twice(self):
        await self._watch.look()
        await self._watch.look()
        return list(self.monitor.warnings), self.monitor.registry.get_sample_value("grosz_wal_bytes")


@pytest.fixture
def watched(data, monkeypatch):
    monkeypatch.setattr(wal, "USUAL_BYTES", SMALL_WAL)
    monkeypatch.setattr(wal_watch, "_HELD_SECONDS", 0)
    with Store(data / "grosz.db", "log") as store:
        store.db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        yield Watched(store)


def test_a_store_starts_its_wal_afresh_below_the_usual_size(data):
    with Store(data / "grosz.db", "log") as store:
        (pages,) = store.db.execute("PRAGMA wal_autocheckpoint").fetchone()
        (size,) = store.db.execute("PRAGMA page_size").fetchone()
    assert pages * size < wal.USUAL_BYTES


async def test_a_large_commit_is_no_alarm_while_it_is_written_or_after(watched):
    watched.store.db.execute("PRAGMA cache_size = 10")  # So that it reaches the WAL before its end.
    watched.store.db.execute("BEGIN")
    watched.write(2 * SMALL_WAL)
    warnings, size = await watched.look_twice()
    assert not warnings and size > SMALL_WAL
    watched.store.commit()
    assert await watched.look_twice() == ([], 0)
    assert watched.store.db.execute("PRAGMA busy_timeout").fetchone() == (30_000,)


async def test_a_reader_is_not_blamed_for_the_size_that_an_earlier_commit_left(watched, data):
    watched.write(2 * SMALL_WAL)
    watched.store.db.execute("PRAGMA wal_checkpoint(PASSIVE)")
    watched.write(1)
    with open_read(data):
        watched.write(1)
        warnings, size = await watched.look_twice()
    assert not warnings and size > SMALL_WAL


async def test_a_read_that_soon_ends_is_no_alarm(watched, data, monkeypatch):
    monkeypatch.setattr(wal_watch, "_HELD_SECONDS", 3600)
    with open_read(data):
        watched.write(2 * SMALL_WAL)
        warnings, size = await watched.look_twice()
    assert not warnings and size > SMALL_WAL


def test_serve_warns_of_an_open_read_and_gives_the_space_back(data, tmp_path):
    with Server("serve", "--data", data, env=os.environ | TOKEN_VARIABLES | patched(tmp_path, IMPATIENT)) as server:

        def page(path):
            return server.http.get(path, headers=bearer("read")).text

        with open_read(data):
            server.send(opened(), role="money")
            for number in range(20):
                server.send(call(f"c{number}"), role="usage")
            health = wait_until(lambda: (health := server.read("/health", role="read")).get("warnings") and health)
            assert health["status"] == "ok" and f"lsof {data}/grosz.db" in health["warnings"]["long_read"]
            for role in (None, "usage"):
                assert "read token" in server.read("/health", role=role)["warnings"]["long_read"]
            assert "holds a read open" in page("/") and 'grosz_warning{name="long_read"} 1.0' in page("/metrics")
            server.read("/metrics", 401)
        wait_until(lambda: server.read("/health") == {"status": "ok"})
        assert "grosz_wal_bytes 0.0" in page("/metrics") and "holds a read open" not in page("/")
        assert server.output.count("holds a read open") == 1


def hold_and_let_go(services, write):
    """`services` are by their data folders."""

    def all_warn():
        write()
        return all("long_read" in service.health().get("warnings", ()) for service in services.values())

    with open_read(*services):
        wait_until(all_warn)
        assert all(service.metric("grosz_wal_bytes") > SMALL_WAL for service in services.values())
    for service in services.values():
        wait_until(lambda: "long_read" not in service.health().get("warnings", ()))  # noqa: B023
        wait_until(lambda: service.metric("grosz_wal_bytes") <= SMALL_WAL)  # noqa: B023
        assert service.health()["status"] == "ok" and service.stop() == 0


def test_a_gateway_warns_also_of_what_another_process_wrote(data, tmp_path):
    command = [*GROSZ, "gateway", "--diameter", "0", "--metrics-port", "0", "--data", str(data)]
    gateway = Service(command, os.environ | patched(tmp_path, IMPATIENT), tmp_path / "out")
    try:
        with EmbeddedLog(data) as log:
            hold_and_let_go({data: gateway.ready()}, lambda: log.append(calls(200)))
    finally:
        gateway.kill()


def test_on_kafka_each_service_shows_the_warnings_of_its_projector(broker, topic_prefix, tmp_path):  # noqa: F811
    with Deployment(broker, topic_prefix, tmp_path, partitions=1) as kafka:
        kafka.log.prepare()
        kafka.start("worker")
        kafka.environment |= patched(tmp_path, IMPATIENT + WITH_A_FINDING)
        services = {
            tmp_path / name: kafka.start(name, *flags, "--data", tmp_path / name)
            for name, *flags in (["project"], ["gateway", "--diameter", 0])
        }
        with Server("serve", env=kafka.environment) as server:
            wait_until(lambda: "Mend &lt;b&gt;this&lt;/b&gt; topic" in server.http.get("/").text)
            assert server.read("/health")["warnings"]["finding"] == "Mend <b>this</b> topic"
            for service in services.values():
                wait_until(lambda: "finding" in service.ready().health().get("warnings", ()))  # noqa: B023
                wait_until(lambda: "Projecting" in service.messages)  # noqa: B023
            wait_until(lambda: "Projecting" in server.output)

            with open_read(tmp_path / "data"):
                hold_and_let_go(services, lambda: kafka.submit(calls(200)))
                wait_until(lambda: "long_read" in server.read("/health")["warnings"])
            wait_until(lambda: "long_read" not in server.read("/health")["warnings"])


def test_no_page_leaves_a_read_open(data, tmp_path):
    grosz("ingest", write_events(tmp_path / "in.jsonl", [*opened(), call("c"), call("d")]), "--data", data)
    with open_read(data):
        assert is_being_read(data)
    account, subscriber = f"/v1/accounts/{ANNA}", f"/subscribers/{ANNA}"
    paths = {
        200: [
            *("/", "/health", "/subscribers", "/dead-letters", "/conflicts", "/stalled", "/v1/totals"),
            "/prices?plan=karta-30gb&quantity=60&peer=601234567",
            *(subscriber, f"{subscriber}/explanation?id=c", f"{subscriber}/statement"),
            *(account, f"{account}?at=2025-06-01", f"{account}/history?limit=1", f"{account}/explanation?id=c"),
        ],
        404: [f"{account}/explanation?id=x", f"{account}?at=2020-01-01", "/subscribers/48699999999"],
    }
    with Server("serve", "--data", data) as server:
        for status, of_that_status in paths.items():
            for path in of_that_status:
                assert server.http.get(path).status_code == status, path
                assert not is_being_read(data), path


async def test_the_gateways_directory_leaves_no_read_open(data, catalog):
    activate, topup = opened()
    with EmbeddedLog(data) as log:
        log.append(parsed([activate | {"imsi": "260011234567890"}, topup]))
    with closing(Directory(data, catalog)) as directory:
        await directory.refresh()
        assert not is_being_read(data)
        assert await directory.numbers_of_imsi("260011234567890", or_former=True) == [ANNA]
        assert await directory.numbers_of_imsi("260010000000000", or_former=True) == []
        assert not is_being_read(data)
