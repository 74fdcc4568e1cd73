"""The few bytes that a Schema Registry's serializers put before a value, to name its schema.

grosz asks no registry. JSON says all that it needs by itself, and anything else cannot be read without the schema.
"""

import uuid

from accounts.parsing import BadEvent

_BY_ID = b"\x00"
_BY_GUID = b"\x01"
_FRAME_BYTES = {_BY_ID: 5, _BY_GUID: 17}
"""Confluent's frames, by their first byte."""
_GLUE_STARTS = (b"\x03\x00", b"\x03\x05")
"""The version of AWS Glue's frame, and whether what follows is compressed."""
_GLUE_FRAME_BYTES = 18
_UTF_16_START = "{".encode("utf-16-be")
_REMEDY = "Send JSON: plain, or by Confluent's serializer for JSON Schema"


class ForeignFormat(BadEvent):
    """A value that only its schema can explain. Nobody can tell where in it a message's text is, so keep none of it."""

    def __init__(self, what: str) -> None:
        super().__init__("", f"{what}. {_REMEDY}")


def without_frame(value: bytes) -> bytes:
    """The JSON in a frame of Confluent's. Any other value is returned as it is."""
    payload = value[_frame_size(value) :]
    return payload if _looks_like_json(payload) else value


def json_in(value: bytes, has_schema_header: bool = False) -> bytes:
    """Like `without_frame`, but it raises `ForeignFormat` for whatever else a registry's serializer wrote.

    Newer serializers may name the schema in a header of the record, and then write no frame.
    """
    size = _frame_size(value)
    if _looks_like_json(value[size:]):
        return value[size:]
    if has_schema_header:
        raise ForeignFormat("a header names a schema of a Schema Registry, and the value is Avro, Protobuf or the like")
    if size:
        name = value[1:size]
        schema = int.from_bytes(name) if value.startswith(_BY_ID) else uuid.UUID(bytes=name)
        raise ForeignFormat(f"framed for a Schema Registry (schema {schema}), and holds Avro, Protobuf or the like")
    if value.startswith(_GLUE_STARTS) and len(value) >= _GLUE_FRAME_BYTES:
        raise ForeignFormat("framed for the AWS Glue Schema Registry")
    return value


def _frame_size(value: bytes) -> int:
    """0 for a value that has no frame."""
    size = _FRAME_BYTES.get(value[:1], 0)
    return size if len(value) >= size and not value.startswith(_UTF_16_START) else 0


def _looks_like_json(payload: bytes) -> bool:
    """Avro and Protobuf can begin with a brace too, but hardly with a brace and then a name's quotation mark."""
    opened = payload.lstrip()
    return opened.startswith(b"{") and opened[1:].lstrip().startswith((b'"', b"}"))
