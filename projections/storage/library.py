"""What grosz needs of the SQLite library that Python has loaded."""

import sqlite3
from contextlib import closing

from projections.storage.errors import StoreError

LEAST_VERSION = (3, 32)
"""Before it, a statement may by default have only 999 parameters, and there is no iif()."""
LEAST_PARAMETERS = 32_766
"""The default since that version. A build may have lowered it."""
_USES_JSON = "SELECT json_extract(value, '$.a') FROM json_each('[{\"a\":1}]')"


def check_library() -> None:
    """Refuse at the start a library that would fail in the middle of a large batch, or on a page."""
    if lack := _what_it_lacks():
        least = ".".join(map(str, LEAST_VERSION))
        raise StoreError(
            f"this Python uses SQLite {sqlite3.sqlite_version}, which {lack}. grosz needs SQLite {least} or later, "
            "with its JSON functions and default limits. Upgrade the system's SQLite, or use a Python that has its own"
        )


def _what_it_lacks() -> str | None:
    if sqlite3.sqlite_version_info < LEAST_VERSION:
        return "is too old"
    with closing(sqlite3.connect(":memory:")) as db:
        if (parameters := db.getlimit(sqlite3.SQLITE_LIMIT_VARIABLE_NUMBER)) < LEAST_PARAMETERS:
            return f"was built to allow only {parameters:,} parameters in a statement"
        try:
            db.execute(_USES_JSON).fetchall()
        except sqlite3.OperationalError:  # They are optional before 3.38, and can be left out since.
            return "was built without the JSON functions"
    return None
