"""Values that a Schema Registry's serializers wrote. The frames are as Confluent and AWS document them."""

import json
import struct
import uuid

import pytest

from streams.records import Record, Seal, read_record
from tests.support.traffic import START, call, event, parsed

GUID = uuid.UUID("12345678-1234-5678-1234-567812345678")
CALL = json.dumps(call("c")).encode()
AVRO = b"\x02s\x06sms\x10a secret"
PROTOBUF = b"\x00\x0a\x01s\x12\x03sms\x1a\x08a secret"


def by_id(schema, payload):
    return struct.pack(">bI", 0, schema) + payload


def meaning(value, headers=()):
    return read_record(Record(7, None, value, START, headers), 0, Seal(b"secret"))[0]


@pytest.mark.parametrize(
    "value", [by_id(1, CALL), by_id(ord("{"), CALL), by_id(100_010, b" \n" + CALL), b"\x01" + GUID.bytes + CALL]
)
def test_framed_json_is_the_event_that_it_would_be_without_its_frame(value):
    assert [meaning(value)] == parsed([call("c")])


def test_json_whose_schema_is_named_in_a_header_is_read():
    assert [meaning(b" " + CALL, [("__value_schema_id", b"\x01" + GUID.bytes)])] == parsed([call("c")])


@pytest.mark.parametrize(
    ("value", "headers", "named"),
    [
        (by_id(42, AVRO), (), "Schema Registry (schema 42), and holds Avro, Protobuf"),
        (by_id(42, b"{" + AVRO), (), "(schema 42)"),
        (by_id(43, PROTOBUF), (), "(schema 43)"),
        (by_id(44, b""), (), "(schema 44)"),
        (b"\x01" + GUID.bytes + AVRO, (), f"(schema {GUID})"),
        (AVRO, [("__value_schema_id", b"\x01" + GUID.bytes)], "a header names a schema"),
        (b"\x03\x00" + GUID.bytes + AVRO, (), "AWS Glue"),
    ],
)
def test_any_other_format_is_named_and_none_of_it_is_kept(value, headers, named):
    letter = meaning(value, headers)
    assert named in letter.cause and "Send JSON" in letter.cause
    assert (letter.raw, letter.origin) == (b"", "partition 0, offset 7")


def test_a_bad_event_in_a_frame_is_kept_as_json_without_its_text():
    bad = event("sms", "s", peer="+48501234567", text="a secret", parts=0)
    letter = meaning(by_id(10, json.dumps(bad).encode()))
    assert letter.cause.startswith("parts: ")
    assert json.loads(letter.as_line()) == bad | {"text": None}


@pytest.mark.parametrize("value", [b"\x00", b"\x00\x00\x00", CALL.decode().encode("utf-16-be")])
def test_what_only_begins_like_a_frame_is_not_taken_for_one(value):
    letter = meaning(value)
    assert "not valid JSON" in letter.cause and letter.raw == value
