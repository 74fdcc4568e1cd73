"""The write-ahead log of grosz.db, which grows with every commit for as long as any one read stays open."""

import sqlite3
from pathlib import Path

from projections.storage.sqlite import explaining_faults

USUAL_BYTES = 160 * 1024**2
"""A `Store` starts its WAL afresh at 128 MB, and this leaves room for the commit that passes that mark."""
_READERS_MILLISECONDS = 50
"""How long a writer waits for reads to end. Short ones that overlap would otherwise never leave it a gap."""


def wal_bytes(path: Path) -> int:
    """The size of this database's WAL. It has none while nobody has it open."""
    try:
        return Path(f"{path}-wal").stat().st_size
    except OSError:
        return 0


def shrink_wal(db: sqlite3.Connection, path: Path) -> int | None:
    """Empty the WAL, and return how many bytes of it readers keep in use. None during a transaction.

    `db` must be the file's one writer. Before SQLite 3.51.3, a checkpoint beside another connection's commit can
    corrupt the file.
    """
    if db.in_transaction:
        return None
    with explaining_faults(path):
        (usual_wait,) = db.execute("PRAGMA busy_timeout").fetchone()
        db.execute(f"PRAGMA busy_timeout = {_READERS_MILLISECONDS}")
        try:
            _, pages_left, _ = db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()
        finally:
            db.execute(f"PRAGMA busy_timeout = {usual_wait}")
        (page_bytes,) = db.execute("PRAGMA page_size").fetchone()
    # It gives -1 if another connection was making a checkpoint.
    return None if pages_left < 0 else int(pages_left * page_bytes)
