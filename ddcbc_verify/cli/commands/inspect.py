import json
from pathlib import Path

import ddcbc_verify
from ddcbc_verify.cli import options
from ddcbc_verify.cli.console import Console
from ddcbc_verify.cli.usage import command
from ddcbc_verify.core.result import EXIT_CODES


@command("inspect plant.yaml")
@options.case
@options.restriction("--certificate", "CERT", "Also show how far its certified set reaches beyond the log.")
@options.json
def inspect(console: Console, case: Path, certificate: Path | None) -> int:
    """Show whether a case's log is good enough.

    The exit code is 2 if the log cannot support the case file CASE. CERT is audited against it first.
    """
    from ddcbc_verify.outputs.inspection import render

    result = None if certificate is None else ddcbc_verify.audit(certificate, case=case)
    if certificate and result and result.verdict != "proved":
        console.show(result, certificate, refusal=True)
        return result.exit_code
    inspection = ddcbc_verify.inspect(case, result=result)
    console.say(json.dumps(inspection.as_json(), allow_nan=False) if console.as_json else render(inspection))
    return 0 if inspection.usable else EXIT_CODES["invalid"]
