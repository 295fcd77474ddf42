"""For the commands that make something from a certificate, which they use only if it passes its audit."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import click

import ddcbc_verify
from ddcbc_verify.cli import options
from ddcbc_verify.cli.console import Console
from ddcbc_verify.cli.destination import check_destination, save
from ddcbc_verify.cli.values import PATH
from ddcbc_verify.core.case import Case
from ddcbc_verify.core.result import Result
from ddcbc_verify.outputs.wording import visible

audit_options = options.together(
    click.argument("certificate", metavar="CERT", **PATH),
    options.restriction("--case", "CASE", "The case that the certificate must be for."),
    options.signers,
    options.checking,
)


@dataclass(frozen=True)
class Audit:
    """The values of `audit_options`."""

    certificate: Path
    case: Path | None
    signers: Path | None
    checkers: tuple[str, ...]
    timeout: float | None

    def then_save(self, text: Callable[[Result, Case | None], str], output: Path | None, console: Console) -> int:
        check_destination(output, self.certificate, self.case, self.signers)
        return self.then(lambda result, case: save(output, text(result, case), console), output, console)

    def then(self, write: Callable[[Result, Case | None], bool], output: Path | None, console: Console) -> int:
        """`write` says whether it made a file."""
        case = None if self.case is None else ddcbc_verify.load_case(self.case)
        result = ddcbc_verify.audit(
            self.certificate, case=case, signers=self.signers, checkers=self.checkers, timeout=self.timeout
        )
        if result.verdict != "proved":
            stale = f" {output} is from an earlier run." if output and os.path.exists(output) else ""
            result = replace(result, notices=(*result.notices, f"Nothing was written.{stale}"))
            console.show(result, self.certificate, refusal=True)
            return result.exit_code
        to_file = write(result, case)
        if console.as_json:
            console.show(result, self.certificate)
        elif to_file:
            console.say(visible(f"{result.name}: proved: {result.message}. {result.signature}"))
            console.say(f"Wrote {output}")
        return result.exit_code
