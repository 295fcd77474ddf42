"""The end of a command that gives verdicts: its lines, its summaries, and the one exit code."""

import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from ddcbc_verify.cli.console import Console, style_of
from ddcbc_verify.cli.destination import save
from ddcbc_verify.core.result import EXIT_CODES, Outcome, Result
from ddcbc_verify.outputs import junit, markdown, terminal
from ddcbc_verify.verification.failures import failure

WORST_FIRST: tuple[Outcome, ...] = ("error", "untrusted", "refuted", "invalid", "undecided", "proved")


def conclude(
    command: str, stream: Iterable[tuple[Path, Result]], xml: Path | None, summary: Path | None, console: Console
) -> int:
    outcomes = []
    for path, result in stream:
        if console.as_json:
            console.show(result, path)
        outcomes.append((path, replace(result, witness=None)))  # the bulk of a result, and never shown
    results = [result for _, result in outcomes]
    if not console.as_json:
        _show_all(results, console)
    return worst(
        *results,
        *late_failure(xml, lambda: junit.render(outcomes, command), console),
        *late_failure(summary, lambda: markdown.render(results, command), console),
    )


def late_failure(path: Path | None, text: Callable[[], str], console: Console) -> list[Result]:
    """Write a file after the verdicts are out. A failure, such as a full disk, is shown as one result more."""
    try:
        if path is not None:
            save(path, text(), console)
    except Exception as error:
        result = failure("", error)
        console.show(result, path, refusal=True)
        return [result]
    return []


def worst(*results: Result) -> int:
    return EXIT_CODES[min((result.verdict for result in results), key=WORST_FIRST.index)]


def _show_all(results: Sequence[Result], console: Console) -> None:
    if len(results) == 1:
        console.show(results[0])
        return
    style = style_of(sys.stdout)
    explained = (result for result in results if result.verdict != "proved" and (result.obligations or result.advice))
    blocks = [terminal.render(replace(result, notices=()), style) for result in explained]
    console.write("\n\n".join([*blocks, terminal.render_summary(results, style)]) + "\n")
