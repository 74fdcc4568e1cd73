"""Workers and a projector on a broker of their own."""

import sqlite3
import sys
import time
from contextlib import closing
from pathlib import Path

import msgspec
from confluent_kafka import Producer

from benchmarks.replies import reply_times
from benchmarks.traffic import projected
from streams.records import Record
from tariff_catalog.times import HOUR, format_time, month_start
from tests.support.deployment import Deployment, wait_until

PARTITIONS = 12
WORKERS = 2
LONGEST_SECONDS = 3600


class Site(Deployment):
    """A deployment with the patience for a benchmark."""

    _killed = ()

    @property
    def data(self):
        return self.folder / "data"

    def load(self, traffic):
        self.run("ingest", traffic.path, timeout=LONGEST_SECONDS)

    def kill(self, service):
        """On purpose, so it does not end the benchmark."""
        self._killed += (service,)
        service.kill()

    def wait(self, condition, what):
        """Until the condition is true. A service that fails meanwhile ends the benchmark."""

        def is_met():
            for service in self.services:
                if service.process.poll() and service not in self._killed:
                    raise SystemExit(service.messages)
            return condition()

        wait_until(is_met, what, LONGEST_SECONDS, every=0.2)


def peak_megabytes(service):
    """The most memory that its process has had resident."""
    status = Path(f"/proc/{service.process.pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024


def backlog(site, traffic):
    """From starting the processes until the public projection has every event. Also returns a worker's peak."""
    site.load(traffic)
    began = time.perf_counter()
    workers = [site.start("worker") for _ in range(WORKERS)]
    site.start("project")
    site.wait(lambda: projected(site.data)[0] >= traffic.events, "the backlog")
    seconds = time.perf_counter() - began
    traffic.check(*projected(site.data))
    return traffic.events / seconds, max(map(peak_megabytes, workers))


def keep_one_worker(site):
    """Stop the second of the workers that `backlog` started."""
    first, second, _ = site.services
    second.stop()
    site.wait(lambda: len(first.health().get("partitions", ())) == PARTITIONS, "one worker to have every partition")


def echo_alone(site):
    """Put a program that answers without charging in the workers' place."""
    for service in site.services:
        service.stop()
    echo = site.start("benchmarks.echo", site.broker, site.prefix, PARTITIONS, program=(sys.executable, "-m"))
    site.wait(lambda: "listening" in echo.messages, "the echo")


def worker_alone(site, traffic):
    """Until every event is committed, with no projector running."""
    site.load(traffic)
    began = time.perf_counter()
    worker = site.start("worker")
    site.wait(lambda: worker.health() and sum(site.offsets()) >= traffic.events, "the backlog")
    seconds = time.perf_counter() - began
    worker.stop()
    charged_grosze = sum(int(outcome["charged"].replace(".", "")) for outcome in site.values("outcomes"))
    traffic.check(sum(site.offsets()), charged_grosze)
    return traffic.events / seconds


def restore(site, traffic):
    """Events a second that a worker with no caches restores."""
    began = time.perf_counter()
    worker = site.start("worker", "--data", site.folder / "empty")
    site.wait(lambda: len(worker.health().get("partitions", ())) == PARTITIONS, "the restore")
    return traffic.events / (time.perf_counter() - began)


def audit(site, traffic):
    """Events a second that `grosz audit` checks."""
    began = time.perf_counter()
    site.run("audit", timeout=LONGEST_SECONDS)
    return traffic.events / (time.perf_counter() - began)


def disk_bytes(site, cluster):
    """Of the topics, the worker's caches, and the public projection, each once its writer has stopped."""

    def size(paths):
        return sum(path.stat().st_size for path in paths)

    topics = size(cluster.folder.glob(f"data-0/{site.prefix}.*/*.log"))
    return topics, size(site.data.glob("workers/*/*.db")), size([site.data / "grosz.db"])


def months_end(site, accounts, seconds):
    """Contracts whose first invoice is due. Returns the worker's peak, invoices a second, and the times of replies."""
    month_began = month_start(int(time.time()) - HOUR)
    _sign_contracts(site, accounts, month_began - HOUR)
    worker = site.start("worker")
    site.start("project")
    site.wait(lambda: projected(site.data, "activate")[0] >= accounts, "the contracts")
    began = time.perf_counter()
    issued_before = projected(site.data, "tick")[0]
    times = reply_times(site, accounts, month_began - 60, seconds)
    # By then the worker's cache has been filled with invoiced accounts several times over.
    site.wait(lambda: projected(site.data, "tick")[0] >= accounts // 5, "a fifth of the invoices")
    issued = projected(site.data, "tick")[0]
    rate = (issued - issued_before) / (time.perf_counter() - began)
    if issued >= accounts:
        print("  The month's end was over before the replies were: use more accounts.")
    with closing(sqlite3.connect(site.data / "grosz.db")) as db:
        totals = db.execute("SELECT total_grosze, count(*) >= ? FROM invoices GROUP BY 1", (issued,)).fetchall()
    if totals != [(3000, True)]:
        raise SystemExit(f"each first invoice should hold the activation fee alone, and they came to {totals}")
    return peak_megabytes(worker), rate, times


def _sign_contracts(site, accounts, at):
    """Only live accounts are ticked, so these carry last month's receipt time, as a forwarded record does."""
    site.log.prepare()
    seal = site.log.seal()
    producer = Producer({"bootstrap.servers": site.broker, "partitioner": "murmur2_random", "compression.type": "zstd"})
    for number in range(accounts):
        msisdn = f"48601{number:06}"
        event = {"id": "a", "type": "activate", "msisdn": msisdn, "at": format_time(at), "plan": "internet-m"}
        sealed = seal.forwarded(msisdn, Record(0, None, msgspec.json.encode(event), at), at)
        producer.produce(site.topic("events"), sealed.value, msisdn, headers=sealed.headers)
        if number % 50_000 == 0:
            producer.flush()
    producer.flush()
