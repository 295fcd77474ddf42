"""From the command line to a command, and from any failure to an exit code."""

from ddcbc_verify.cli import tools, verdicts
from ddcbc_verify.cli.arguments import parse
from ddcbc_verify.cli.console import Console
from ddcbc_verify.verification.failures import failure

COMMANDS = {
    "run": verdicts.run,
    "audit": verdicts.audit,
    "check": verdicts.check,
    "report": tools.report,
    "export": tools.export,
    "simulate": tools.simulate,
    "init": tools.init,
    "inspect": tools.inspect,
    "collect": tools.collect,
    "schema": tools.schema,
    "doctor": tools.doctor,
}


def dispatch(argv: list[str]) -> int:
    # Read ahead of the parser, so that bad usage is answered in JSON too.
    console = Console(as_json="--json" in argv)
    try:
        arguments = parse(argv)
        console.quiet = getattr(arguments, "quiet", False)
        return COMMANDS[arguments.command](arguments, console)
    except SystemExit as shown:  # --help and --version
        if shown.code:
            raise
        console.write("")
        return 0
    except Exception as error:
        result = failure("", error)
        console.show(result)
        return result.exit_code
