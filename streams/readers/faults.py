"""What is said of a row, or a whole file, that gives no event."""

import msgspec


class BadRow(msgspec.Struct):
    origin: str
    """As "file:line", or the file alone when the whole of it is at fault."""
    cause: str
    raw: bytes
    """The first 64 KB, less a message's text."""


class FileError(Exception):
    """A whole file cannot be read."""
