"""Sentences from the message files, with amounts, sizes and plurals as each language writes them."""

import tomllib
from fractions import Fraction
from importlib.resources import files
from string import Formatter
from typing import Any

from tariff_catalog.money import zloty
from tariff_catalog.times import format_time

DEFAULT_LANGUAGE = "pl"
LANGUAGES = ("pl", "en")
_SIZES = (("GB", 1024**3), ("MB", 1024**2), ("KB", 1024))


def _load(language: str) -> dict[str, Any]:
    sections = tomllib.loads(files(__package__).joinpath("messages", f"{language}.toml").read_text("utf-8"))
    return {f"{section}.{key}": text for section, texts in sections.items() for key, text in texts.items()}


# Read on import, so that the fold itself opens no file.
MESSAGES = {language: _load(language) for language in LANGUAGES}


class _Writer:
    """Fills in messages, with formats such as `{fee:money}`, `{until:time}`, `{left:bytes}` or a noun of [plurals]."""

    def __init__(self, language: str) -> None:
        self.messages = MESSAGES[language]
        texts = {key: text for key, text in self.messages.items() if isinstance(text, str)}
        self._templates = {key: list(Formatter().parse(text)) for key, text in texts.items()}

    def write(self, key: str, values: dict[str, object]) -> str:
        parts = self._templates[key]
        return "".join(
            [words + self._format(values[name], spec or "") if name else words for words, name, spec, _ in parts]
        )

    def _format(self, value: Any, format_spec: str) -> str:
        match format_spec:
            case "":
                return str(value)
            case "money" | "PLN":
                return self._decimal(zloty(value)) + " zł"
            case "exact":
                return self._exact(value)
            case "time":
                text = format_time(value)
                parts = {"year": text[:4], "month": text[5:7], "day": text[8:10], "clock": text[11:16]}
                return str(self.messages["format.time"].format_map(parts))
            case "bytes":
                return self._size(value)
            case "seconds":
                minutes, seconds = divmod(value, 60)
                spans = [(minutes, "minute")] * bool(minutes) + [(seconds, "second")] * bool(seconds or not minutes)
                return " ".join(self._count(*span) for span in spans)
            case "amount":
                return self._format(*value)
            case noun:
                return self._count(value, noun)

    def _decimal(self, text: str) -> str:
        return text.replace(".", self.messages["format.point"])

    def _exact(self, grosze: Fraction) -> str:
        """Złoty to six places, with an ellipsis where more follow."""
        millionths, rest = divmod(grosze * 10_000, 1)
        digits = f"{millionths // 10**6}.{millionths % 10**6:06}"
        return self._decimal(digits + "…" if rest else digits[:-4] + digits[-4:].rstrip("0")) + " zł"

    def _size(self, size: int) -> str:
        for unit, unit_size in _SIZES:
            if size >= unit_size:
                whole, hundredths = divmod((size * 100 + unit_size // 2) // unit_size, 100)
                return f"{self._decimal(f'{whole}.{hundredths:02}'.rstrip('0').rstrip('.'))} {unit}"
        return f"{size} B"

    def _count(self, number: int, noun: str) -> str:
        """A noun has a form for one, in Polish one for a few (2–4, 22–24, …), and one for the rest."""
        forms = self.messages[f"plurals.{noun}"]
        is_few = number % 10 in (2, 3, 4) and number % 100 not in (12, 13, 14)
        return f"{number} {forms[0] if number == 1 else forms[1] if is_few else forms[-1]}"


_WRITERS = {language: _Writer(language) for language in LANGUAGES}


def say(language: str, key: str, **values: object) -> str:
    return (_WRITERS.get(language) or _WRITERS[DEFAULT_LANGUAGE]).write(key, values)


def word_for(language: str, section: str, name: str) -> str:
    """The name itself where the message files have no word for it, as for an operator's own."""
    return str(MESSAGES.get(language, MESSAGES[DEFAULT_LANGUAGE]).get(f"{section}.{name}", name))
