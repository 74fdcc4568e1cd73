"""`grosz dead-letters`."""

from collections.abc import Iterable
from pathlib import Path

import click

from accounts.formatting import wall_clock
from grosz.cli.options import handles_errors, json_option, log_options, open_projection, option
from grosz.cli.output import plain, print_json_lines, print_table, warn
from projections.storage.commits import DeadLetter, encode
from streams.framing import without_frame
from streams.kafka.settings import KafkaSettings


@click.command("dead-letters")
@option(
    "--export",
    type=click.Path(dir_okay=False, allow_dash=True),
    is_flag=False,
    flag_value="-",
    metavar="[FILE]",
    help="Write the inputs, one a line, to mend and ingest again. Without FILE, to standard output.",
)
@json_option
@log_options
@handles_errors
def command(export: str | None, as_json: bool, data: Path, kafka: KafkaSettings | None) -> None:
    """List input that was no event and events that met a bug, each with its cause and origin.

    Example: grosz dead-letters --export mend.jsonl
    """
    with open_projection(data, kafka) as projection:
        letters = projection.dead_letters()
        if export:
            _export(letters, export)
        elif as_json:
            print_json_lines(map(encode, letters))
        else:
            _print_letters(letters)


def _print_letters(letters: Iterable[DeadLetter]) -> None:
    rows = ((wall_clock(letter.received), letter.origin, letter.cause) for letter in letters)
    if print_table(("received", "origin", "cause"), rows) == 0:
        warn("There are no dead letters.")


def _export(letters: Iterable[DeadLetter], path: str) -> None:
    count = 0
    with click.open_file(path, "wb") as file:
        on_terminal = file.isatty()
        for letter in letters:
            # An earlier release kept a Schema Registry's frame, which no file may have.
            line = DeadLetter.of(letter.cause, letter.origin, without_frame(letter.raw)).as_line()
            if not line:
                continue
            if on_terminal:  # A file gets the exact bytes, but a terminal would obey them.
                line = plain(line.decode(errors="replace")).encode()
            file.write(line + b"\n")
            count += 1
    warn(f"Exported {count:,} to mend and give to `grosz ingest`.")
