"""The common ground of everything that a price list says: its place in a file, its clause and its dates."""

import difflib
import re
from dataclasses import MISSING, dataclass, field, fields
from functools import cache
from typing import Annotated, Any, TypeVar, get_type_hints

from tariff_catalog import values
from tariff_catalog.faults import BadValue, Fault
from tariff_catalog.sources import OWN
from tariff_catalog.times import NEVER

Text = Annotated[str, values.text]
Name = Annotated[str, values.name]
Names = Annotated[tuple[str, ...], values.several(values.name)]
Money = Annotated[int, values.money]
Duration = Annotated[int, values.duration]
Count = Annotated[int, values.count]
Flag = Annotated[bool, values.flag]

_KEYS = {"since": "from", "with_product": "with"}
"""Fields whose names in TOML are Python keywords."""


@dataclass(frozen=True)
class Origin:
    file: str = ""
    source: str = field(default="", repr=False, compare=False)
    section: str = ""
    index: int = 0
    written: dict[str, Any] = field(default_factory=dict, repr=False, compare=False)

    @property
    def is_own(self) -> bool:
        return self.file.startswith(OWN)

    def line(self, *keys: str) -> int:
        """tomllib keeps no positions, so find the row's header and then each key after it."""
        header = rf"^[ \t]*\[+[ \t\"]*{re.escape(self.section)}[ \t\"]*\]+"
        headers = list(re.finditer(header, self.source, re.MULTILINE | re.IGNORECASE))
        position = headers[self.index].end() if self.index < len(headers) else 0
        end = headers[self.index + 1].start() if self.index + 1 < len(headers) else len(self.source)
        for key in filter(None, keys if headers else (self.section, *keys)):
            pattern = re.compile(rf"^[^#\n]*?(?<![\w-]){re.escape(key)}[\"']?[ \t]*[=\]]", re.MULTILINE | re.IGNORECASE)
            if found := pattern.search(self.source, position, end):
                position = found.start()
        return self.source.count("\n", 0, position) + 1

    def fault(self, key: str, problem: str, remedy: str, inner_key: str = "") -> Fault:
        return Fault(self.file.removeprefix(OWN), self.line(key, inner_key), key or self.section, problem, remedy)

    def __str__(self) -> str:
        return f"{self.file.removeprefix(OWN)}:{self.line()}"


@dataclass(kw_only=True, eq=False)
class Row:
    origin: Origin = field(default_factory=Origin)
    clause: Text = ""
    """Once its list is put together: the list's name, a space, and the clause."""
    assumed: Flag = False
    since: Annotated[int, values.first_instant] = 0
    until: Annotated[int, values.end_instant] = NEVER

    def holds_at(self, at: int) -> bool:
        return self.since <= at < self.until


@dataclass(kw_only=True, eq=False)
class Named(Row):
    name: Annotated[str, values.identifier]
    title: Text = ""
    title_en: Text = ""

    def title_in(self, language: str) -> str:
        return (self.title_en if language == "en" else "") or self.title or self.name


R = TypeVar("R")


def spelled(key: str) -> str:
    return re.sub(r"[\s-]+", "_", key.strip().lower())


@cache
def readers_of(kind: type) -> dict[str, tuple[str, values.Reader, bool]]:
    """By key in TOML: the field's name, its reader, and whether it is required."""
    hints = get_type_hints(kind, include_extras=True)
    return {
        _KEYS.get(f.name, f.name): (f.name, hints[f.name].__metadata__[0], f.default is f.default_factory is MISSING)
        for f in fields(kind)
        if hasattr(hints[f.name], "__metadata__")
    }


def unknown(key: str, known: list[str], what: str = "field") -> BadValue:
    close = difflib.get_close_matches(key, known, n=1)
    remedy = f"Did you mean {close[0]}? If not, remove it" if close else f"Use one of: {', '.join(known)}"
    return BadValue(f'unknown {what} "{key}"', remedy, key)


def read_fields(kind: type, written: object) -> tuple[dict[str, Any], list[tuple[str, BadValue]]]:
    """The values for a dataclass, and every key that is at fault."""
    if not isinstance(written, dict):
        return {}, [("", BadValue(f"expected a table, found {values.shown(written)}", "Write its fields by name"))]
    readers = readers_of(kind)
    read, bad = {}, []
    for key, value in written.items():
        try:
            if spelled(key) not in readers:
                raise unknown(key, list(readers))
            name, reader, _ = readers[spelled(key)]
            read[name] = reader(value)
        except BadValue as error:
            bad.append((key, error))
    given = set(map(spelled, written))
    missing = [key for key, (_, _, required) in readers.items() if required and key not in given]
    return read, bad + [(key, BadValue("is missing", f"Add {key} = ...")) for key in missing]


def tables_of(kind: type[R]) -> values.Reader:
    """Reads an array of inline tables."""

    def read_one(written: object) -> R:
        read, bad = read_fields(kind, written)
        if bad:
            problem = "; ".join(f"{key}: {error.problem}" for key, error in bad)
            raise BadValue(problem, bad[0][1].remedy, bad[0][0])
        return kind(**read)

    return values.several(read_one)
