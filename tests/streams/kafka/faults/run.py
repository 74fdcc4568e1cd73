"""One run of the fault suite: load, faults one after another, a quiet end, and the verdict."""

import random
import time
from collections import Counter

from grosz.gateways.live.unsent import UNSENT
from tests.streams.kafka.faults.brokers import Brokers
from tests.streams.kafka.faults.caches import CacheSamples
from tests.streams.kafka.faults.calls import Calls, opening_events
from tests.streams.kafka.faults.faults import Faults
from tests.streams.kafka.faults.fleet import PATIENT, Died, Fleet
from tests.streams.kafka.faults.launcher import NOTES
from tests.streams.kafka.faults.traffic import Traffic
from tests.streams.kafka.faults.verdict import judge, shows_half_a_commit
from tests.support.gateway_sites import diameter_port

_BACKLOG_RECORDS = 12_000
"""For each partition: more than a standby may lack and still be warm."""
_SCALE = 10
"""Backlogs and the workers' thresholds are this many times smaller than life, so that a long run's log stays small."""


class Run:
    """`cluster` is None if no fault strikes a broker. `sabotage` names patches of the launcher."""

    def __init__(self, deployment, cluster, seed, sabotage=(), full_size=False, say=lambda _: None):
        self.done = Counter()
        """How often each fault has struck."""
        self.seconds = Counter()
        """How long they took, with the wait for recovery."""
        self._deployment = deployment
        self._brokers = cluster and Brokers(cluster)
        self._seed = seed
        self._say = say
        self._rng = random.Random(seed)
        self._problems = []
        scale = 1 if full_size else _SCALE
        sabotages = dict.fromkeys(sabotage, ())
        self._fleet = Fleet(deployment, {"scale_down": [scale], "take_notes": []} | sabotages, sabotages)
        self._traffic = Traffic(deployment, seed)
        self._calls = Calls(self._fleet.gateway_port, seed)
        self._caches = CacheSamples(self._fleet)
        self._faults = Faults(
            self._fleet, self._brokers, self._traffic, self._calls, self._rng, _BACKLOG_RECORDS // scale
        )
        self._charged_from_the_file = 0

    def through(self, faults):
        """The ways in which the promise was broken, and a count of what was compared."""
        self._deployment.log.prepare()
        self._deployment.ingest(opening_events(), wait=False)
        with self._fleet:
            try:
                self._fleet.start()
                self._suffer_under_load(faults)
                self._come_to_rest()
            except Died as death:
                self._problems.append(f"a process died that no fault had struck: {death}")
            except TimeoutError as timeout:
                self._problems.append(f"the run was stuck: {timeout}. The workers said {self._fleet.healths()}")
        self._say("     the verdict")
        return self._verdict()

    def _suffer_under_load(self, faults):
        with self._traffic, self._calls:
            self._fleet.wait_for_progress()
            for number, fault in enumerate(faults, 1):
                self._say(f"{number:4} {fault}")
                self._suffer(fault)
            if self._brokers:
                self._brokers.mend()
            self._fleet.wait_until(self._calls.has_done_enough, "the calls")

    def _suffer(self, fault):
        began = time.monotonic()
        time.sleep(self._rng.random() / 2)
        getattr(self._faults, fault)()
        # Half of the faults strike while the system is still recovering from the last.
        if self._rng.random() < 0.5:
            self._fleet.wait_for_progress()
        if shows_half_a_commit(self._fleet.projection):
            self._problems.append(f"the projection showed half a commit after {fault}")
        self._caches.take()
        self.done[fault] += 1
        self.seconds[fault] += time.monotonic() - began

    def _come_to_rest(self):
        fleet = self._fleet
        self._ingest_unsent_usage()
        self._deployment.settle(fleet.check_alive)
        fleet.wait_until(self._are_sleepers_ticked, "every account that fell due to be ticked")
        self._deployment.settle(fleet.check_alive)
        fleet.wait_until(self._caches.are_level, "each partition's standby to catch up")
        self._caches.take(whole=True)

    def _are_sleepers_ticked(self):
        times = dict(self._fleet.ask_projection("SELECT CAST(msisdn AS TEXT), now FROM snapshots WHERE live"))
        return all(times.get(msisdn, 0) >= due for msisdn, due in self._traffic.sleepers.items())

    def _ingest_unsent_usage(self):
        """As an operator does after an outage."""
        fleet = self._fleet
        diameter_port(fleet.gateway)
        leaving, fleet.gateway = fleet.gateway, None
        if status := leaving.stop():
            self._problems.append(f"SIGTERM ended the gateway with {status}: {leaving.messages[-1000:]}")
        unsent = fleet.gateway_folder / UNSENT
        if unsent.exists():
            self._charged_from_the_file = self._deployment.json("ingest", unsent, "--wait", *PATIENT)[0]["applied"]

    def _verdict(self):
        calls = self._calls
        traffic = self._traffic
        problems, counts = judge(self._deployment, traffic, calls.made, self._fleet.projection, self._caches.taken)
        counts |= {name: calls.counts[name] for name in ("answers repeated", "too busy")}
        counts["charged from the file"] = self._charged_from_the_file
        messages = [service.messages for service in self._deployment.services]
        counts |= {note: sum(text.count(note) for text in messages) for note in NOTES}
        counts |= self._faults.counts
        crashes = [text[-2000:] for text in messages if "Traceback" in text]
        witnessed = self._problems + self._faults.problems + calls.problems[:3]
        problems = witnessed + problems + crashes + traffic.refused[:1]
        if problems and self._brokers:
            problems += self._brokers.skipped_markers()[:1]
        return problems, counts
