from pathlib import Path

import click

from ddcbc_verify.cli import options
from ddcbc_verify.cli.console import Console
from ddcbc_verify.cli.destination import check_destination, deliver
from ddcbc_verify.cli.usage import command
from ddcbc_verify.cli.values import whole


@command("collect plant.yaml --steps 20 --runs 5 --seed 1 -o simulated.csv")
@options.case
@options.output("The CSV file (default: standard output).")
@options.force
@click.option("--steps", type=whole(1), metavar="N", help="Instead of data.simulate.steps.")
@click.option("--runs", type=whole(1), metavar="N", help="Instead of data.simulate.runs.")
@click.option("--seed", type=whole(0), metavar="N", help="Instead of data.simulate.seed.")
def collect(console: Console, case: Path, output: Path | None, force: bool, **plan: int | None) -> int:
    """Write the log of a simulated experiment on a case's model.

    CASE is a case file with a model.
    """
    from ddcbc_verify.case import collect as simulated_log

    check_destination(output, case, replace=force)
    return deliver(output, simulated_log(case, **plan), console)
