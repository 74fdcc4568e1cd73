import pytest

from accounts.events import Event, encode_event
from streams.clock import ClockReading
from streams.records import Record, Seal, read_record
from tariff_catalog.times import DAY, HOUR
from tests.support.traffic import ANNA, START, call, event, parsed

SLOW = START - 2 * HOUR


@pytest.mark.parametrize(
    ("sent", "received", "partition", "offset", "is_accepted"),
    [
        (call("on time", after=0), SLOW, 1, 10, True),
        (call("an hour after the reading", after=HOUR), SLOW, 1, 99, True),
        (call("later still", after=HOUR + 1), SLOW, 1, 99, False),
        (call("folded before the reading", after=0), SLOW, 1, 9, False),
        (call("on another partition", after=0), SLOW, 2, 10, False),
        (call("a day slow", after=0), START - DAY, 1, 10, True),
        (call("slower still", after=0), START - DAY - 1, 1, 10, False),
        (event("tick", "dated by the same clock"), SLOW, 1, 10, False),
    ],
    ids=lambda value: value["id"] if isinstance(value, dict) else "",
)
def test_what_a_clock_reading_vouches_for(sent, received, partition, offset, is_accepted):
    seal = Seal(b"secret")
    seal.clock_readings.add(ClockReading(partition=1, offset=10, time=START))
    meaning, _ = read_record(Record(offset, None, encode_event(parsed([sent])[0]), received), partition, seal)
    assert isinstance(meaning, Event) == is_accepted


def test_a_forwarded_record_is_not_judged_again():
    seal, (sent,) = Seal(b"secret"), parsed([call("c")])
    forwarded = seal.forwarded(ANNA, Record(0, None, encode_event(sent), SLOW), SLOW)
    assert read_record(Record(0, None, forwarded.value, SLOW, forwarded.headers), 2, seal) == (sent, SLOW)
