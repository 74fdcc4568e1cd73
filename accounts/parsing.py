"""From what a sender wrote to an event, or to the reason why it is none."""

import re
from collections.abc import Mapping
from datetime import datetime
from decimal import Decimal, InvalidOperation
from typing import Any

import msgspec

from accounts import events
from accounts.events import FIELDS, USAGE_TYPES, Details, Event, Name
from accounts.sms_parts import count_parts
from tariff_catalog.countries import visited_place
from tariff_catalog.times import HOUR, MINUTES_AND_SECONDS, WARSAW, format_time

DEEPEST_JSON = 16
TRANSFER_ID_PREFIX = "grosz:transfer:"
_YEAR_2000, _YEAR_2100 = 946_681_200, 4_102_441_200
_SECONDS_INTO_HOUR = {text: seconds for seconds, text in enumerate(MINUTES_AND_SECONDS)}
_MOST_KNOWN_HOURS = 20_000
_known_hours: dict[str, tuple[int, str, str]] = {}
_GROSZ = Decimal("0.01")


class BadEvent(ValueError):
    """Input that is no valid event. `field` is empty when the whole of it is at fault."""

    def __init__(self, field: str, problem: str) -> None:
        super().__init__(f"{field}: {problem}" if field else problem)
        self.field = field
        self.problem = problem


class _Sent(Details, omit_defaults=True, gc=False, forbid_unknown_fields=True):
    """An event as sent. These four fields are moved out as it is read, which leaves its `Details`."""

    id: str | None = None
    type: Name | None = None
    msisdn: Name | None = None
    at: Name | None = None


KNOWN_FIELDS = frozenset(_Sent.__struct_fields__)
_MAY_BE_SENT_AS_NUMBERS = ("id", "msisdn", "peer", "session", "of", "visited")
_EXPECTED = {
    "seconds": f"a whole number from 0 to {events.LONGEST_CALL_SECONDS} (24 hours)",
    "parts": f"a whole number from 1 to {events.MOST_SMS_PARTS}",
    "at": "an RFC 3339 time such as 2025-05-02T09:15:00+02:00",
    "direction": "out, in or forwarded",
    "bearer": "voice, fax or csd",
    "service": "call, sms, mms or data",
    "method": "bank, charity or transfer",
    "peer_network": "plus, sami-swoi, orange, t-mobile, play, polsat, centernet or other",
    **dict.fromkeys(("up", "down", "bytes", "units"), f"a whole number from 0 to {events.LARGEST_RECORD_BYTES} (1 TB)"),
    **dict.fromkeys(("amount", "partner_charge"), 'złoty such as "30.00"'),
}
_MOST_UNITS = {"call": events.LONGEST_CALL_SECONDS, "sms": events.MOST_SMS_PARTS}

_decode_exactly = msgspec.json.Decoder(_Sent).decode
_decode_loosely = msgspec.json.Decoder(float_hook=Decimal).decode
_JSON_STRING_OR_BRACKET = re.compile(rb'"(?:[^"\\]|\\.)*+"?|[][{}]', re.DOTALL)
_SEPARATORS = re.compile(r"[\s()-]")
_POLISH_NUMBER = re.compile(r"(?:\+48|0048|48)?([1-9][0-9]{8})")
_DATE_AND_TIME = re.compile(r"\d{4}-?\d\d-?\d\d[Tt ]\d\d:?\d\d(:?\d\d([.,]\d+)?)? ?([Zz]|[+-]\d\d(:?\d\d)?)?")
_DIALLED = re.compile(r"[+*]?[0-9]{1,20}#?")


def parse_event(raw: bytes, trusted: bool = False) -> Event:
    """Read one JSON object. Only records that grosz itself wrote are `trusted`, and may be a `transfer_in`."""
    if len(raw) > events.LONGEST_EVENT_BYTES:
        raise BadEvent("", f"an event may have at most 64 KB, and this has {len(raw)} bytes")
    try:
        sent = _decode_exactly(raw)
    except (ValueError, InvalidOperation):
        return event_from_fields(decode_object(raw), trusted)
    return _understand(sent, trusted)


def decode_object(raw: bytes) -> dict[str, Any]:
    """One JSON object with its numbers exact, or `BadEvent`."""
    depth = 0
    for token in _JSON_STRING_OR_BRACKET.findall(raw):
        depth += (token in (b"[", b"{")) - (token in (b"]", b"}"))
        if depth > DEEPEST_JSON:
            raise BadEvent("", f"JSON may be nested at most {DEEPEST_JSON} deep")
    try:
        fields = _decode_loosely(raw)
    except (ValueError, InvalidOperation) as error:
        raise BadEvent("", f"not valid JSON in UTF-8 ({error})") from None
    if not isinstance(fields, dict):
        raise BadEvent("", "expected one JSON object")
    return fields


