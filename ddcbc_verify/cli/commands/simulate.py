from pathlib import Path
from typing import Any

import click

import ddcbc_verify
from ddcbc_verify.cli import options
from ddcbc_verify.cli.audited import Audit, audit_options
from ddcbc_verify.cli.console import Console
from ddcbc_verify.cli.usage import command
from ddcbc_verify.cli.values import assignment, whole
from ddcbc_verify.core.case import Case
from ddcbc_verify.core.result import Result


@command("simulate certificates/plant.cert.json --steps 200 --runs 3 --start x=0.5 -o runs.csv")
@options.output("The CSV file (default: standard output).")
@click.option("--steps", type=whole(0), metavar="N", help="Default: the horizon, or long enough to settle.")
@click.option("--runs", type=whole(1), default="10", metavar="N", help="Default: 10.")
@click.option("--seed", type=whole(0), default="0", metavar="N", help="Default: 0.")
@click.option(
    "--start",
    type=assignment,
    multiple=True,
    metavar="NAME=VALUE",
    help="Start a variable here; the others are drawn from the initial set. May be repeated.",
)
@audit_options
def simulate(
    console: Console,
    output: Path | None,
    steps: int | None,
    runs: int,
    seed: int,
    start: tuple[tuple[str, float], ...],
    **audit: Any,
) -> int:
    """Write closed-loop trajectories of a certified controller.

    CERT is audited first.
    """

    def table(result: Result, case: Case | None) -> str:
        simulation = ddcbc_verify.simulate(result, steps=steps, runs=runs, seed=seed, start=dict(start))
        console.note(simulation.summary())
        return simulation.to_csv()

    return Audit(**audit).then_save(table, output, console)
