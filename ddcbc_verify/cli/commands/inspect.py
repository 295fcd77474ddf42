import json
from pathlib import Path

import ddcbc_verify
from ddcbc_verify.cli import options
from ddcbc_verify.cli.console import Console
from ddcbc_verify.cli.usage import command
from ddcbc_verify.core.result import EXIT_CODES


@command("inspect plant.yaml")
@options.case
@options.json
def inspect(console: Console, case: Path) -> int:
    """Show whether a case's log is good enough.

    The exit code is 2 if the log cannot support the case file CASE.
    """
    from ddcbc_verify.outputs.inspection import render

    inspection = ddcbc_verify.inspect(case)
    console.say(json.dumps(inspection.as_json(), allow_nan=False) if console.as_json else render(inspection))
    return 0 if inspection.usable else EXIT_CODES["invalid"]
