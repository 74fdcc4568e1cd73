"""The faults, and the order in which a seed brings them."""

import contextlib
import random
import re
import resource
import shutil
import signal
import time
from collections import Counter

from projections.storage.errors import StoreError
from tariff_catalog.money import zloty
from tariff_catalog.sources import read_sources
from tests.streams.kafka.faults.brokers import COORDINATORS_TOPICS
from tests.streams.kafka.faults.fleet import SESSION_SECONDS, WORKER_NAMES
from tests.support.gateway_sites import diameter_port

FAULTS = (
    "kill_worker",
    "kill_mid_commit",
    "freeze_worker",
    "join_or_leave",
    "empty_folder",
    "stale_folder",
    "kill_owner",
    "kill_standby",
    "interrupt_restore",
    "interrupt_handover",
    "backlog",
    "brief_silence",
    "long_silence",
    "brief_resets",
    "long_resets",
    "kill_broker",
    "move_leaders",
    "move_coordinators",
    "publish_catalog",
    "kill_projector",
    "kill_gateway",
    "fill_worker_disk",
    "fill_projector_disk",
)
_NEED_SEVERAL_BROKERS = ("move_leaders", "move_coordinators")
_BEHIND_A_BACKLOG = ("kill_worker", "freeze_worker", "join_or_leave", "brief_resets", "long_silence", "move_leaders")
"""These strike at once, before the backlog is gone."""


def possible(faults, brokers):
    return [fault for fault in faults if brokers > 1 or fault not in _NEED_SEVERAL_BROKERS]


def plan(seed, count, kinds=FAULTS):
    """Every kind once, in a seeded order, and round again."""
    rng = random.Random(seed)
    rounds = [rng.sample(kinds, len(kinds)) for _ in range(0, count, len(kinds))]
    return [fault for shuffled in rounds for fault in shuffled][:count]


