"""Times of the week that a pack or a price is kept for."""

from datetime import date
from functools import cache

from tariff_catalog.countries import HOME
from tariff_catalog.times import HOUR, MINUTE, local
from tariff_catalog.usage_rows import Hours

_SATURDAY = 5


def falls_within(hours: Hours, at: int) -> bool:
    moment = local(at)
    second = moment.hour * HOUR + moment.minute * MINUTE + moment.second
    after_start, before_end = second >= hours.start, second < hours.end
    if (after_start and before_end) if hours.start < hours.end else (after_start or before_end):
        return True
    if hours.weekends and moment.weekday() >= _SATURDAY:
        return True
    return hours.holidays and moment.date() in _statutory_holidays(moment.year)


@cache
def _statutory_holidays(year: int) -> frozenset[date]:
    import holidays

    return frozenset(holidays.country_holidays(HOME, years=year))
