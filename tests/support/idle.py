"""Live accounts that have fallen due by the real clock, for the tests of ticks on either log."""

import time

from tariff_catalog.times import DAY, HOUR, format_time, instant
from tests.support.traffic import plain_fold

NOW = int(time.time())


def at(seconds_ago, event_id, kind, msisdn, **fields):
    return {"id": event_id, "type": kind, "msisdn": msisdn, "at": format_time(NOW - seconds_ago), **fields}


def entries(outcomes):
    return [entry for outcome in outcomes for entry in outcome.get("entries", [])]


def idle_account(catalog, msisdn, kind):
    """An account last heard from three hours ago, whose first timer of that kind fell due an hour later."""

    def opened(seconds_ago):
        return [
            at(seconds_ago, "a", "activate", msisdn, plan="karta-400gb"),
            at(seconds_ago, "t", "topup", msisdn, amount="50.00"),
        ]

    trial = entries(plain_fold(catalog, [*opened(0), at(-400 * DAY, "end", "tick", msisdn)])[0])
    delay = next(instant(entry["at"]) for entry in trial if entry.get("timer") and entry["kind"] == kind) - NOW
    return [*opened(delay + 2 * HOUR), at(3 * HOUR, "u", "ussd", msisdn, code="*100#")]
