"""A service of grosz with some of its code replaced from outside."""

import sys


def start_patched(deployment, command, patch, *options):
    """`patch` is Python that the process runs before the command."""
    code = f"{patch}\nimport grosz.cli\ngrosz.cli.main()"
    return deployment.start(command, *options, program=(sys.executable, "-c", code))
