from pathlib import Path
from typing import Any

import ddcbc_verify
from ddcbc_verify.cli import options
from ddcbc_verify.cli.audited import Audit, audit_options
from ddcbc_verify.cli.console import Console
from ddcbc_verify.cli.usage import command


@command("report certificates/plant.cert.json --case plant.yaml -o plant.html")
@options.output("The page.", required=True)
@audit_options
@options.json
def report(console: Console, output: Path, **audit: Any) -> int:
    """Write a certificate as one HTML page.

    CERT is audited first. With --case, the pictures show the whole log.
    """
    return Audit(**audit).then_save(lambda result, case: ddcbc_verify.report(result, case=case), output, console)
