"""grosz with a watch that looks often, so that a test need not wait for its warnings."""

import sys

from tests.support.deployment import wait_until

_LAUNCHER = """
import runpy
from streams.kafka import check_transactions, watch
watch._EVERY_SECONDS = 0.3
check_transactions._PATIENCE_SECONDS = 3
runpy.run_module("grosz", run_name="__main__")
"""
WATCHFUL = (sys.executable, "-c", _LAUNCHER)
"""A `program` for `Deployment.start`."""


def warning(service, name):
    return service.health().get("warnings", {}).get(name)


def await_warning(service, name):
    return wait_until(lambda: warning(service, name), f"the warning {name}", seconds=60)
