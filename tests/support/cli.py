"""Running `grosz`: in this process, which is quick, or as a process of its own."""

import json
import subprocess
import sys
import time

from click.testing import CliRunner

from grosz.cli import main

GROSZ = [sys.executable, "-m", "grosz"]


def grosz(*arguments, status=0, stdin=None, env=None):
    """Run it here, and check its exit status. The result has `.stdout` and `.stderr`."""
    result = CliRunner().invoke(main, list(map(str, arguments)), input=stdin, env=env, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def grosz_json(*arguments, **settings):
    """The objects that it prints with --json."""
    return [json.loads(line) for line in grosz(*arguments, "--json", **settings).stdout_bytes.splitlines()]


def start(*arguments, **settings):
    """A process with its output piped, as text. The caller ends it."""
    piped = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([*GROSZ, *map(str, arguments)], **piped | settings)


def run(*arguments, status=0, **settings):
    """A process, run to its end, which never shows a traceback."""
    done = subprocess.run([*GROSZ, *map(str, arguments)], capture_output=True, text=True, timeout=300, **settings)
    assert done.returncode == status and "Traceback" not in done.stderr, done.stderr
    return done


def write_events(path, events):
    """A JSON Lines file of these dicts. A string is written as it is."""
    with open(path, "w", encoding="utf-8") as file:
        file.writelines((event if isinstance(event, str) else json.dumps(event)) + "\n" for event in events)
    return path


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.02)
    return result
