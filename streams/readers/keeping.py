"""What a dead letter keeps of a bad row: enough to mend it and send it again, but no message's text."""

import re
from collections.abc import Iterable
from typing import Any

import msgspec

from accounts.parsing import KNOWN_FIELDS, BadEvent, decode_object
from accounts.sms_parts import count_parts
from streams.readers.encoding import UNDECODED
from streams.readers.spellings import FaultyCell, field_name

_TEXT_KEY = r"""(?<![\w"'])["']? ?text ?["']?\s{0,9}:"""
_NEXT_KEY = rf"""["'](?:{"|".join(sorted(KNOWN_FIELDS))})["'] ?:"""
# Where the JSON is broken its quotes say nothing, so a text reaches to the next of our fields.
_BROKEN_TEXT = re.compile(rf"(?is){_TEXT_KEY}.*?(?:,\s{{0,99}}(?={_NEXT_KEY})|(?=\}}\Z)|\Z)".encode())
_encode = msgspec.json.Encoder(decimal_format="number").encode


def kept_fields(fields: Iterable[tuple[str, Any]]) -> bytes:
    """One JSON object. The parts of a text stand in for it, so that the mended row costs the same."""
    pairs = [(field_name(name) or name, value) for name, value in fields]
    kept = {_storable(name): _storable(value) for name, value in pairs if name != "text"}
    for name, text in pairs:
        if name == "text" and type(text) is str and text and not kept.get("parts") and not UNDECODED.search(text):
            kept["parts"] = count_parts(text)
    return _encode(kept)


def kept_json(raw: bytes) -> bytes:
    from accounts.privacy import without_text

    try:
        fields = decode_object(raw)
    except BadEvent:
        return without_text(_BROKEN_TEXT.sub(b"", raw))
    has_text = any(field_name(name) == "text" for name in fields)
    return without_text(kept_fields(fields.items()) if has_text else raw)


def ends_in_text(raw: bytes) -> bool:
    """Whether a line of JSON stops in the middle of a message, whose rest is then on the next line."""
    return any(match.end() == len(raw) for match in _BROKEN_TEXT.finditer(raw))


def _storable(value: Any) -> Any:
    if type(value) is FaultyCell:
        return "#VALUE!"
    return UNDECODED.sub("\ufffd", str(value)) if isinstance(value, str) else value
