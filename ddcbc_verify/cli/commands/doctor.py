import json

from ddcbc_verify.cli import options
from ddcbc_verify.cli.console import Console
from ddcbc_verify.cli.usage import command
from ddcbc_verify.core.result import EXIT_CODES


@command("doctor")
@options.json
def doctor(console: Console) -> int:
    """List the solvers and checkers, and whether each works.

    The exit code is 3 if an essential one does not.
    """
    from ddcbc_verify.doctor.findings import doctor as examine
    from ddcbc_verify.doctor.findings import render

    findings = examine()
    usable = all(finding.works for finding in findings if finding.essential)
    as_json = {"usable": usable, "findings": [finding.as_json() for finding in findings]}
    console.say(json.dumps(as_json) if console.as_json else render(findings))
    return 0 if usable else EXIT_CODES["undecided"]
