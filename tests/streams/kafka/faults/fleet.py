"""The processes of a run of the fault suite: starting them, asking how they are, and waiting for them."""

import contextlib
import json
import signal
import sqlite3
import sys

from tests.streams.kafka.faults.calls import MOST_IN_FLIGHT
from tests.streams.kafka.faults.relay import Relay
from tests.support.deployment import GROSZ, PATIENCE_SECONDS, wait_until
from tests.support.gateway_sites import diameter_port
from tests.support.kafka import free_port

WORKER_NAMES = ("a", "b", "c")
SESSION_SECONDS = 2
PATIENT = ("--broker-timeout", PATIENCE_SECONDS)
_WORKER_OPTIONS = ("--session-timeout", SESSION_SECONDS, "--handover-timeout", 5, *PATIENT)


class Died(Exception):
    """A process ended that no fault had struck."""


def _program(patches):
    return (sys.executable, "-m", "tests.streams.kafka.faults.launcher", json.dumps(patches)) if patches else GROSZ


class Fleet:
    """Workers, a projector and a gateway. Each that it holds must be running, so a fault first takes its victim out.

    The patches are the launcher's, each with its list of arguments.
    """

    def __init__(self, deployment, worker_patches, gateway_patches):
        self.deployment = deployment
        self.workers = {}
        """By name, which also names a worker's folder and its relay."""
        self.projector = None
        self.gateway = None
        self.projection = deployment.folder / "projection"
        self.gateway_folder = deployment.folder / "gateway"
        self.gateway_port = free_port()
        self.relays = {}
        self._worker_patches = worker_patches
        self._gateway_patches = gateway_patches

    def __enter__(self):
        broker_ports = [int(address.rpartition(":")[2]) for address in self.deployment.broker.split(",")]
        self.relays = {name: Relay(broker_ports) for name in WORKER_NAMES}
        return self

    def __exit__(self, *_):
        for service in self.deployment.services:
            service.kill()
        for relay in self.relays.values():
            relay.close()

    def start(self):
        self.start_projector()
        self.start_gateway()
        for name in WORKER_NAMES[:2]:
            self.start_worker(name)
        self.projector.ready()
        diameter_port(self.gateway)

    def folder(self, name):
        return self.deployment.folder / f"worker-{name}"

    def start_worker(self, name):
        self.workers[name] = self._launch(name, {})

    def run_doomed_worker(self, name, patch, *arguments):
        """Start a worker with a patch by which it kills itself, and wait until it has."""
        doomed = self._launch(name, {patch: arguments})
        self.wait_until(lambda: not doomed.is_running, f"worker {name} to {patch}")
        if doomed.process.returncode != -signal.SIGKILL:
            raise Died(doomed.messages[-3000:])

    def _launch(self, name, patches):
        patches = self._worker_patches | patches | {"through_relay": list(self.relays[name].ports.items())}
        return self.deployment.start("worker", "--data", self.folder(name), *_WORKER_OPTIONS, program=_program(patches))

    def kill_worker(self, name):
        self.workers.pop(name).kill()

    def start_projector(self):
        self.projector = self.deployment.start("project", "--data", self.projection, *PATIENT)

    def start_gateway(self):
        """It has a folder of its own, or it would stand in for the projector."""
        arguments = ("gateway", "--diameter", self.gateway_port, "--data", self.gateway_folder, *PATIENT)
        limits = ("--busy-after", 1, "--most-in-flight", MOST_IN_FLIGHT)
        self.gateway = self.deployment.start(*arguments, *limits, program=_program(self._gateway_patches))

    def healths(self):
        """Of the workers, by name."""
        return {name: worker.health() for name, worker in self.workers.items()}

    def check_alive(self):
        for service in (*self.workers.values(), self.projector, self.gateway):
            if service and not service.is_running:
                raise Died(service.messages[-3000:])

    def wait_until(self, condition, what, every=0.1):
        """The first true result of `condition`, unless a process dies first."""
        return wait_until(lambda: self.check_alive() or condition(), what, 2 * PATIENCE_SECONDS, every)

    def wait_for_takeover(self, name):
        """Wait until the other workers fold every partition."""

        def is_taken_over():
            others = [worker.health() for other, worker in self.workers.items() if other != name]
            folded = {number for health in others for number in health.get("partitions", ())}
            return len(folded) == self.deployment.partitions

        self.wait_until(is_taken_over, f"the others to take over from worker {name}")

    def wait_for_progress(self):
        """Wait until a further commit of every partition has reached the projection."""
        before = self._offsets()
        self.wait_until(
            lambda: all(new > old for new, old in zip(self._offsets(), before, strict=True)),
            "every partition to advance",
        )

    def ask_projection(self, sql, *parameters):
        with contextlib.closing(sqlite3.connect(self.projection / "grosz.db", timeout=60)) as db:
            return db.execute(sql, parameters).fetchall()

    def _offsets(self):
        offsets = dict(self.ask_projection("SELECT partition, offset FROM positions"))
        return [offsets.get(number, 0) for number in range(self.deployment.partitions)]