def event_from_fields(fields: Mapping[str, Any], trusted: bool = False) -> Event:
    """Read fields by name. Numbers and flags may be text, and a null is an absent field."""
    known = {name: value for name, value in fields.items() if name in KNOWN_FIELDS and value is not None}
    for name, value in known.items():
        if type(value) is int and name in _MAY_BE_SENT_AS_NUMBERS:
            known[name] = str(value)
        elif isinstance(value, Decimal) and value.is_finite() and value.adjusted() < 20 and value == int(value):
            known[name] = int(value)
    try:
        sent = msgspec.convert(known, _Sent, strict=False)
    except msgspec.ValidationError as error:
        problem, _, path = str(error).rpartition(" - at `$.")
        name = path.rstrip("`")
        expected = f"expected {_EXPECTED[name]}" if name in _EXPECTED else problem.replace("`", "").lower()
        found = "" if name == "text" else f", found {_quoted(fields.get(name))}"
        raise BadEvent(name, expected + found) from None
    event = _understand(sent, trusted)
    unknown = [name for name in fields if name not in KNOWN_FIELDS]
    event.warnings += tuple(f"the unknown field {_quoted(name)} is ignored" for name in unknown)
    return event


def parse_msisdn(text: str, field: str = "msisdn") -> str:
    """A Polish number in any usual spelling, as 48601000001."""
    match = _POLISH_NUMBER.fullmatch(_SEPARATORS.sub("", text))
    if not match:
        raise BadEvent(field, f"expected a Polish number such as 48601000001, found {_quoted(text)}")
    return "48" + match[1]


def parse_time(text: str) -> tuple[int, str, tuple[str, ...]]:
    """The instant, its text in Warsaw time, and a warning if a clock change made it ambiguous."""
    # Events come many to an hour, so each way of writing an hour is read once.
    hour_text, within_hour = text[:14] + text[19:], text[14:19]
    hour, seconds = _known_hours.get(hour_text), _SECONDS_INTO_HOUR.get(within_hour)
    if hour is not None and seconds is not None:
        return hour[0] + seconds, f"{hour[1]}{within_hour}{hour[2]}", ()
    at, printed, warnings = _read_time(text)
    if seconds == at % HOUR and text[10:14:3] in ("T:", " :") and "." not in printed and not warnings:
        if len(_known_hours) >= _MOST_KNOWN_HOURS:
            _known_hours.clear()
        _known_hours[hour_text] = at - at % HOUR, printed[:14], printed[19:]
    return at, printed, warnings


def _read_time(text: str) -> tuple[int, str, tuple[str, ...]]:
    try:
        # fromisoformat alone would take 09.15 for a fraction of a second, and a date's offset for its time.
        moment = datetime.fromisoformat(text.upper()) if _DATE_AND_TIME.fullmatch(text) else None
    except ValueError:
        moment = None
    if moment is None:
        raise BadEvent("at", f"expected {_EXPECTED['at']}, found {_quoted(text)}")
    warnings: tuple[str, ...] = ()
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=WARSAW)
        if moment.utcoffset() != moment.replace(fold=1).utcoffset():
            warnings = (f"the clock changed at {text}; it is read as {moment.isoformat()}. An offset settles it",)
    at = int(moment.timestamp())
    if not _YEAR_2000 <= at < _YEAR_2100:
        raise BadEvent("at", f"the year must be from 2000 to 2099, found {_quoted(text)}")
    printed = format_time(at)
    if moment.microsecond:
        printed = printed[:19] + f".{moment.microsecond:06}".rstrip("0") + printed[19:]
    return at, printed, warnings


def _understand(sent: _Sent, trusted: bool) -> Event:
    event_id, kind, msisdn, when = sent.id, sent.type, sent.msisdn, sent.at
    if not (event_id and kind and msisdn and when):
        raise BadEvent(next(name for name in ("id", "type", "msisdn", "at") if not getattr(sent, name)), "is missing")
    sent.id = sent.type = sent.msisdn = sent.at = None
    if len(event_id) > len(TRANSFER_ID_PREFIX) and not trusted:
        _check_long_id(event_id)
    if not (len(msisdn) == 11 and "481" <= msisdn < "49" and msisdn.isdigit() and msisdn.isascii()):
        msisdn = parse_msisdn(msisdn)
    at, at_text, warnings = parse_time(when)
    if kind in USAGE_TYPES:
        _understand_usage(kind, sent)
    else:
        _understand_other(kind, sent, trusted)
    if sent.amount is not None:
        sent.amount = _money("amount", sent.amount, signed=kind == "adjust", limited=not trusted)
    if sent.partner_charge is not None:
        sent.partner_charge = _money("partner_charge", sent.partner_charge)
    if sent.visited != "PL":
        sent.visited = _visited(sent.visited)
    return Event(event_id, kind, msisdn, at, at_text, sent, warnings)


