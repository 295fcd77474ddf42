from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

import ddcbc_verify
from ddcbc_verify.cli import options
from ddcbc_verify.cli.audited import Audit, audit_options
from ddcbc_verify.cli.console import Console
from ddcbc_verify.cli.destination import STANDARD_OUTPUT, check_folder, is_standard_output
from ddcbc_verify.cli.usage import command
from ddcbc_verify.cli.values import one_of
from ddcbc_verify.core.errors import demand
from ddcbc_verify.core.result import Result

CODE = ("c", "python", "matlab")
FILES: dict[str, Callable[[Result], str]] = {"latex": lambda result: ddcbc_verify.to_latex(result)}
QUERIES = "smt2"


@command(
    "export certificates/plant.cert.json --to c -o controller.c",
    "export certificates/plant.cert.json --to smt2 -o queries",
)
@click.option("--to", required=True, help="What to write.", **one_of([*CODE, *FILES, QUERIES]))
@click.option("--precision", default="double", help="Of the numbers in C.", **one_of(["double", "single"]))
@options.output("A file; for smt2, a folder.", "PATH", required=True)
@audit_options
@options.json
def export(console: Console, to: str, precision: str, output: Path, **audit: Any) -> int:
    """Write the controller as code, or the proof as SMT-LIB or LaTeX.

    CERT is audited first.
    """
    demand(to == "c" or precision == "double", "--precision single goes with --to c only")
    if to == QUERIES:
        check_folder(output)
        return Audit(**audit).then(lambda result, _: bool(ddcbc_verify.export_queries(result, output)), output, console)
    if to in FILES:
        return Audit(**audit).then_save(lambda result, _: FILES[to](result), output, console)
    return _export_code(Audit(**audit), to, precision, output, console)


def _export_code(audit: Audit, language: str, precision: str, output: Path, console: Console) -> int:
    from ddcbc_verify.outputs.code import listing_of, write

    listings = []

    def source(result: Result, _: object) -> str:
        listings.append(listing_of(result, precision))
        return write(listings[0], language, "controller" if output == STANDARD_OUTPUT else output.stem)

    exit_code = audit.then_save(source, output, console)
    for listing in listings:
        sentence = listing.coverage.sentence(listing.precision)
        if not (console.as_json or is_standard_output(output)):
            console.say(sentence)
        elif not listing.coverage.fits:
            console.note(sentence)
    return exit_code
