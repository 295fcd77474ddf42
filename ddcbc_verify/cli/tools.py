"""The commands that write or describe something. Those that take a certificate use it only if it passes its audit."""

import json
import os
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from ddcbc_verify.api import documents
from ddcbc_verify.cli.console import Console
from ddcbc_verify.cli.destination import STANDARD_OUTPUT, check_destination, save
from ddcbc_verify.cli.verdicts import checker_options
from ddcbc_verify.core.case import Case
from ddcbc_verify.core.result import EXIT_CODES, Result
from ddcbc_verify.outputs.wording import visible


def report(arguments: Namespace, console: Console) -> int:
    return _derive(lambda result, case: documents.report(result, case=case), arguments, console)


def export(arguments: Namespace, console: Console) -> int:
    def code(result: Result, case: Case | None) -> str:
        stem = "controller" if arguments.output == STANDARD_OUTPUT else arguments.output.stem
        return documents.controller_code(result, arguments.to, name=stem)

    return _export_queries(arguments, console) if arguments.to == "smt2" else _derive(code, arguments, console)


def simulate(arguments: Namespace, console: Console) -> int:
    def table(result: Result, case: Case | None) -> str:
        from ddcbc_verify.api.simulation import simulate

        start = dict(arguments.start)
        simulation = simulate(result, steps=arguments.steps, runs=arguments.runs, seed=arguments.seed, start=start)
        console.note(simulation.summary())
        return simulation.to_csv()

    return _derive(table, arguments, console)


def init(arguments: Namespace, console: Console) -> int:
    from ddcbc_verify.case import starter_case

    path = arguments.output or Path(f"{arguments.log.stem}.yaml")
    check_destination(path, arguments.log, replace=arguments.force)
    if save(path, starter_case(arguments.log, path.parent), console):
        console.say(f"Wrote {path}. Check each GUESS in it; then try `ddcbc-verify inspect` and `ddcbc-verify run`.")
    return 0


def inspect(arguments: Namespace, console: Console) -> int:
    from ddcbc_verify.api.inspection import inspect
    from ddcbc_verify.outputs.inspection import render

    inspection = inspect(arguments.case)
    console.say(json.dumps(inspection.as_json(), allow_nan=False) if console.as_json else render(inspection))
    return 0 if inspection.usable else EXIT_CODES["invalid"]


def collect(arguments: Namespace, console: Console) -> int:
    from ddcbc_verify.case import collect

    check_destination(arguments.output, arguments.case, replace=arguments.force)
    log = collect(arguments.case, steps=arguments.steps, runs=arguments.runs, seed=arguments.seed)
    return _deliver(arguments.output, log, console)


def schema(arguments: Namespace, console: Console) -> int:
    check_destination(arguments.output)
    # Found by its path, since importing `inputs` would load NumPy.
    text = Path(__file__).parent.with_name("case").joinpath("case.schema.json").read_text(encoding="utf-8")
    return _deliver(arguments.output, text, console)


def doctor(arguments: Namespace, console: Console) -> int:
    from ddcbc_verify.doctor.findings import doctor, render

    findings = doctor()
    usable = all(finding.works for finding in findings if finding.essential)
    as_json = {"usable": usable, "findings": [finding.as_json() for finding in findings]}
    console.say(json.dumps(as_json) if console.as_json else render(findings))
    return 0 if usable else EXIT_CODES["undecided"]


def _derive(make: Callable[[Result, Case | None], str], arguments: Namespace, console: Console) -> int:
    """Write what `make` gives for the audited certificate."""
    check_destination(arguments.output, arguments.certificate, arguments.case, arguments.signers)
    result, case = _audited(arguments)
    if result.verdict == "proved":
        text = make(result, case)
        _announce(result, save(arguments.output, text, console), arguments, console)
    else:
        _refuse(result, arguments, console)
    return result.exit_code


def _export_queries(arguments: Namespace, console: Console) -> int:
    result, _ = _audited(arguments)
    if result.verdict != "proved":
        _refuse(result, arguments, console)
        return result.exit_code
    documents.export_queries(result, arguments.output)
    _announce(result, True, arguments, console)
    return 0


def _audited(arguments: Namespace) -> tuple[Result, Case | None]:
    from ddcbc_verify.api.auditing import audit

    case = None
    if arguments.case is not None:
        from ddcbc_verify.case import load_case

        case = load_case(arguments.case)
    return audit(arguments.certificate, case=case, signers=arguments.signers, **checker_options(arguments)), case


def _announce(result: Result, to_file: bool, arguments: Namespace, console: Console) -> None:
    if console.as_json:
        console.show(result, arguments.certificate)
    elif to_file:
        console.say(visible(f"{result.name}: proved: {result.message}. {result.signature}"))
        console.say(f"Wrote {arguments.output}")


def _refuse(result: Result, arguments: Namespace, console: Console) -> None:
    stale = (
        f" {arguments.output} is from an earlier run." if arguments.output and os.path.exists(arguments.output) else ""
    )
    result = replace(result, notices=(*result.notices, f"Nothing was written.{stale}"))
    console.show(result, arguments.certificate, refusal=True)


def _deliver(path: Path | None, text: str, console: Console) -> int:
    if save(path, text, console):
        console.say(f"Wrote {path}")
    return 0
