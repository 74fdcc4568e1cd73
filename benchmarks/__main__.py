"""Measure grosz, and CGRateS beside it. It starts its own Kafka, and stops if anything is charged wrongly.

python -m benchmarks --cgrates path/to/cgr-engine
"""

import argparse
import shutil
import tempfile
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

from benchmarks import diameter, failover, local, on_kafka, peer, traffic, workload
from benchmarks.replies import reply_times
from benchmarks.report import EMBEDDED, KAFKA, PEER, PEER_UNSTORED, RATE, Figures
from tests.support.gateway_sites import EmbeddedDeployment
from tests.support.kafka import Cluster

PARTS = ("peer", "local", "kafka", "worker", "diameter", "simulated", "tenfold", "months-end", "failover")
_USAGE_END = int((workload.START + workload.USAGE_SPAN).timestamp())


class Benchmark:
    def __init__(self, options, folder):
        self.options, self.folder, self.figures = options, folder, Figures()
        self.accounts, self.events = options.accounts, 50 * options.accounts
        self.cluster = None

    @cached_property
    def plain(self):
        return traffic.plain(self.folder / "plain.jsonl", self.accounts, self.events)

    @cached_property
    def mixed(self):
        return traffic.simulated(self.folder / "simulated.jsonl", max(30, self.accounts // 10), self.plain.events)

    @cached_property
    def large(self):
        return traffic.plain(self.folder / "large.jsonl", 10 * self.accounts, 10 * self.events)

    @contextmanager
    def scratch(self):
        folder = Path(tempfile.mkdtemp(prefix="run-", dir=self.folder))
        yield folder
        shutil.rmtree(folder)

    @contextmanager
    def site(self):
        with (
            self.scratch() as folder,
            Cluster(folder / "broker") as self.cluster,
            on_kafka.Site(self.cluster.address, "grosz", folder, on_kafka.PARTITIONS) as site,
        ):
            yield site

    def peer(self):
        if not self.options.cgrates:
            return print("  The peer is missing: give --cgrates the path of a cgr-engine to compare with it.")
        rate, round_trip = peer.charge(self.options.cgrates, self.plain, store=True)
        self.figures.add(PEER, rate)
        self.figures.add(PEER_UNSTORED, peer.charge(self.options.cgrates, self.plain, store=False)[0])
        self.figures.add("CGRateS, one round trip", round_trip, "ms")

    def local(self):
        add = self.figures.add
        with self.scratch() as folder:
            add(RATE, local.rate(self.plain, folder), beside=PEER_UNSTORED)
            add(EMBEDDED, local.ingest(self.plain, folder / "data"), beside=PEER)
            add("Embedded `audit`", local.audit(self.plain, folder / "data"), beside=EMBEDDED)
            add("`grosz account`, with start-up", local.account(folder / "data"), "s")

    def kafka(self):
        add = self.figures.add
        with self.site() as site:
            rate, peak = on_kafka.backlog(site, self.plain)
            add(KAFKA, rate, beside=PEER)
            add("… a worker's peak memory", peak, "MB")
            add("Kafka `audit`", on_kafka.audit(site, self.plain), beside=KAFKA)
            self._time_replies(site, "`reserve` to its reply, two workers")
            on_kafka.keep_one_worker(site)
            self._time_replies(site, "`reserve` to its reply, one worker")
            on_kafka.echo_alone(site)
            self._time_replies(site, "A bare echo in the workers' place")

    def _time_replies(self, site, what):
        waits = reply_times(site, self.accounts, _USAGE_END, self.options.seconds)
        for name, wait in zip(("p50", "p99"), waits, strict=True):
            self.figures.add(f"{what}, {name}", wait, "ms")

    def worker(self):
        alone = "One worker with no projector"
        with self.site() as site:
            self.figures.add(alone, on_kafka.worker_alone(site, self.plain))
            self.figures.add("Restoring into an empty folder", on_kafka.restore(site, self.plain), beside=alone)

    def diameter(self):
        with self.scratch() as folder, EmbeddedDeployment(folder) as site:
            self._charge_calls(site, "Diameter, embedded")
        with self.site() as site:
            site.start("worker").ready()
            self._charge_calls(site, "Diameter, Kafka")

    def _charge_calls(self, site, what):
        gateway = diameter.Gateway(site, self.accounts)
        for name, wait in zip(("p50", "p99"), gateway.answer_times(self.options.seconds), strict=True):
            self.figures.add(f"{what}, at 1,000 a second, {name}", wait, "ms")
        rate, share = gateway.rate(2 * self.accounts)
        self.figures.add(what, rate, "requests/s", beside=PEER)
        self.figures.add(f"{what}, its client's share of a core", share, "%")

    def simulated(self):
        with self.scratch() as folder:
            self.figures.add("Simulated traffic, `rate --json`", local.rate(self.mixed, folder), beside=RATE)
            self.figures.add("Simulated traffic, embedded", local.ingest(self.mixed, folder / "data"), beside=EMBEDDED)
        with self.site() as site:
            self.figures.add("Simulated traffic, Kafka", on_kafka.backlog(site, self.mixed)[0], beside=KAFKA)

    def tenfold(self):
        add = self.figures.add
        with self.site() as site:
            rate, peak = on_kafka.backlog(site, self.large)
            add("Ten times the accounts and events, Kafka", rate, beside=KAFKA)
            add("… a worker's peak memory then", peak, "MB")
            for service in site.services:
                service.stop()
            sizes = on_kafka.disk_bytes(site, self.cluster)
            for name, size in zip(("the topics", "the workers' caches", "`grosz.db`"), sizes, strict=True):
                add(f"… disk for {name}", size / self.large.events, "bytes an event")

    def months_end(self):
        add = self.figures.add
        with self.site() as site:
            peak, rate, waits = on_kafka.months_end(site, 100 * self.accounts, self.options.seconds)
        add(f"A month's end for {100 * self.accounts:,} contracts", rate, "invoices/s")
        add("… its worker's peak memory", peak, "MB")
        for name, wait in zip(("p50", "p99"), waits, strict=True):
            add(f"… replies meanwhile, {name}", wait, "ms")

    def failover(self):
        """A history takes long to make, so all the runs are on one of each size."""
        for events in self.options.histories:
            with self.site() as site:
                history = traffic.plain(site.folder / "history.jsonl", events // 50, events)
                workers = failover.Workers(site, history, _USAGE_END)
                for _ in range(self.options.runs):
                    self._disturb(workers, f"Behind {events:,} events")

    def _disturb(self, workers, behind):
        add = self.figures.add
        own, others = workers.kill_one()
        add(f"{behind}, a worker is killed: its partitions", own, "s")
        add(f"{behind}, a worker is killed: the others", others, "s")
        add(f"{behind}, a rolling restart", workers.restart_each(), "s")
        add(f"{behind}, a worker joins", workers.add_one(), "s")
        without = f"{behind}, live charging without standbys"
        add(without, workers.live_rate(0, self.options.seconds), "requests/s")
        add(f"{behind}, with them", workers.live_rate(1, self.options.seconds), "requests/s", beside=without)


@contextmanager
def stolen_time_noted(figures):
    """On a shared virtual machine, the host's other guests can sway every figure."""

    def ticks():
        return [int(count) for count in Path("/proc/stat").read_text().split()[1:9]]

    before = ticks()
    yield
    spent = [after - earlier for earlier, after in zip(before, ticks(), strict=True)]
    figures.add("Processor time taken by the host, in each part", 100 * spent[-1] / max(1, sum(spent)), "%")


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__.splitlines()[0])
    parser.add_argument("--cgrates", type=Path, help="the path of a cgr-engine, branch v0.10")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, help="which parts to run")
    parser.add_argument("--runs", type=int, default=3, help="of each part, taken in turns (default 3)")
    parser.add_argument("--large-runs", type=int, default=3, help="of tenfold and months-end (default 3)")
    parser.add_argument("--accounts", type=int, default=10_000, help="at 50 events each (default 10,000)")
    parser.add_argument(
        "--histories", type=int, nargs="+", default=(300_000, 3_000_000), help="events before a failover, for each size"
    )
    parser.add_argument("--seconds", type=int, default=15, help="for which replies are timed (default 15)")
    parser.add_argument("--chart", type=Path, help="write the main figures to this SVG file")
    options = parser.parse_args()
    if options.cgrates and not shutil.which(options.cgrates):
        parser.error(f"--cgrates: {options.cgrates} is not a program")
    turns = {"tenfold": options.large_runs, "months-end": options.large_runs, "failover": 1}
    with tempfile.TemporaryDirectory(prefix="grosz-benchmark-") as folder:
        benchmark = Benchmark(options, Path(folder))
        for run in range(options.runs):
            print(f"Run {run + 1} of {options.runs}", flush=True)
            for part in options.only:
                if run < turns.get(part, options.runs):
                    with stolen_time_noted(benchmark.figures):
                        getattr(benchmark, part.replace("-", "_"))()
    print(f"\n{benchmark.figures.table()}")
    if options.chart:
        options.chart.write_text(benchmark.figures.chart(), "utf-8")


if __name__ == "__main__":
    main()
