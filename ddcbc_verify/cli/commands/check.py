import os
from pathlib import Path
from typing import Any

import click

import ddcbc_verify
from ddcbc_verify.cli import options
from ddcbc_verify.cli.conclusion import late_failure, worst
from ddcbc_verify.cli.console import Console
from ddcbc_verify.cli.destination import check_apart, check_destination, check_folder
from ddcbc_verify.cli.usage import command
from ddcbc_verify.cli.values import PATH
from ddcbc_verify.verification.failures import answered, failure


@command("check plant.yaml claim.yaml", "check plant.yaml claim.yaml --tighten --report claim.html")
@options.case
@click.argument("claim", **PATH)
@click.option("--tighten", is_flag=True, help="Keep P and K, and find the best levels and horizon.")
@options.signing
@options.checking
@click.option("--report", metavar="FILE", help="Write an HTML page, with any counterexample.", **PATH)
@options.json
@options.quiet
def check(
    console: Console, case: Path, claim: Path, output: Path, key: str | None, report: Path | None, **settings: Any
) -> int:
    """Prove or refute your own controller, or a barrier made elsewhere.

    CASE is a case file. CLAIM is YAML or JSON with a law and its memory, or with K and any of P, eta, gamma, rate and
    c. Either may have a horizon.
    """
    from ddcbc_verify.case import case_name
    from ddcbc_verify.certificate.keys import existing_key

    check_folder(output)
    check_destination(report, case, claim, key)
    check_apart(report, folder=output)
    opened = loaded = None
    name = case_name(case) or case.stem
    try:
        opened, loaded = existing_key(key, console.ask), ddcbc_verify.load_case(case)
        result = ddcbc_verify.check(loaded, claim, progress=console.progress, **settings)
    except Exception as error:
        result = failure(name, error)
    result = answered(name, lambda: ddcbc_verify.sign(result, output, opened))
    console.show(result, case)
    failures = late_failure(report, lambda: ddcbc_verify.report(result, case=loaded), console)
    if report and os.path.isfile(report) and not failures:
        console.note(f"Wrote {report}")
    return worst(result, *failures)
