from pathlib import Path
from typing import Any

import click

import ddcbc_verify
from ddcbc_verify.cli import options
from ddcbc_verify.cli.conclusion import conclude
from ddcbc_verify.cli.console import Console
from ddcbc_verify.cli.destination import check_apart, check_destination
from ddcbc_verify.cli.usage import command
from ddcbc_verify.cli.values import PATH
from ddcbc_verify.core.errors import InvalidInput


@command(
    "audit certificates/plant.cert.json --checker z3",
    "audit certificates --case cases --all-cases --signers allowed_signers",
)
@click.argument("certificates", nargs=-1, required=True, metavar="CERT...", **PATH)
@click.option(
    "--case",
    "cases",
    multiple=True,
    metavar="CASE",
    help="The case that the certificates must be for. A folder, or several cases, are paired by name.",
    **PATH,
)
@click.option("--all-cases", is_flag=True, help="Fail if a case has no certificate.")
@options.signers
@options.checking
@options.batch
def audit(
    console: Console,
    certificates: tuple[Path, ...],
    cases: tuple[Path, ...],
    all_cases: bool,
    signers: Path | None,
    junit: Path | None,
    markdown: Path | None,
    **settings: Any,
) -> int:
    """Prove certificates again, and verify their signatures.

    Each CERT is a certificate, or a folder of them.
    """
    if all_cases and not cases:
        raise InvalidInput("--all-cases needs --case")
    for summary in (junit, markdown):
        check_destination(summary, *certificates, *cases, signers)
    check_apart(junit, markdown)
    outcomes = ddcbc_verify.audit_all(
        certificates, cases=cases or None, all_cases=all_cases, signers=signers, progress=console.progress, **settings
    )
    return conclude("audit", outcomes, junit, markdown, console)
