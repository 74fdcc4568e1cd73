"""Which idle accounts get a tick unasked, and at what pace. It is the same on both logs."""

import sqlite3
import time

from accounts.events import Event
from projections.state_reader import due_accounts
from streams.records import tick
from tariff_catalog.times import MINUTE

EVERY_SECONDS = 0.1
"""The pause after some ticks."""
IDLE_SECONDS = 1
"""The pause after finding that none is due."""
MOST_AT_A_TIME = 200
"""So a month's end comes as at most 2,000 events a second, which leaves room for replies."""


def due_ticks(db: sqlite3.Connection, partition: int) -> list[Event]:
    """The next few, for live accounts that fell due a minute ago or more. Each is dated at its due time."""
    due = due_accounts(db, partition, int(time.time()) - MINUTE, MOST_AT_A_TIME)
    return [tick(msisdn, due_at, last_offset) for msisdn, due_at, last_offset in due]
