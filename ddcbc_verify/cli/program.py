"""From the command line to a command, and from any failure to an exit code."""

import os

import click
from click.shell_completion import shell_complete

from ddcbc_verify.cli.commands import (
    audit,
    check,
    collect,
    completion,
    doctor,
    export,
    init,
    inspect,
    report,
    run,
    schema,
    simulate,
)
from ddcbc_verify.cli.console import Console
from ddcbc_verify.cli.usage import COMPLETION_VARIABLE, PROGRAM, Program, showing, usage_error
from ddcbc_verify.core.version import VERSION
from ddcbc_verify.verification.failures import failure


@click.group(
    PROGRAM,
    cls=Program,
    commands=[
        run.run,
        audit.audit,
        check.check,
        report.report,
        export.export,
        simulate.simulate,
        init.init,
        inspect.inspect,
        collect.collect,
        schema.schema,
        doctor.doctor,
        completion.completion,
    ],
    examples=(
        "init log.csv -o plant.yaml   # then write your own limits into plant.yaml",
        "run plant.yaml",
        "audit certificates/plant.cert.json --case plant.yaml",
    ),
)
@click.option("--version", help="Show the version and exit.", **showing(lambda context: f"{PROGRAM} {VERSION}"))
def program() -> None:
    """From one logged trajectory to a signed, exactly checked safety certificate.

    Exit codes: 0 proved, 1 refuted, 2 invalid, 3 undecided, 4 untrusted, 70 a bug.
    """


COMMANDS = program.commands


def dispatch(argv: list[str]) -> int:
    """Not click's own `main`, which answers a closed pipe and an interruption with exit code 1, our "refuted"."""
    console = Console(as_json="--json" in argv)  # read ahead of the parser, so that bad usage is answered in JSON too
    try:
        if request := os.environ.get(COMPLETION_VARIABLE):
            return 2 if shell_complete(program, {}, PROGRAM, COMPLETION_VARIABLE, request) else 0
        with program.make_context(PROGRAM, argv, obj=console) as context:
            return int(program.invoke(context))
    except click.exceptions.Exit as shown:  # --help and --version
        return shown.exit_code
    except click.UsageError as error:
        result = failure("", usage_error(error))
    except KeyboardInterrupt:
        raise
    except BaseException as error:  # also a library's sys.exit, and a panic in Rust
        result = failure("", error)
    console.show(result)
    return result.exit_code