def _check_long_id(event_id: str) -> None:
    if len(event_id) > 128:
        raise BadEvent("id", f"may have at most 128 characters, and has {len(event_id)}")
    if event_id.startswith(TRANSFER_ID_PREFIX):
        raise BadEvent("id", f"ids that begin with {TRANSFER_ID_PREFIX} are kept for transfers")


def _understand_usage(kind: str, sent: _Sent) -> None:
    if kind == "data":
        if sent.up + sent.down > events.LARGEST_RECORD_BYTES:
            raise BadEvent("down", "a data record may report at most 1 TB")
        return
    _understand_party(kind, sent)
    if kind == "call":
        if sent.seconds is None:
            raise BadEvent("seconds", "is missing, and a call needs it")
    elif kind == "sms":
        sent.parts = sent.parts or (count_parts(sent.text) if sent.text else 1)
        if sent.parts > events.MOST_SMS_PARTS:
            raise BadEvent("text", f"would take more than {events.MOST_SMS_PARTS} parts")
    elif sent.bytes is None:
        raise BadEvent("bytes", "is missing, and an MMS needs it")


def _understand_party(service: str, sent: _Sent) -> None:
    if sent.direction == "forwarded" and service != "call":
        raise BadEvent("direction", "only a call can be forwarded")
    peer = sent.peer
    if peer and peer[0] == "+" and peer[1:].isdigit() and peer.isascii() and len(peer) <= 21:
        return
    dialled = _SEPARATORS.sub("", peer or "")
    if _DIALLED.fullmatch(dialled):
        sent.peer = dialled
    elif sent.direction == "in" or (service == "mms" and "@" in dialled):
        pass  # A caller may withhold their number, and a sender may be a name.
    elif not dialled:
        raise BadEvent("peer", "is missing: give the number as dialled")
    else:
        raise BadEvent("peer", f"expected a number as dialled, such as +48601234567 or 7100, found {_quoted(peer)}")


def _understand_other(kind: str, sent: _Sent, trusted: bool) -> None:
    if kind not in FIELDS:
        known = ", ".join(name for name in FIELDS if name != "transfer_in")
        raise BadEvent("type", f"expected one of {known}; found {_quoted(kind)}")
    if kind == "transfer_in" and not trusted:
        raise BadEvent("type", "only grosz writes transfer_in: send a refund with the method transfer")
    for name in FIELDS[kind][0]:
        if getattr(sent, name) in (None, ""):
            raise BadEvent(name, f"is missing, and {kind} needs it")
    if kind == "reserve" and sent.service and sent.service != "data":
        _understand_party(sent.service, sent)
        most = _MOST_UNITS.get(sent.service, events.LARGEST_RECORD_BYTES)
        if (sent.units or 0) > most:
            raise BadEvent("units", f"may be at most {most} for {sent.service}, found {sent.units}")
    elif kind == "refund" and sent.method == "transfer":
        sent.peer = parse_msisdn(sent.peer or "", "peer")
    elif sent.peer:
        sent.peer = _SEPARATORS.sub("", sent.peer)


def _money(field: str, amount: Decimal, signed: bool = False, limited: bool = True) -> Decimal:
    if not amount.is_finite():
        raise BadEvent(field, f"must be a finite number, found {_quoted(amount)}")
    if limited and amount.copy_abs() > events.LARGEST_AMOUNT:
        raise BadEvent(field, f"may be at most 100,000 zł, found {_quoted(amount)}")
    if amount < 0 and not signed:
        raise BadEvent(field, f"may not be negative, found {_quoted(amount)}; a correction is an adjust event")
    whole_grosze = amount.quantize(_GROSZ)
    if whole_grosze != amount:
        raise BadEvent(field, f"may not be finer than a grosz, found {_quoted(amount)}")
    return whole_grosze or whole_grosze.copy_abs()


def _visited(text: str) -> str:
    place = visited_place(text)
    if place is None:
        expected = "a country code such as DE, a network such as 26201, satellite or satellite-other"
        raise BadEvent("visited", f"expected {expected}; found {_quoted(text)}")
    return place


def _quoted(value: object) -> str:
    text = repr(value) if isinstance(value, str) else str(value)
    return text if len(text) <= 60 else text[:59] + "…"
