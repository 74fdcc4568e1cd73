"""Commands that need no broker, each timed from start to exit."""

import statistics
import subprocess
import time

import msgspec

from benchmarks.traffic import projected
from tariff_catalog.money import grosze
from tests.support.deployment import GROSZ


class _Charged(msgspec.Struct):
    charged: str


def seconds_of(*arguments, stdout=subprocess.DEVNULL):
    began = time.perf_counter()
    done = subprocess.run([*GROSZ, *map(str, arguments)], stdout=stdout, stderr=subprocess.PIPE, text=True)
    if done.returncode:
        raise SystemExit(f"grosz {arguments[0]} failed: {done.stderr}")
    return time.perf_counter() - began


def rate(traffic, folder):
    with open(folder / "outcomes.jsonl", "w+b") as outcomes:
        seconds = seconds_of("rate", traffic.path, "--json", stdout=outcomes)
        outcomes.seek(0)
        charges = [grosze(outcome.charged) for outcome in map(msgspec.json.Decoder(_Charged).decode, outcomes)]
    traffic.check(len(charges), sum(charges))
    return traffic.events / seconds


def ingest(traffic, data):
    seconds = seconds_of("ingest", traffic.path, "--data", data)
    traffic.check(*projected(data))
    return traffic.events / seconds


def audit(traffic, data):
    return traffic.events / seconds_of("audit", "--data", data)


def account(data):
    return statistics.median(seconds_of("account", "48601000001", "--data", data) for _ in range(5))
