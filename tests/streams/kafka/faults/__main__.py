"""The long run: python -m tests.streams.kafka.faults --faults 500 --brokers 3 --seed 1"""

import random
import shutil
import sys
import tempfile
import time
from pathlib import Path

import click

from tests.streams.kafka.faults.faults import FAULTS, plan, possible
from tests.streams.kafka.faults.run import Run
from tests.support.deployment import Deployment
from tests.support.kafka import Cluster


@click.command()
@click.option("--faults", type=click.IntRange(1, 1000), default=500, show_default=True)
@click.option("--brokers", type=click.Choice([1, 3]), default=3, show_default=True)
@click.option("--partitions", type=click.IntRange(3, 24), default=4, show_default=True)
@click.option("--seed", type=int, default=lambda: random.randrange(10**6))
@click.option("--only", type=click.Choice(FAULTS), multiple=True, help="Only this kind of fault. May be repeated.")
@click.option("--full-size", is_flag=True, help="Leave the workers' thresholds alone, and send backlogs to match.")
def main(faults, brokers, partitions, seed, only, full_size):
    """Run faults against brokers of its own on loopback, then compare everything with a plain fold."""
    kinds = possible(only or FAULTS, brokers)
    if not kinds:
        raise click.UsageError("leaders can move only with --brokers 3")
    folder = Path(tempfile.mkdtemp(prefix="grosz-faults-"))
    began = time.monotonic()
    click.echo(f"Seed {seed}. Logs are in {folder}, and stay there if the run fails.")

    def say(line):
        click.echo(f"{time.monotonic() - began:6.0f} s {line}")

    with (
        Cluster(folder / "kafka", brokers) as cluster,
        Deployment(cluster.address, "grosz", folder, partitions) as grosz,
    ):
        run = Run(grosz, cluster, seed, full_size=full_size, say=say)
        problems, counts = run.through(plan(seed, faults, kinds))
    for fault, count in sorted(run.done.items()):
        click.echo(f"{fault:30}{count:>10,}{run.seconds[fault] / count:>8.1f} s each")
    for name, count in counts.items():
        click.echo(f"{name:30}{count:>10,}")
    for problem in problems:
        click.echo(f"BROKEN: {problem}")
    say(f"{run.done.total()} faults, {len(problems)} problems")
    if problems:
        sys.exit(1)
    shutil.rmtree(folder)


main()
