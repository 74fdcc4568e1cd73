"""One pass over some files."""

import sys
from collections.abc import Callable, Iterator, Sequence

from accounts.events import Event
from accounts.parsing import BadEvent, parse_event
from streams.readers.faults import BadRow
from streams.readers.options import ReadOptions


class Reading:
    def __init__(self, paths: Sequence[str], options: ReadOptions, warn: Callable[[str], None]) -> None:
        self._paths = paths
        self._name, self._line = "", 0
        self.unanswered = 0
        self.bytes_read = 0
        self.bytes_total: int | None = None

    @property
    def origin(self) -> str:
        return f"{self._name}:{self._line}"

    def __iter__(self) -> Iterator[Event | BadRow]:
        for self._name in self._paths:
            with sys.stdin.buffer if self._name == "-" else open(self._name, "rb") as file:
                for self._line, raw in enumerate(file, 1):
                    self.bytes_read += len(raw)
                    try:
                        if raw.strip():
                            yield parse_event(raw)
                    except BadEvent as error:
                        yield BadRow(self.origin, str(error), raw[:65536])
