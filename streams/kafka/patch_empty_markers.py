"""The cleaner may empty a transaction's marker and keep its batch, and aiokafka then fails on that batch for ever.

It does so to remember a producer whose records are all gone. Such a marker ends nothing, so Java's client skips it.
"""

from typing import Any

from aiokafka.consumer import fetcher
from aiokafka.record.control_record import ABORT_MARKER, ControlRecord


def _is_abort_marker(_records: object, control_batch: Any) -> bool:
    marker = next(control_batch, None)
    return marker is not None and ControlRecord.parse(marker.key) == ABORT_MARKER


def skip_empty_markers() -> None:
    """Patch every consumer of this process."""
    fetcher.PartitionRecords._contains_abort_marker = _is_abort_marker
