"""Ticks that the worker publishes by itself."""

from tariff_catalog.times import DAY, format_time
from tests.support.deployment import wait_until
from tests.support.idle import NOW, at, entries, idle_account
from tests.support.traffic import call, plain_fold


def history(grosz, msisdn):
    return [outcome for outcome in grosz.values("outcomes") if outcome["msisdn"] == msisdn]


def ticks(grosz, msisdn):
    return [outcome for outcome in history(grosz, msisdn) if outcome["type"] == "tick"]


def test_packs_expire_and_the_fee_is_taken_as_they_would_be_without_ticks(running, catalog):
    idle = {"48601000001": "expiry", "48601000002": "fee"}
    events = {msisdn: idle_account(catalog, msisdn, kind) for msisdn, kind in idle.items()}
    running.ingest(event for own in events.values() for event in own)

    for msisdn, kind in idle.items():
        fired = wait_until(
            lambda: [entry for entry in entries(ticks(running, msisdn)) if entry["kind"] == kind],  # noqa: B023
            f"a tick to cause the {kind}",
        )
        assert fired[0]["at"] in [tick["at"] for tick in ticks(running, msisdn)]
        later = at(0, "later", "topup", msisdn, amount="5.00")
        running.ingest([later])
        assert entries(history(running, msisdn)) == entries(plain_fold(catalog, [*events[msisdn], later])[0])
        assert all(tick["status"] == "ok" for tick in ticks(running, msisdn))


def test_history_loaded_in_two_parts_is_not_aged_in_between(running, catalog):
    old = "48601000003"
    first = [at(365 * DAY, "a", "activate", old, plan="karta-400gb"), at(365 * DAY, "t", "topup", old, amount="50.00")]
    second = [call("c", old) | {"at": format_time(NOW - 360 * DAY)}]
    running.ingest(first)

    # Once a live account on each partition has been ticked, the worker has had its chance to tick the old one.
    witnesses = [f"486010001{n:02}" for n in range(16)]
    running.ingest(event for msisdn in witnesses for event in idle_account(catalog, msisdn, "expiry"))

    def ticked():
        return {
            outcome["partition"]
            for outcome in running.values("outcomes")
            if outcome["type"] == "tick" and outcome["msisdn"] in witnesses
        }

    wait_until(lambda: len(ticked()) == running.partitions, "live accounts to be ticked")
    running.ingest(second)
    assert [outcome["id"] for outcome in history(running, old)] == ["a", "t", "c"]
    assert running.json("account", old) == plain_fold(catalog, first + second)[1]
