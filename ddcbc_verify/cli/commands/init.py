from pathlib import Path
from typing import Any

import click

from ddcbc_verify.cli import options
from ddcbc_verify.cli.console import Console
from ddcbc_verify.cli.destination import check_destination, save
from ddcbc_verify.cli.usage import command
from ddcbc_verify.cli.values import PATH


@command("init log.csv --states y --inputs u -o plant.yaml")
@click.argument("log", **PATH)
@click.option("--states", multiple=True, metavar="COLUMNS", help="The measured columns: a, a,b or name=heading.")
@click.option("--inputs", multiple=True, metavar="COLUMNS", help="The columns that the controller will command.")
@click.option("--disturbances", multiple=True, metavar="COLUMNS", help="Columns that act, but that nobody commands.")
@options.output("The case (default: the log's name with .yaml, in the current folder).")
@options.force
def init(console: Console, log: Path, output: Path | None, force: bool, **choices: Any) -> int:
    """Write a case to start from, for a log.

    LOG is a log with named columns. With --states and --inputs, the length of a step, the past values and the bounds
    on the noise are chosen too, so that only the sets are left to write.
    """
    from ddcbc_verify.starter import starter_case

    path = output or Path(f"{log.stem}.yaml")
    check_destination(path, log, replace=force)
    if save(path, starter_case(log, path.parent, **choices), console):
        console.say(f"Wrote {path}. Check each GUESS in it; then try `ddcbc-verify inspect` and `ddcbc-verify run`.")
    return 0
