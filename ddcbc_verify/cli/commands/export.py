from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

import ddcbc_verify
from ddcbc_verify.cli import options
from ddcbc_verify.cli.audited import Audit, audit_options
from ddcbc_verify.cli.console import Console
from ddcbc_verify.cli.destination import STANDARD_OUTPUT, check_folder
from ddcbc_verify.cli.usage import command
from ddcbc_verify.cli.values import one_of
from ddcbc_verify.core.result import Result

Writer = Callable[[Result, str], str]
"""The text of a file, from a proved result and the file's stem."""


def _code(language: str) -> Writer:
    return lambda result, stem: ddcbc_verify.controller_code(result, language, name=stem)


FILES: dict[str, Writer] = {"c": _code("c"), "python": _code("python"), "matlab": _code("matlab")}
FILES["latex"] = lambda result, _: ddcbc_verify.to_latex(result)
QUERIES = "smt2"


@command(
    "export certificates/plant.cert.json --to c -o controller.c",
    "export certificates/plant.cert.json --to smt2 -o queries",
)
@click.option("--to", required=True, help="What to write.", **one_of([*FILES, QUERIES]))
@options.output("A file; for smt2, a folder.", "PATH", required=True)
@audit_options
@options.json
def export(console: Console, to: str, output: Path, **audit: Any) -> int:
    """Write the controller as code, or the proof as SMT-LIB or LaTeX.

    CERT is audited first.
    """
    if to == QUERIES:
        check_folder(output)
        return Audit(**audit).then(lambda result, _: bool(ddcbc_verify.export_queries(result, output)), output, console)
    stem = "controller" if output == STANDARD_OUTPUT else output.stem
    return Audit(**audit).then_save(lambda result, _: FILES[to](result, stem), output, console)
