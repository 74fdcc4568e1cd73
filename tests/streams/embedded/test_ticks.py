"""Ticks that `serve` and `gateway` send by themselves on the embedded log."""

import asyncio
import json
import os
import time
from contextlib import closing

import pytest

from projections.queries import Projection
from streams import ticks
from streams.embedded.log import EmbeddedLog
from streams.kafka.monitoring import Monitor
from streams.upkeep import Upkeep
from tariff_catalog.times import DAY
from tests.support import bugs
from tests.support.cli import GROSZ, grosz, wait_until
from tests.support.deployment import Service
from tests.support.idle import at, entries, idle_account
from tests.support.serving import Server
from tests.support.traffic import ANNA, BOREK, parsed, plain_fold


def history(data, msisdn):
    with closing(Projection(data)) as projection:
        return [json.loads(outcome) for outcome in projection.history(msisdn)]


def ticks_of(data, msisdn):
    return [outcome for outcome in history(data, msisdn) if outcome["type"] == "tick"]


def copies(events, count):
    return [event | {"msisdn": str(48_603_000_000 + number)} for number in range(count) for event in events]


@pytest.fixture
def log(data):
    with EmbeddedLog(data) as log:
        yield log


@pytest.fixture
def upkeep(log, monkeypatch):
    monkeypatch.setattr("streams.upkeep._TURN_SECONDS", 120)  # A slow machine must not look like another writer.
    return Upkeep(log, Monitor())


def test_serve_takes_a_fee_as_it_would_be_taken_without_ticks_and_leaves_old_history_alone(data, catalog):
    old = [at(365 * DAY, "a", "activate", BOREK, plan="karta-400gb")]
    idle = idle_account(catalog, ANNA, "fee")
    later = at(0, "later", "topup", ANNA, amount="5.00")
    with Server("serve", "--data", data) as server:
        server.send(old + idle)
        (fee,) = wait_until(lambda: [entry for entry in entries(ticks_of(data, ANNA)) if entry["kind"] == "fee"])
        server.send(later)
        assert server.stop() == 0
    assert [(tick["at"], tick["status"]) for tick in ticks_of(data, ANNA)] == [(fee["at"], "ok")]
    assert entries(history(data, ANNA)) == entries(plain_fold(catalog, [*idle, later])[0])
    assert ticks_of(data, BOREK) == []
    grosz("audit", "--data", data)


def test_a_gateway_alone_ticks_too(log, data, catalog, tmp_path):
    log.append(parsed(idle_account(catalog, ANNA, "expiry")))
    command = [*GROSZ, "gateway", "--diameter", "0", "--metrics-port", "0", "--data", str(data)]
    gateway = Service(command, os.environ, tmp_path / "out")
    try:
        wait_until(lambda: gateway.ready().metric("grosz_ticks_total"))
        assert gateway.stop() == 0
    finally:
        gateway.kill()
    assert "expiry" in [entry["kind"] for entry in entries(ticks_of(data, ANNA))]


async def test_a_tick_comes_a_minute_after_the_due_time(log, data, upkeep, catalog, monkeypatch):
    log.append(parsed(idle_account(catalog, ANNA, "expiry")))
    with closing(Projection(data)) as projection:
        due = projection.account(ANNA).due
    monkeypatch.setattr(time, "time", lambda: due + 59)
    assert await upkeep.tick_due_accounts() == 0
    monkeypatch.setattr(time, "time", lambda: due + 60)
    assert await upkeep.tick_due_accounts() == 1


async def test_a_crowd_is_ticked_in_small_commits_and_once_each_by_two_servers(log, data, upkeep, catalog):
    count = 2 * ticks.MOST_AT_A_TIME + 50
    log.append(parsed(copies(idle_account(catalog, ANNA, "expiry"), count)))
    batches = []

    async def tick_all(server):
        while not batches or batches[-1]:
            batches.append(await server.tick_due_accounts())

    with EmbeddedLog(data) as other:
        await asyncio.gather(tick_all(upkeep), tick_all(Upkeep(other, Monitor())))
    assert (max(batches), sum(batches)) == (ticks.MOST_AT_A_TIME, count)
    with closing(Projection(data)) as projection:
        sql = "SELECT status, count(*), count(DISTINCT msisdn) FROM outcomes WHERE type = 'tick' GROUP BY status"
        assert projection.db.execute(sql).fetchall() == [("ok", count, count)]


async def test_an_account_that_another_writer_moves_on_meanwhile_gets_no_tick(log, data, upkeep, catalog):
    log.append(parsed(idle_account(catalog, ANNA, "expiry")))
    with log._open_writer() as ingest:
        ticking = asyncio.ensure_future(upkeep.tick_due_accounts())
        await asyncio.to_thread(wait_until, ingest.is_wanted)
        ingest.add(parsed([at(0, "later", "topup", ANNA, amount="5.00")]))
        ingest.commit()
    assert await ticking == 0
    assert ticks_of(data, ANNA) == []


async def test_a_stalled_account_is_ticked_only_until_its_timer_raises(log, data, upkeep, catalog, monkeypatch):
    log.append(parsed(idle_account(catalog, bugs.STALLING, "expiry")))
    bugs.in_timers(monkeypatch)
    assert [await upkeep.tick_due_accounts(), await upkeep.tick_due_accounts()] == [1, 0]
    with closing(Projection(data)) as projection:
        assert ["OverflowError" in letter.cause for letter in projection.dead_letters()] == [True]


async def test_a_fault_is_a_warning_and_ticking_goes_on_once_it_is_mended(log, data, catalog, monkeypatch):
    log.append(parsed(idle_account(catalog, ANNA, "expiry")))
    monkeypatch.setattr(ticks, "IDLE_SECONDS", 0.05)
    monitor, stop = Monitor(), asyncio.Event()
    with pytest.MonkeyPatch.context() as patch:
        bugs.in_handlers(patch, OSError, lambda outcome: outcome.type == "tick")
        running = asyncio.ensure_future(Upkeep(log, monitor).run(stop))
        assert "put there by a test" in await asyncio.to_thread(wait_until, lambda: monitor.warnings.get("no_ticks"))
    await asyncio.to_thread(wait_until, lambda: not monitor.warnings)
    stop.set()
    await running
    assert [tick["status"] for tick in ticks_of(data, ANNA)] == ["ok"]
