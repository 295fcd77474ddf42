from pathlib import Path
from typing import Any

import click

import ddcbc_verify
from ddcbc_verify.cli import options
from ddcbc_verify.cli.conclusion import conclude
from ddcbc_verify.cli.console import Console
from ddcbc_verify.cli.destination import check_apart, check_destination, check_folder
from ddcbc_verify.cli.usage import command
from ddcbc_verify.cli.values import PATH, one_of
from ddcbc_verify.core.case import METHODS
from ddcbc_verify.core.errors import InvalidInput


@command("run plant.yaml", "run cases -o signed --key signing_key --checker z3 --jobs auto --junit junit.xml")
@click.argument("cases", nargs=-1, required=True, metavar="CASE...", **PATH)
@options.signing
@click.option("--method", help="Instead of the case's synthesis.method.", **one_of(METHODS))
@options.checking
@options.batch
@click.option("--scheduler", metavar="ADDRESS", help="Run the cases on this Dask cluster.")
def run(
    console: Console,
    cases: tuple[Path, ...],
    output: Path,
    key: str | None,
    scheduler: str | None,
    junit: Path | None,
    markdown: Path | None,
    **settings: Any,
) -> int:
    """Find a controller, prove it safe and sign the certificate.

    Each CASE is a case file, or a folder of them.
    """
    if scheduler is not None and not scheduler.strip():
        raise InvalidInput("--scheduler is empty; give an address such as tcp://scheduler.example.org:8786")
    check_folder(output)
    for summary in (junit, markdown):
        check_destination(summary, *cases, key)
    check_apart(junit, markdown, folder=output)
    outcomes = ddcbc_verify.run_all(
        cases, output, key=key, scheduler=scheduler, progress=console.progress, ask=console.ask, **settings
    )
    return conclude("run", outcomes, junit, markdown, console)
