"""The commands that answer with a verdict: run, audit and check."""

import os
import sys
from argparse import Namespace
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ddcbc_verify.cli.console import Console, style_of
from ddcbc_verify.cli.destination import check_destination, save
from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.core.result import EXIT_CODES, Outcome, Result
from ddcbc_verify.outputs import terminal
from ddcbc_verify.verification.failures import answered, failure

WORST_FIRST: tuple[Outcome, ...] = ("error", "untrusted", "refuted", "invalid", "undecided", "proved")


def run(arguments: Namespace, console: Console) -> int:
    from ddcbc_verify.smt.consultation import solvers_waiting

    with solvers_waiting():  # first, as they take about as long to load as we do
        return _run(arguments, console)


def _run(arguments: Namespace, console: Console) -> int:
    from ddcbc_verify.api.batch import run_all

    if arguments.scheduler is not None and not arguments.scheduler.strip():
        raise InvalidInput("--scheduler is empty; give an address such as tcp://scheduler.example.org:8786")
    _check_folder(arguments.output)
    _check_summaries(arguments, *arguments.cases, arguments.key)
    outcomes = run_all(
        arguments.cases,
        arguments.output,
        key=arguments.key,
        method=arguments.method,
        jobs=arguments.jobs,
        scheduler=arguments.scheduler,
        progress=console.progress,
        ask=console.ask,
        **checker_options(arguments),
    )
    return _conclude(outcomes, arguments, console)


def audit(arguments: Namespace, console: Console) -> int:
    from ddcbc_verify.api.batch import audit_all

    if arguments.all_cases and not arguments.case:
        raise InvalidInput("--all-cases needs --case")
    _check_summaries(arguments, *arguments.certificates, *(arguments.case or ()), arguments.signers)
    outcomes = audit_all(
        arguments.certificates,
        cases=arguments.case,
        all_cases=arguments.all_cases,
        signers=arguments.signers,
        jobs=arguments.jobs,
        progress=console.progress,
        **checker_options(arguments),
    )
    return _conclude(outcomes, arguments, console)


def check(arguments: Namespace, console: Console) -> int:
    from ddcbc_verify.api.signing import sign
    from ddcbc_verify.case import case_name, load_case
    from ddcbc_verify.certificate.keys import existing_key

    _check_folder(arguments.output)
    check_destination(arguments.report, arguments.case, arguments.claim, arguments.key)
    key = case = None
    name = case_name(arguments.case) or arguments.case.stem
    try:
        key, case = existing_key(arguments.key, console.ask), load_case(arguments.case)
        from ddcbc_verify.api.checking import check as check_claim

        options = checker_options(arguments)
        result = check_claim(case, arguments.claim, tighten=arguments.tighten, progress=console.progress, **options)
    except Exception as error:
        result = failure(name, error)
    result = answered(name, lambda: sign(result, arguments.output, key))
    console.show(result, arguments.case)
    if arguments.report is None:
        return result.exit_code

    def write_report() -> None:
        from ddcbc_verify.api.documents import report

        if save(arguments.report, report(result, case=case), console):
            console.note(f"Wrote {arguments.report}")

    return _worst([result, *_failures_of(write_report, console)])


def checker_options(arguments: Namespace) -> dict[str, Any]:
    second_opinions = tuple(name for name in dict.fromkeys(arguments.checker) if name != "interval")
    return {"checkers": second_opinions, "timeout": arguments.timeout}


def _check_folder(folder: Path) -> None:
    """Before a long search, not after it."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not (os.path.isdir(nearest) and os.access(nearest, os.W_OK | os.X_OK)):
        raise InvalidInput(f"{folder}: certificates cannot be written there, as {nearest} is no writable folder")


def _check_summaries(arguments: Namespace, *inputs: Path | str | None) -> None:
    for path in (arguments.junit, arguments.markdown):
        check_destination(path, *inputs)


def _conclude(stream: Iterable[tuple[Path, Result]], arguments: Namespace, console: Console) -> int:
    outcomes = []
    for path, result in stream:
        if console.as_json:
            console.show(result, path)
        outcomes.append((path, replace(result, witness=None)))  # the bulk of a result, and never shown
    results = [result for _, result in outcomes]
    if not console.as_json:
        _show_all(results, console)

    def write_summaries() -> None:
        if arguments.junit is not None:
            from ddcbc_verify.outputs import junit

            save(arguments.junit, junit.render(outcomes, arguments.command), console)
        if arguments.markdown is not None:
            from ddcbc_verify.outputs import markdown

            save(arguments.markdown, markdown.render(results, arguments.command), console)

    return _worst([*results, *_failures_of(write_summaries, console)])


def _show_all(results: Sequence[Result], console: Console) -> None:
    if len(results) == 1:
        console.show(results[0])
        return
    style = style_of(sys.stdout)
    explained = (result for result in results if result.verdict != "proved" and (result.obligations or result.advice))
    blocks = [terminal.render(replace(result, notices=()), style) for result in explained]
    console.write("\n\n".join([*blocks, terminal.render_summary(results, style)]) + "\n")


def _failures_of(write: Callable[[], None], console: Console) -> list[Result]:
    """The verdicts are out already, so a file that cannot be written adds to the exit code but not to the JSON."""
    try:
        write()
    except Exception as error:
        result = failure("", error)
        console.note(f"ddcbc-verify: {result.message}")
        return [result]
    return []


def _worst(results: Iterable[Result]) -> int:
    return EXIT_CODES[min((result.verdict for result in results), key=WORST_FIRST.index)]
