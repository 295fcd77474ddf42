from importlib.resources import files
from pathlib import Path

from ddcbc_verify.cli import options
from ddcbc_verify.cli.console import Console
from ddcbc_verify.cli.destination import check_destination, deliver
from ddcbc_verify.cli.usage import command


@command("schema -o case.schema.json")
@options.output("The schema (default: standard output).")
def schema(console: Console, output: Path | None) -> int:
    """Write the JSON Schema of the case file, for editors."""
    check_destination(output)
    return deliver(output, (files("ddcbc_verify") / "case" / "case.schema.json").read_text(encoding="utf-8"), console)
