"""Seeded load for the fault suite, sent by a careful and a careless confluent-kafka producer."""

import itertools
import json
import random
import threading
import time
from collections import Counter
from datetime import UTC, datetime, timedelta

from accounts.charging.reservations import GRACE
from tariff_catalog.times import MINUTE, format_time

_START = datetime(2025, 5, 5, 6, tzinfo=UTC)
_SUBSCRIBERS = 300
_EVENTS_A_SECOND = 100
_AT_A_TIME = 10
_EVENTS_FOR_EACH_SLEEPER = 200
_SLEEP_SECONDS = 2
_FLUSH_SECONDS = 120


def records(seed):
    """An endless stream of (subscriber's index, value). Each kind of record leans on another part of the promise."""
    rng = random.Random(seed)
    numbers = [f"48601{index:06}" for index in range(_SUBSCRIBERS)]
    usage = []
    for count in itertools.count():
        subscriber = count % _SUBSCRIBERS if count < 2 * _SUBSCRIBERS else rng.randrange(_SUBSCRIBERS)
        event = {
            "id": f"e{count}",
            "msisdn": numbers[subscriber],
            "at": (_START + timedelta(seconds=30 * count)).isoformat(),
        }
        draw = rng.random()
        if count < _SUBSCRIBERS:
            event |= {"type": "activate", "plan": "karta-400gb"}
        elif count < 2 * _SUBSCRIBERS or draw < 0.05:
            event |= {"type": "topup", "amount": "50.00"}
        elif draw < 0.07:
            # Some receivers do not exist, and the money comes back.
            event |= {"type": "refund", "method": "transfer", "peer": f"48601{rng.randrange(_SUBSCRIBERS + 60):06}"}
        elif draw < 0.08:
            event |= {"type": "call", "seconds": -1}
        elif draw < 0.13 and usage:
            subscriber, event = rng.choice(usage)
        elif draw < 0.15 and usage:
            subscriber, earlier = rng.choice(usage)
            event |= {"type": "reverse", "msisdn": numbers[subscriber], "of": earlier["id"]}
        else:
            event |= _usage(rng, count)
            usage = [*usage[-2000:], (subscriber, event)]
        yield subscriber, event


def _usage(rng, count):
    peer = "+48501234567"
    return rng.choice(
        [
            {"type": "call", "peer": peer, "seconds": rng.randrange(1, 300)},
            {"type": "call", "peer": "+49301234567", "seconds": rng.randrange(1, 100)},
            {"type": "sms", "peer": peer},
            {"type": "data", "down": rng.randrange(1, 10**8)},
            {"type": "reserve", "service": "call", "peer": peer, "session": f"s{count}", "units": 60},
        ]
    )


def _sleepers_events(msisdn, due):
    """A live account that reserves a message and is never heard from again. Its hold lapses at `due`."""
    head = {"msisdn": msisdn, "at": format_time(due - GRACE)}
    return [
        head | {"id": "a", "type": "activate", "plan": "team7", "amount": "10.00"},
        head | {"id": "r", "type": "reserve", "service": "sms", "peer": "+48501234567", "session": "s", "units": 1},
    ]


class Traffic:
    """Sends at a steady pace, from a thread, until it is stopped."""

    def __init__(self, deployment, seed):
        self.acknowledged = Counter()
        """By msisdn and id. Bad records count under None."""
        self.refused = []
        self.sleepers = {}
        """By msisdn, the due time of each account that the workers are to tick."""
        self._topic = deployment.topic("events")
        self._records = enumerate(records(seed))
        self._sending = threading.Lock()
        durable = {"enable.idempotence": True, "message.timeout.ms": 0, "reconnect.backoff.max.ms": 500}
        durable |= {"linger.ms": 50, "queue.buffering.max.messages": 0}
        self._careful = deployment.producer(partitioner="murmur2_random", **durable)
        self._careless = deployment.producer(**durable)
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._send_steadily, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, failure, *_):
        self._stop.set()
        self._thread.join()
        if not failure:
            unsent = self._careful.flush(_FLUSH_SECONDS) + self._careless.flush(_FLUSH_SECONDS)
            assert not unsent, "the broker did not take all the load"

    def burst(self, count):
        """Send so many records at once, and return as they reach the log."""
        with self._sending:
            self._send(count)
            self._careful.flush(_FLUSH_SECONDS)

    def _send_steadily(self):
        began = time.monotonic()
        for sent in itertools.count(0, _AT_A_TIME):
            if self._stop.wait(max(0, began + sent / _EVENTS_A_SECOND - time.monotonic())):
                return
            with self._sending:
                self._send(_AT_A_TIME)
                if sent % _EVENTS_FOR_EACH_SLEEPER == 0:
                    self._add_sleeper()
                self._careful.poll(0)
                self._careless.poll(0)

    def _send(self, count):
        # All are made first, or the workers would fold a burst as fast as it came.
        ready = [(number, *record, json.dumps(record[1])) for number, record in itertools.islice(self._records, count)]
        for number, subscriber, event, value in ready:
            producer = self._careless if subscriber % 10 == 0 else self._careful
            headers = {"correlation-id": str(number)} if event["type"] == "reserve" or number % 7 == 0 else None
            producer.produce(self._topic, value, event["msisdn"], headers=headers, on_delivery=self._note)

    def _add_sleeper(self):
        msisdn = f"48603{len(self.sleepers):06}"
        # A worker ticks a minute after the due time.
        self.sleepers[msisdn] = int(time.time()) - MINUTE + _SLEEP_SECONDS
        for event in _sleepers_events(msisdn, self.sleepers[msisdn]):
            self._careful.produce(self._topic, json.dumps(event), msisdn, on_delivery=self._note)

    def _note(self, error, message):
        event = json.loads(message.value())
        if error:
            self.refused.append(str(error))
        else:
            self.acknowledged[None if event.get("seconds") == -1 else (event["msisdn"], event["id"])] += 1
