"""How long callers wait while workers die, join and restart, and what standbys cost."""

import shutil
import signal
import time

from benchmarks.on_kafka import PARTITIONS
from benchmarks.replies import replies_a_second, requests_during

_CALM_SECONDS = 3
"""Of requests before and after each disturbance."""


class Workers:
    """Each has a folder of its own. A disturbance returns the longest wait for a reply, in seconds."""

    def __init__(self, site, traffic, at):
        self._site, self._accounts, self._at = site, traffic.accounts, at
        self._running = {}
        self._standbys = 1
        site.load(traffic)
        self._start("a", "b")
        site.wait(lambda: sum(site.offsets()) >= traffic.events, "the history")
        self._wait_until_settled()

    def kill_one(self):
        """The longest wait on its partitions, and on the others. It is started again afterwards."""
        lost = self._running["a"].health()["partitions"]

        def kill():
            self._site.kill(self._running.pop("a"))
            self._wait_until_settled()

        requests = self._requests_during(kill)
        self._start("a")
        self._wait_until_settled()
        return (
            _longest_wait(request for request in requests if request.partition in lost),
            _longest_wait(request for request in requests if request.partition not in lost),
        )

    def restart_each(self):
        def restart():
            for name in sorted(self._running):
                self._stop(name)
                self._start(name)
                self._wait_until_settled()

        return _longest_wait(self._requests_during(restart))

    def add_one(self):
        """With an empty folder, until it has its share of partitions and of standbys. It is removed afterwards."""

        def join():
            self._start("c")
            self._wait_until_settled()

        longest = _longest_wait(self._requests_during(join))
        self._stop("c")
        shutil.rmtree(self._site.folder / "c")
        self._wait_until_settled()
        return longest

    def live_rate(self, standbys, seconds):
        """Replies a second from two workers that are started afresh with so many standbys."""
        self._standbys = standbys
        self._stop("a", "b")
        self._start("a", "b")
        self._wait_until_settled()
        return replies_a_second(self._site, self._accounts, self._at, seconds, _CALM_SECONDS)

    def _requests_during(self, disturbance):
        began_at = []

        def work():
            time.sleep(_CALM_SECONDS)
            began_at.append(time.perf_counter())
            disturbance()
            time.sleep(_CALM_SECONDS)

        requests = requests_during(self._site, self._accounts, self._at, work)
        return [request for request in requests if request.due_at + request.wait_seconds >= began_at[0]]

    def _start(self, *names):
        for name in names:
            options = ("--data", self._site.folder / name, "--standbys", self._standbys)
            self._running[name] = self._site.start("worker", *options)

    def _stop(self, *names):
        for name in names:
            self._running[name].process.send_signal(signal.SIGTERM)
        for name in names:
            worker = self._running.pop(name)
            if worker.process.wait():
                raise SystemExit(worker.messages)

    def _wait_until_settled(self):
        """Until shares are even, and every standby that there can be is warm."""
        count = len(self._running)
        standbys = min(self._standbys, count - 1)

        def is_settled():
            healths = [worker.health() for worker in self._running.values()]
            return (
                all(len(health.get("partitions", ())) == PARTITIONS // count for health in healths)
                and sum(len(health["standbys"]) for health in healths) == standbys * PARTITIONS
                and all(health["quick_failover"] == bool(standbys) for health in healths)
            )

        self._site.wait(is_settled, "even shares")


def _longest_wait(requests):
    return max(request.wait_seconds for request in requests)
