"""How far a SQLite file has followed its log, read without taking the file from its writer."""

from contextlib import closing
from pathlib import Path

from projections.queries import followed_log_id
from projections.state_reader import read_positions
from projections.storage.commits import Position
from projections.storage.sqlite import connect, explaining_faults, format_of
from projections.store import check_follows, read_bookmark


def stored_progress(path: Path, log_id: str) -> dict[int, tuple[int, int]] | None:
    """The `progress` of each partition, or None if the file is not made yet. A file of another log is refused."""
    stored = _read(path, log_id)
    if stored is None:
        return None
    positions, _ = stored
    return {partition: position.progress for partition, position in positions.items()}


def stored_ends(path: Path, log_id: str, partition: int) -> dict[str, int]:
    """`copied_ends` of a partition's cache that is not open. A file of another log is refused."""
    positions, bookmark = _read(path, log_id) or ({}, {})
    return copied_ends(positions.get(partition), bookmark)


def copied_ends(position: Position | None, bookmark: dict[str, int]) -> dict[str, int]:
    """By output topic, the offset up to which a cache has it."""
    return (position.ends if position else {}) | bookmark


def _read(path: Path, log_id: str) -> tuple[dict[int, Position], dict[str, int]] | None:
    if not path.exists():
        return None
    with closing(connect(path)) as db, explaining_faults(path):
        if not format_of(db):
            return None
        check_follows(path, followed_log_id(db), log_id)
        return read_positions(db), read_bookmark(db)
