"""What a dead letter keeps of a bad row: enough to mend it and send it again, but no message's text."""

import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import msgspec

from accounts.parsing import BadEvent, decode_object
from accounts.sms_parts import count_parts
from streams.readers.encoding import UNDECODED
from streams.readers.spellings import FaultyCell, field_name

_TEXT_KEY = re.compile(rb'"\s*text\s*"(?=\s*:)', re.IGNORECASE)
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

    with suppress(BadEvent):
        fields = decode_object(raw)
        if any(field_name(name) == "text" for name in fields):
            raw = kept_fields(fields.items())
    return without_text(_TEXT_KEY.sub(b'"text"', raw))


def _storable(value: Any) -> Any:
    if type(value) is FaultyCell:
        return "#VALUE!"
    return UNDECODED.sub("\ufffd", str(value)) if isinstance(value, str) else value
