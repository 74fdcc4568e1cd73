"""Events from the lines of a CSV or TSV file."""

from collections import deque
from collections.abc import Iterator, Sequence

from accounts.events import LONGEST_EVENT_BYTES, Event
from streams.readers.chunks import TOO_LONG, Lines
from streams.readers.columns import Columns
from streams.readers.delimited import (
    DELIMITERS,
    NO_ROW,
    OpenQuote,
    StrayQuote,
    split_loosely,
    split_strictly,
    split_unescaped,
)
from streams.readers.encoding import decode_line
from streams.readers.faults import BadRow
from streams.readers.source import Source
from streams.readers.tables import Table, starts_table

MOST_LINES_IN_A_ROW = 200

_OPEN_QUOTE = 'a double quote is never closed. Close it, and write a quote inside a value as ""'
_STRAY_QUOTE = 'a value goes on after its closing double quote. Write a quote inside a value as ""'


def delimiter_of(line: str, source: Source) -> str | None:
    """The delimiter that makes this line the start of a table."""
    line = line[:LONGEST_EVENT_BYTES]
    return next((mark for mark in DELIMITERS if mark in line and starts_table(split_loosely(line, mark), source)), None)


class CsvRows:
    def __init__(self, lines: Lines, delimiter: str, first: str, source: Source) -> None:
        self._lines = lines
        self._delimiter = delimiter
        self._source = source
        self._table = Table(split_loosely(first, delimiter), source)
        self._put_back: deque[tuple[int, bytes]] = deque()

    def events(self, above: Sequence[tuple[int, bytes]]) -> Iterator[Event | BadRow]:
        """`above` is the lines before the table's first."""
        source = self._source
        for source.line, raw in above:
            line = decode_line(raw, source)
            if len(raw) > LONGEST_EVENT_BYTES or not (
                NO_ROW.fullmatch(line) or self._table.is_title(self._guess(line))
            ):
                self._put_back.append((source.line, raw))
        while numbered := self._next_line():
            source.line, raw = numbered
            if raw and (item := self._read(raw)):
                yield item

    def _next_line(self) -> tuple[int, bytes] | None:
        return self._put_back.popleft() if self._put_back else next(self._lines, None)

    def _guess(self, line: str) -> list[str]:
        return split_loosely(line[:LONGEST_EVENT_BYTES], self._delimiter)

    def _read(self, raw: bytes) -> Event | BadRow | None:
        line = decode_line(raw, self._source)
        if len(raw) > LONGEST_EVENT_BYTES:
            return self._table.layout.reject_unsplit(self._guess(line), TOO_LONG)
        if NO_ROW.fullmatch(line):
            return None
        if line.count(self._delimiter) < 2:  # A joined file may have another.
            self._delimiter = delimiter_of(line, self._source) or self._delimiter
        try:
            return self._table.read(split_strictly(line, self._delimiter))
        except (OpenQuote, StrayQuote) as fault:
            is_open = isinstance(fault, OpenQuote)
        layout = self._table.layout
        if isinstance(layout, Columns):
            cells = self._finish_cell(line, layout) if is_open else None
        else:
            cells = split_unescaped(line, self._delimiter)
        if cells:
            return self._table.read(cells)
        return layout.reject_unsplit(self._guess(line), _OPEN_QUOTE if is_open else _STRAY_QUOTE)

    def _finish_cell(self, text: str, columns: Columns) -> list[str] | None:
        """The cells of a row with a line break in a value. If its quote never closes, the rows below are put back.

        A quote that does close is believed whatever lies between: a message's text must never become an event.
        """
        lines, size = [text], len(text)
        rows_below: list[tuple[int, bytes]] = []
        while size <= LONGEST_EVENT_BYTES and (numbered := self._next_line()):
            line = decode_line(numbered[1], self._source)
            lines.append(line)
            size += len(numbered[1]) + 1
            if rows_below or columns.is_row(self._guess(line)):
                rows_below.append(numbered)
            if '"' not in line.replace('""', "") or size > LONGEST_EVENT_BYTES:
                continue
            try:
                cells = split_strictly("\n".join(lines), self._delimiter)
            except OpenQuote:
                if len(lines) < MOST_LINES_IN_A_ROW:
                    continue
                break
            except StrayQuote:
                break
            if rows_below and len(cells) > columns.width:
                break
            if rows_below:
                self._source.warn_once(f"a quoted value runs on to line {numbered[0]}, over what look like rows")
            return cells
        self._put_back.extendleft(reversed(rows_below))
        return None
