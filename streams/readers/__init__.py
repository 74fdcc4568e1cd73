"""Events from the files that switches and people produce."""

from streams.readers.faults import BadRow, FileError
from streams.readers.options import ReadOptions
from streams.readers.reading import Reading

__all__ = ["BadRow", "FileError", "ReadOptions", "Reading"]