class Faults:
    """Each of `FAULTS` is a method. It leaves two or three workers started, and the network whole."""

    def __init__(self, fleet, brokers, traffic, calls, rng, backlog_records):
        self.problems = []
        self.counts = Counter()
        self._fleet = fleet
        self._brokers = brokers
        self._traffic = traffic
        self._calls = calls
        self._rng = rng
        self._backlog_records = backlog_records
        self._grosze_a_minute = 49

    # Workers

    def kill_worker(self):
        self._fleet.start_worker(self._kill_one())

    def kill_mid_commit(self):
        name = self._kill_one()
        self._fleet.run_doomed_worker(name, "die_mid_commit")
        self._fleet.start_worker(name)

    def freeze_worker(self):
        name = self._an_owner()
        frozen = self._fleet.workers[name].process
        frozen.send_signal(signal.SIGSTOP)
        self._wait_until_replaced(name)
        frozen.send_signal(signal.SIGCONT)

    def join_or_leave(self):
        workers = self._fleet.workers
        if absent := set(WORKER_NAMES) - workers.keys():
            self._fleet.start_worker(min(absent))
        else:
            self._expect_clean_exit(self._tell_to_leave(self._an_owner()))

    def empty_folder(self):
        name = self._kill_one()
        shutil.rmtree(self._fleet.folder(name), ignore_errors=True)
        self._fleet.start_worker(name)

    def stale_folder(self):
        name = self._an_owner()
        process = self._fleet.workers[name].process
        folder = self._fleet.folder(name)
        copy = self._fleet.folder("copy")
        process.send_signal(signal.SIGSTOP)
        time.sleep(0.1)
        shutil.copytree(folder, copy)
        process.send_signal(signal.SIGCONT)
        self._fleet.wait_for_progress()
        self._fleet.kill_worker(name)
        shutil.rmtree(folder)
        copy.rename(folder)
        self._fleet.start_worker(name)

    # Standbys, restores and handovers

    def kill_owner(self):
        """It stays away until the others have its partitions, so that it cannot simply take them back."""

        fleet = self._fleet
        healths = fleet.wait_until(self._healths_if_covered, "every partition to have a warm standby")
        name = self._one_of([name for name, health in sorted(healths.items()) if health["partitions"]])
        said_before = {other: len(worker.messages) for other, worker in fleet.workers.items()}
        fleet.kill_worker(name)
        fleet.wait_for_takeover(name)
        # A standby may pass a partition on at once, to level the shares, so /health could miss that it had it.
        by_standby = {
            number
            for other, worker in fleet.workers.items()
            for listed in re.findall(r"Partitions: ([\d, ]+)", worker.messages[said_before[other] :])
            for number in listed.split(", ")
            if number in healths[other]["standbys"]
        }
        for number in healths[name]["partitions"]:
            self.counts["partitions of killed owners"] += 1
            self.counts["taken over by their standby"] += str(number) in by_standby
        fleet.start_worker(name)

    def _healths_if_covered(self):
        """Only while the workers agree: each partition has one owner and one standby, and none is on the move."""
        healths = self._fleet.healths()
        if not all(health.get("quick_failover") for health in healths.values()):
            return None
        owned = sorted(number for health in healths.values() for number in health["partitions"])
        followed = sorted(int(number) for health in healths.values() for number in health["standbys"])
        return owned == followed == list(range(self._fleet.deployment.partitions)) and healths

    def kill_standby(self):
        name = self._kill_one()
        self._fleet.run_doomed_worker(name, "die_mid_copy")
        self._fleet.start_worker(name)

    def interrupt_restore(self):
        """With no cache of a partition left anywhere, its owner has to restore it from the start."""
        names = sorted(self._fleet.workers)
        number = self._rng.randrange(self._fleet.deployment.partitions)
        for name in names:
            self._fleet.kill_worker(name)
        for name in WORKER_NAMES:
            for path in self._fleet.folder(name).glob(f"workers/*/partition-{number}.db*"):
                path.unlink()
        self._fleet.run_doomed_worker(self._rng.choice(names), "die_mid_restore", number)
        for name in names:
            self._fleet.start_worker(name)

    def interrupt_handover(self):
        """Either the worker that leaves is killed, or one that is to get its partitions."""
        name = self._an_owner()
        leaving = self._tell_to_leave(name)
        time.sleep(self._rng.random() / 2)
        if self._rng.random() < 0.5:
            leaving.kill()
        else:
            self.kill_worker()
            self._expect_clean_exit(leaving)
        self._fleet.start_worker(name)

    def backlog(self):
        self._an_owner()
        self._traffic.burst(self._backlog_records * self._fleet.deployment.partitions)
        getattr(self, self._rng.choice(possible(_BEHIND_A_BACKLOG, self._brokers.size)))()

    # The network between one worker and the brokers

    def brief_silence(self):
        with self._silence():
            self._wait_less_than_a_session()

    def long_silence(self):
        with self._silence() as name:
            self._wait_until_replaced(name)

    def brief_resets(self):
        with self._resets():
            self._wait_less_than_a_session()

    def long_resets(self):
        with self._resets() as name:
            self._wait_until_replaced(name)

    @contextlib.contextmanager
    def _silence(self):
        """If only the answers are lost, a commit may succeed without its worker's knowing."""
        name = self._an_owner()
        relay = self._fleet.relays[name]
        relay.silence(requests_too=self._rng.random() < 0.7)
        yield name
        if self._rng.random() < 0.5:
            relay.reset()  # What was held up vanishes. Otherwise it comes late, perhaps from a former owner.
        relay.mend()

    @contextlib.contextmanager
    def _resets(self):
        name = self._an_owner()
        self._fleet.relays[name].reset()
        yield name
        self._fleet.relays[name].mend()

    def _wait_less_than_a_session(self):
        time.sleep(SESSION_SECONDS * self._rng.uniform(0.1, 0.6))

    # Brokers

    def kill_broker(self):
        fleet = self._fleet
        if self._brokers.size == 1:
            # A process that finds no broker at all as it starts is right to exit.
            for service in (*fleet.workers.values(), fleet.projector):
                service.ready()
            diameter_port(fleet.gateway)
        node = self._rng.randrange(self._brokers.size)
        self._brokers.kill(node)
        if self._brokers.size > 1:
            # The first step may be commits from before the kill.
            fleet.wait_for_progress()
            fleet.wait_for_progress()
        self._brokers.restart(node)

    def move_leaders(self):
        self.counts["leaders moved"] += self._brokers.move_leaders(lambda topic: topic not in COORDINATORS_TOPICS)

    def move_coordinators(self):
        self.counts["coordinators moved"] += self._brokers.move_leaders(lambda topic: topic in COORDINATORS_TOPICS)

    # The rest

    def publish_catalog(self):
        self._grosze_a_minute += 1
        sources = read_sources()
        dearer = f'price = "{zloty(self._grosze_a_minute)}"'
        sources["karta-2025.toml"] = sources["karta-2025.toml"].replace('price = "0.49"', dearer)

        def published():
            with contextlib.suppress(StoreError):
                self._fleet.deployment.log.publish(sources)
                return True

        self._fleet.wait_until(published, "the catalog to be published", every=1)

    def kill_projector(self):
        self._fleet.projector.kill()
        self._fleet.start_projector()

    def kill_gateway(self):
        diameter_port(self._fleet.gateway)
        self._fleet.wait_until(lambda: self._calls.is_waiting.wait(1), "a request", every=0)
        time.sleep(self._rng.random() / 100)
        self._fleet.gateway.kill()
        self._fleet.start_gateway()

    def fill_worker_disk(self):
        name = self._an_owner()
        self._fill_disk(self._fleet.workers.pop(name))
        self._fleet.start_worker(name)

    def fill_projector_disk(self):
        full = self._fleet.projector.ready()
        self._fleet.projector = None
        self._fill_disk(full)
        self._fleet.start_projector()

    def _fill_disk(self, service):
        """From now on the system refuses its writes past a size that leaves room only for its messages."""
        most_bytes = len(service.messages) + 16_384
        resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (most_bytes, most_bytes))
        self._fleet.wait_until(lambda: not service.is_running, "a full disk to stop its process")
        if service.process.returncode != 1 or "space" not in service.messages.splitlines()[-1]:
            self.problems.append(f"a full disk was not explained: {service.messages[-1000:]}")

    def _kill_one(self):
        name = self._rng.choice(sorted(self._fleet.workers))
        self._fleet.kill_worker(name)
        return name

    def _an_owner(self):
        """The name of a worker that folds a partition."""

        def owners():
            return [name for name, health in sorted(self._fleet.healths().items()) if health.get("partitions")]

        return self._one_of(self._fleet.wait_until(owners, "a worker to fold"))

    def _one_of(self, names):
        """One draw however many they are, so that timing does not sway later draws."""
        return names[int(self._rng.random() * len(names))]

    def _wait_until_replaced(self, name):
        self._fleet.wait_for_takeover(name)
        self._fleet.wait_for_progress()

    def _tell_to_leave(self, name):
        leaving = self._fleet.workers.pop(name)
        leaving.process.send_signal(signal.SIGTERM)
        return leaving

    def _expect_clean_exit(self, leaving):
        self._fleet.wait_until(lambda: not leaving.is_running, "a worker to leave")
        if status := leaving.process.returncode:
            self.problems.append(f"SIGTERM ended a worker with {status}: {leaving.messages[-1000:]}")
