"""The flags of commands that read files of events."""

import functools
from collections.abc import Callable
from typing import Any

import click

from streams.readers import ReadOptions


def file_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Adds the readers' flags, and passes them to the command as `read_options`."""

    @functools.wraps(command)
    def with_read_options(*args: Any, **flags: Any) -> Any:
        chosen = {name: flags.pop(name) for name in ReadOptions.__struct_fields__}
        return command(*args, read_options=ReadOptions(**chosen), **flags)

    with_format = click.option("--format", type=click.Choice(["jsonl"]))(with_read_options)
    return click.option("--sort", is_flag=True)(with_format)
