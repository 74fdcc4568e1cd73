"""The same traffic on a CGRateS engine, at its fastest setting: everything in memory, requests pipelined."""

import json
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path

from benchmarks.traffic import plain_cost
from tests.support.deployment import wait_until
from tests.support.kafka import free_port

USAGE_EVENTS = 100_000
"""It holds about 14 KB for each stored record, so its runs are short."""
IN_FLIGHT = 256
SETTINGS = {
    "general": {"logger": "*stdout", "log_level": 3, "reply_timeout": "30s"},
    "data_db": {"db_type": "*internal"},
    "stor_db": {"db_type": "*internal"},
    "rals": {"enabled": True},
    "apiers": {"enabled": True},
    "cdrs": {"enabled": True, "rals_conns": ["*internal"]},
}
TARIFF = {
    "Destinations.csv": "PL,+48\n",
    "Rates.csv": "CALL,0,0.49,60s,1s,0s\nSMS,0,0.29,1,1,0\nDATA,0,0.12,102400,102400,0\n",
    "DestinationRates.csv": "CALL,PL,CALL,*up,2,0,\nSMS,PL,SMS,*up,2,0,\nDATA,*any,DATA,*up,2,0,\n",
    "RatingPlans.csv": "CALL,CALL,*any,10\nSMS,SMS,*any,10\nDATA,DATA,*any,10\n",
    "RatingProfiles.csv": "".join(
        f"cgrates.org,{c},*any,2025-01-01T00:00:00Z,{c.upper()},\n" for c in ("call", "sms", "data")
    ),
}


def request(method, params):
    return json.dumps({"id": 1, "method": method, "params": [params]}).encode() + b"\n"


def balance(number, kind, name, value, **more):
    fields = {"ID": name, "Value": value, **more}
    return request(
        "APIerSv1.SetBalance",
        {"Tenant": "cgrates.org", "Account": number, "BalanceType": kind, "Value": value, "Balance": fields},
    )


def usage(event, flags):
    kind = event["type"]
    amount = {"call": f"{event.get('seconds')}s", "sms": "1", "data": str(event.get("up", 0) + event.get("down", 0))}[
        kind
    ]
    fields = {
        "ToR": {"call": "*voice", "sms": "*sms", "data": "*data"}[kind],
        "OriginID": event["id"],
        "RequestType": "*pseudoprepaid",
        "Category": kind,
        "Account": event["msisdn"],
        "Subject": event["msisdn"],
        "Destination": event.get("peer", "data"),
        "SetupTime": event["at"],
        "AnswerTime": event["at"],
        "Usage": amount,
    }
    return request("CDRsV1.ProcessEvent", {"Flags": flags, "Tenant": "cgrates.org", "ID": event["id"], "Event": fields})


def pipeline(link, requests, in_flight):
    sent = answered = 0
    replies = []
    while answered < len(requests):
        if (room := in_flight - (sent - answered)) and sent < len(requests):
            link.sendall(b"".join(requests[sent : sent + room]))
            sent = min(sent + room, len(requests))
        replies.append(link.recv(1 << 20))
        if not replies[-1]:
            sys.exit("the engine closed the connection")
        answered += replies[-1].count(b"\n")
    return [json.loads(line) for line in b"".join(replies).splitlines()]


def succeed(replies):
    if errors := [reply["error"] for reply in replies if reply["error"]]:
        sys.exit(f"{len(errors)} errors, the first: {errors[0]}")
    return replies


@contextmanager
def engine(program):
    """A connection to an engine of our own, on loopback."""
    ports = {name: free_port() for name in ("rpc_json", "rpc_gob", "http")}

    def connect():
        with suppress(OSError):
            return socket.create_connection(("127.0.0.1", ports["rpc_json"]), timeout=60)

    with tempfile.TemporaryDirectory() as folder:
        listen = {name: f"127.0.0.1:{port}" for name, port in ports.items()}
        Path(folder, "cgrates.json").write_text(json.dumps(SETTINGS | {"listen": listen}))
        for name, text in TARIFF.items():
            Path(folder, name).write_text(text)
        process = subprocess.Popen(
            [program, "-config_path", folder], stdout=subprocess.DEVNULL, stderr=subprocess.STDOUT
        )
        try:
            with wait_until(connect, "CGRateS to listen", 30) as link:
                link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                load = request("APIerSv1.LoadTariffPlanFromFolder", {"FolderPath": folder})
                wait_until(lambda: not pipeline(link, [load], 1)[0]["error"], "CGRateS to take its prices", 30)
                yield link
        finally:
            process.kill()
            process.wait()


def charge(program, traffic, store):
    """Usage events a second, and the milliseconds of one request sent alone. Opening the accounts is not timed."""
    with open(traffic.path, "rb") as file:
        events = [json.loads(line) for line in islice(file, 2 * traffic.accounts + USAGE_EVENTS)]
    numbers = [event["msisdn"] for event in events if event["type"] == "activate"]
    flags = ["*rals"] if store else ["*rals", "*store:false"]
    requests = [usage(event, flags) for event in events if event["type"] in ("call", "sms", "data")]
    alone, together = requests[: len(requests) // 100], requests[len(requests) // 100 :]
    with engine(program) as link:
        succeed(pipeline(link, [balance(n, "*monetary", "*default", 205) for n in numbers], 16))
        bonuses = [balance(n, "*data", "bonus", 106 << 30, RatingSubject="*zero102400ns") for n in numbers]
        succeed(pipeline(link, bonuses, 16))
        round_trip, rate = 1000 * timed(link, alone, 1) / len(alone), len(together) / timed(link, together, IN_FLIGHT)
        asks = [request("APIerSv2.GetAccount", {"Tenant": "cgrates.org", "Account": n}) for n in numbers]
        accounts = succeed(pipeline(link, asks, 16))
    taken = sum(205 - sum(b["Value"] for b in a["result"]["BalanceMap"]["*monetary"]) for a in accounts)
    # It rounds a second's price to five decimals, and so takes a little more than the list says.
    if abs(100 * taken / sum(map(plain_cost, events)) - 1) > 0.002:
        sys.exit(f"CGRateS took {taken:.2f} zł, which is not what this traffic costs")
    return rate, round_trip


def timed(link, requests, in_flight):
    began = time.perf_counter()
    replies = pipeline(link, requests, in_flight)
    seconds = time.perf_counter() - began
    succeed(replies)
    return seconds
