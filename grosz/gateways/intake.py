"""The one way from a sender to the log: parse the input, admit the event, or else keep a dead letter.

`admit` is that rule. A gateway that answers its sender awaits `Intake.send`. One that streams files passes
`admit_rows` to `Log.append`. The log checks each record again, since anyone may write to Kafka. But only here can a
dead letter name its file and line, and can a message's text and a voucher's digits be kept out of the log.
"""

import functools
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, NamedTuple

from accounts.events import LONGEST_EVENT_BYTES, Event, encode_event
from accounts.outcomes import Outcome
from accounts.parsing import BadEvent, parse_event
from accounts.privacy import drop_private_text, without_text
from accounts.spelling import mask_vouchers
from accounts.vouchers import masked, masked_bytes
from projections.storage.commits import DeadLetter
from streams.clock import MAX_AHEAD_SECONDS
from streams.log import ANSWER_SECONDS, Log
from streams.records import dated_ahead
from tariff_catalog.catalog import Catalog
from tariff_catalog.times import instant

if TYPE_CHECKING:
    from grosz.gateways.files import Reading

_MOST_BYTES_ON_THE_LOOP = 2048
_MOST_INPUTS_ON_THE_LOOP = 16
# For parsing and catalog look-ups, never for waiting on the log. Not the loop's own, which slow readers may fill.
_threads = ThreadPoolExecutor(8, "intake")


class Input(NamedTuple):
    """What a sender gave as one event."""

    content: bytes | Event
    """A JSON object, or the event if the gateway has read it from another format."""
    origin: str
    """Where it came from, in the words that a dead letter would keep."""


class Rejection(NamedTuple):
    """Input that is no event: why, for its sender, and what the log keeps of it."""

    error: BadEvent
    letter: DeadLetter


def admit(sent: Input, catalog: Callable[[], Catalog]) -> Event | Rejection:
    """The event as the log may hold it, or why there is none.

    `catalog` gives the prices in force. They say which texts are commands, so it is called only for an event with one.
    """
    try:
        if isinstance(sent.content, Event):
            event = sent.content
            mask_vouchers(event.details)  # Parsing does, but a gateway may have made the event itself.
        else:
            event = parse_event(sent.content)
        if event.details.text is not None:
            drop_private_text(catalog(), event)
            if len(encode_event(event)) > LONGEST_EVENT_BYTES:
                raise BadEvent("text", "an event may have at most 64 KB as JSON. Send `parts` instead")
        now = int(time.time())
        if event.at > now + MAX_AHEAD_SECONDS:
            raise dated_ahead(event, now)
    except BadEvent as error:
        return reject(sent, error)
    return event


def reject(sent: Input, error: BadEvent) -> Rejection:
    """Make the dead letter for this input, without a message's text or a voucher's digits."""
    raw = encode_event(sent.content) if isinstance(sent.content, Event) else sent.content[:LONGEST_EVENT_BYTES]
    return Rejection(error, DeadLetter.of(str(error), sent.origin, without_text(raw)))


def for_the_log(admitted: Event | Rejection) -> Event | DeadLetter:
    """What the log is given for a result of `admit`."""
    return admitted.letter if isinstance(admitted, Rejection) else admitted


def admit_rows(reading: "Reading", catalog: Catalog, report: Callable[[str], None]) -> Iterator[Event | DeadLetter]:
    """What to append for each row of some files. `report` is told of each bad one."""
    latest_allowed = 0
    for row in reading:
        if not isinstance(row, Event):
            item: Event | DeadLetter = DeadLetter.of(masked(row.cause), row.origin, masked_bytes(row.raw))
        elif row.at <= latest_allowed and row.details.text is None:
            # The fast path, for nearly every row: `admit` would change nothing and find nothing.
            yield row
            continue
        else:
            latest_allowed = int(time.time()) + MAX_AHEAD_SECONDS
            item = for_the_log(admit(Input(row, reading.origin), lambda: catalog))
        if isinstance(item, DeadLetter):
            report(f"{item.origin}: {item.cause}")
        yield item


Authorize = Callable[[list[Event | Rejection]], None]
"""Sees what `admit` made of each input of a request, and raises if the sender may not send it."""


class Intake:
    """The way in for senders that wait for an answer. It serves any event loop, and never blocks one."""

    def __init__(self, log: Log, catalog: Callable[[], Catalog], answer_seconds: float = ANSWER_SECONDS) -> None:
        """`catalog` gives the prices in force. It may block, and is called from other threads."""
        self._log = log
        self._catalog = catalog
        self._answer_seconds = answer_seconds

    async def send(self, inputs: Sequence[Input], authorize: Authorize | None = None) -> list[Outcome | Rejection]:
        """Answer each input, in order, once all are durable. Bad input is kept as a dead letter, and the rest go on.

        If `authorize` raises, nothing is stored. After `streams.log.TimedOut` the inputs can safely be sent again.
        """
        import asyncio  # It is slow to import, and `ingest` does without it.

        if _is_quick_to_admit(inputs):
            admitted = self._admit_all(inputs, authorize)
        else:
            admitted = await asyncio.wrap_future(_threads.submit(self._admit_all, inputs, authorize))
        return await self.submit(admitted)

    async def submit(
        self, admitted: Sequence[Event | Rejection], seconds: float | None = None
    ) -> list[Outcome | Rejection]:
        """The second half of `send`, for a gateway that has called `admit` or `reject` itself.

        `seconds` replaces the usual wait, for a request that has spent some of it.
        """
        answers = await self._log.submit([for_the_log(item) for item in admitted], seconds or self._answer_seconds)
        results: list[Outcome | Rejection] = []
        for item, answer in zip(admitted, answers, strict=True):
            if isinstance(answer, Outcome):
                results.append(answer)
            elif isinstance(item, Rejection):
                results.append(Rejection(item.error, answer))
            else:
                results.append(Rejection(_why_the_log_rejected(item, answer), answer))
        return results

    def _admit_all(self, inputs: Sequence[Input], authorize: Authorize | None) -> list[Event | Rejection]:
        catalog = functools.cache(self._catalog)  # One look-up at most for each request.
        admitted = [admit(sent, catalog) for sent in inputs]
        if authorize:
            authorize(admitted)
        return admitted


def _is_quick_to_admit(inputs: Sequence[Input]) -> bool:
    """Whether they are few and small and need no catalog, like most reservations, which are then spared a thread."""
    if len(inputs) > _MOST_INPUTS_ON_THE_LOOP:
        return False
    size = sum(len(sent.content) for sent in inputs if isinstance(sent.content, bytes))
    return size <= _MOST_BYTES_ON_THE_LOOP and not any(_may_have_text(sent.content) for sent in inputs)


def _may_have_text(content: bytes | Event) -> bool:
    if isinstance(content, Event):
        return content.details.text is not None
    # In JSON a field's name is either spelled out or escaped.
    return b"text" in content or b"\\" in content


def _why_the_log_rejected(event: Event, letter: DeadLetter) -> BadEvent:
    """An admitted event is rejected if the log's clock is over a day behind ours, or by a worker of another release."""
    assert letter.received, "the log dates every answer"
    received = instant(letter.received)
    if event.at > received + MAX_AHEAD_SECONDS:
        return dated_ahead(event, received)
    return BadEvent("", letter.cause)
