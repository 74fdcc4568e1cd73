"""The overview, and the lists of what went wrong: dead letters, conflicts and stalled accounts."""

import sqlite3
import time
from collections import Counter
from datetime import date, timedelta
from typing import Any

from litestar import Response, get

from grosz.web import charts
from grosz.web.guard import AnyRequest, site_of
from grosz.web.parameters import choice, optional_whole_number
from grosz.web.rendering import render
from projections import conflicts, listings, stalls, totals, watchlists
from tariff_catalog.times import local, midnight

_PERIOD_DAYS = ("7", "30", "90", "365")
_DEFAULT_PERIOD_DAYS = "30"
_REVENUE_SERIES = ("call", "sms", "data", "order", "other", "fee")
_ROWS_A_PAGE = 25
_STALLED_NAMED = 3
_LONGEST_INPUT_SHOWN = 2000


@get("/", sync_to_thread=True)
def overview(request: AnyRequest) -> Response[str]:
    """The operator's figures, over a period that ends on the last day that has events."""
    site = site_of(request)
    days = int(choice(request.query_params.get("days"), _PERIOD_DAYS, "days") or _DEFAULT_PERIOD_DAYS)
    warnings = site.monitor.warnings
    with site.reading() as projection:
        db = projection.db
        days_with_events = totals.days_with_events(db)
        if days_with_events is None:
            return render(request, "empty", warnings=warnings, dead_letters=listings.count_dead_letters(db))
        first_day, last_day = days_with_events
        clock = int(time.time())
        now = _end_of_history(last_day, clock)
        period = totals.period(db, last_day - timedelta(days=days - 1), last_day)
        last_received = totals.last_received(db)
        catalog = site.catalog(projection)
        return render(
            request,
            "overview",
            warnings=warnings,
            days=days,
            period_choices=_PERIOD_DAYS,
            period=period,
            period_before=_period_before(db, period, first_day),
            **_charts(period),
            accounts=totals.account_totals(db),
            lapsing=watchlists.lapsing(db, now),
            roamers=watchlists.roamers(projection, catalog, now),
            now=now,
            last_event_age=clock - last_received if last_received else None,
            dead_letters=listings.count_dead_letters(db),
            conflicts=conflicts.count_conflicts(db),
            stalled_count=stalls.count_stalled(db),
            stalled=stalls.stalled_accounts(db, _STALLED_NAMED),
            plans=catalog.plans,
        )


def _end_of_history(last_day: date, clock: int) -> int:
    """History that was loaded from files is shown up to its own end, and not as months of nothing."""
    if last_day >= local(clock).date():
        return clock
    return midnight(last_day + timedelta(days=1)) - 1


def _period_before(db: sqlite3.Connection, period: totals.Period, earliest: date) -> totals.Period | None:
    """One of the same length to compare with, if the history covers all of it."""
    last = period.first - timedelta(days=1)
    first = last - (period.last - period.first)
    return totals.period(db, first, last) if first >= earliest else None


def _charts(period: totals.Period) -> dict[str, Any]:
    revenue = [(day, _series_of(service), amount) for day, service, amount in period.revenue]
    by_series: Counter[str] = Counter()
    for _, series, amount in revenue:
        by_series[series] += amount
    topups = [(day, "topup", amount) for day, amount in period.topups]
    return {
        "legend": {series: by_series[series] for series in _REVENUE_SERIES if series in by_series},
        "revenue_chart": charts.columns(revenue, _REVENUE_SERIES, period.first, period.last),
        "topup_chart": charts.columns(topups, ["topup"], period.first, period.last),
    }


def _series_of(service: str) -> str:
    if service == "mms":
        return "sms"
    return service if service in _REVENUE_SERIES else "other"


@get("/dead-letters", sync_to_thread=True)
def dead_letters(request: AnyRequest) -> Response[str]:
    """Input that was no event, and events that met a bug, newest first."""
    before = optional_whole_number(request.query_params.get("before"), "before")
    with site_of(request).reading() as projection:
        count = listings.count_dead_letters(projection.db)
        letters, next_cursor = listings.dead_letters_page(
            projection.db, before=before, limit=_ROWS_A_PAGE, longest_input=_LONGEST_INPUT_SHOWN
        )
    return render(request, "dead_letters", count=count, letters=letters, next_cursor=next_cursor)


@get("/conflicts", sync_to_thread=True)
def conflicting_repeats(request: AnyRequest) -> Response[str]:
    """Each beside the first event of its id, newest first."""
    before = optional_whole_number(request.query_params.get("before"), "before")
    with site_of(request).reading() as projection:
        count = conflicts.count_conflicts(projection.db)
        outcomes, next_cursor = conflicts.conflicts_page(projection.db, before, _ROWS_A_PAGE)
    return render(request, "conflicts", count=count, outcomes=outcomes, next_cursor=next_cursor)


@get("/stalled", sync_to_thread=True)
def stalled_accounts(request: AnyRequest) -> Response[str]:
    """Accounts whose timer raises, by number."""
    after = optional_whole_number(request.query_params.get("after"), "after") or 0
    with site_of(request).reading() as projection:
        count = stalls.count_stalled(projection.db)
        found = list(stalls.stalled_accounts(projection.db, _ROWS_A_PAGE + 1, after).items())
    next_cursor = found[_ROWS_A_PAGE - 1][0] if len(found) > _ROWS_A_PAGE else None
    return render(request, "stalled", count=count, stalls=found[:_ROWS_A_PAGE], next_cursor=next_cursor)
