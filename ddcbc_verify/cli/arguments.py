"""The commands' flags and help."""

import math
import os
from argparse import Action, ArgumentError, ArgumentParser, ArgumentTypeError, Namespace, RawDescriptionHelpFormatter
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from ddcbc_verify.core.case import METHODS
from ddcbc_verify.core.errors import InvalidInput, excerpt, near_miss
from ddcbc_verify.core.version import VERSION

PROGRAM = "ddcbc-verify"
MAX_TIMEOUT = 10**6

_DESCRIPTION = "From one logged trajectory to a signed, exactly checked safety certificate."
_EPILOG = """\
first steps:
  ddcbc-verify init log.csv -o plant.yaml    then write your own limits into plant.yaml
  ddcbc-verify run plant.yaml
  ddcbc-verify audit certificates/plant.cert.json --case plant.yaml

exit codes: 0 proved, 1 refuted, 2 invalid, 3 undecided, 4 untrusted, 70 a bug"""


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InvalidInput(f"{message} (see `{self.prog} --help`)")


class _Once(Action):
    """For a flag that restricts trust, where letting the last one win would drop a restriction."""

    def __call__(self, parser: ArgumentParser, namespace: Namespace, value: Any, flag: str | None = None) -> None:
        if getattr(namespace, self.dest) is not None:
            raise ArgumentError(self, "may be given only once")
        setattr(namespace, self.dest, value)


def parse(argv: list[str]) -> Namespace:
    parser = _Parser(PROGRAM, description=_DESCRIPTION, epilog=_EPILOG, formatter_class=RawDescriptionHelpFormatter)
    parser.add_argument("--version", action="version", version=f"{PROGRAM} {VERSION}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", title="commands")
    for name, (summary, declare) in _COMMANDS.items():
        declare(
            commands.add_parser(
                name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.", allow_abbrev=False
            )
        )
    if argv and argv[0] in _COMMANDS:
        # Files may stand between flags, which argparse allows only when a command's own parser is called.
        command = commands.choices[argv[0]]
        parse_known = command.parse_known_args if "--" in argv else command.parse_known_intermixed_args
        arguments, extra = parse_known(argv[1:], Namespace(command=argv[0]))
        if extra:
            flags = [word.strip("[]") for word in command.format_usage().split() if word.startswith("[--")]
            command.error(f"unknown argument {excerpt(extra[0])}{near_miss(extra[0], flags)}")
        return arguments
    if argv and not argv[0].startswith("-"):
        parser.error(f"unknown command {excerpt(argv[0])}{near_miss(argv[0], _COMMANDS)}")
    parser.parse_args(argv)
    return parser.error(f"a command must come first: {', '.join(_COMMANDS)}")


def _run(parser: ArgumentParser) -> None:
    parser.add_argument("cases", nargs="+", type=_path, metavar="CASE", help="a case file, or a folder of them")
    _signing(parser)
    parser.add_argument("--method", choices=METHODS, help="instead of the case's synthesis.method")
    _checking(parser)
    _batch(parser)
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run the cases on this Dask cluster")


def _audit(parser: ArgumentParser) -> None:
    parser.add_argument(
        "certificates", nargs="+", type=_path, metavar="CERT", help="a certificate, or a folder of them"
    )
    parser.add_argument(
        "--case",
        action="append",
        type=_path,
        help="the case that the certificates must be for; a folder, or several cases, are paired by name",
    )
    parser.add_argument("--all-cases", action="store_true", help="fail if a case has no certificate")
    _signers(parser)
    _checking(parser)
    _batch(parser)


def _check(parser: ArgumentParser) -> None:
    _case(parser)
    parser.add_argument("claim", type=_path, metavar="CLAIM", help="YAML or JSON with K, and any of P, eta, gamma, ...")
    parser.add_argument("--tighten", action="store_true", help="keep P and K, and find the best levels and horizon")
    _signing(parser)
    _checking(parser)
    parser.add_argument("--report", type=_path, metavar="FILE", help="write an HTML page, with any counterexample")
    _quiet(parser)


def _report(parser: ArgumentParser) -> None:
    _audited(parser)
    _output(parser, "the page", required=True)


def _export(parser: ArgumentParser) -> None:
    _audited(parser)
    parser.add_argument("--to", required=True, choices=("c", "python", "matlab", "smt2"))
    parser.add_argument("-o", "--output", required=True, type=_path, metavar="PATH", help="a file; for smt2, a folder")


def _simulate(parser: ArgumentParser) -> None:
    _audited(parser, json=False)
    _output(parser, "the CSV file (default: standard output)")
    parser.add_argument("--steps", type=_whole(0), metavar="N", help="default: the horizon, or long enough to settle")
    parser.add_argument("--runs", type=_whole(1), default=10, metavar="N", help="default: 10")
    parser.add_argument("--seed", type=_whole(0), default=0, metavar="N", help="default: 0")
    parser.add_argument(
        "--start",
        action="append",
        default=[],
        type=_assignment,
        metavar="NAME=VALUE",
        help="start a variable here; the others are drawn from the initial set",
    )


def _init(parser: ArgumentParser) -> None:
    parser.add_argument("log", type=_path, metavar="LOG", help="a log with named columns")
    _output(parser, "the case (default: the log's name with .yaml, in the current folder)")
    _force(parser)


def _inspect(parser: ArgumentParser) -> None:
    _case(parser)
    _json(parser)


def _collect(parser: ArgumentParser) -> None:
    _case(parser)
    _output(parser, "the CSV file (default: standard output)")
    _force(parser)
    for name, least in (("steps", 1), ("runs", 1), ("seed", 0)):
        parser.add_argument(f"--{name}", type=_whole(least), metavar="N", help=f"instead of data.simulate.{name}")


def _schema(parser: ArgumentParser) -> None:
    _output(parser, "the schema (default: standard output)")


def _case(parser: ArgumentParser) -> None:
    parser.add_argument("case", type=_path, metavar="CASE", help="a case file")


def _signing(parser: ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", type=_path, default="certificates", metavar="DIR", help="default: certificates"
    )
    parser.add_argument(
        "--key", metavar="FILE", help="an OpenSSH Ed25519 key (default: $DDCBC_SIGNING_KEY, or one made for this user)"
    )


def _signers(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--signers", action=_Once, type=_path, metavar="FILE", help="an allowed_signers file that must list the signer"
    )


def _checking(parser: ArgumentParser, *, json: bool = True) -> None:
    parser.add_argument(
        "--checker",
        action="append",
        default=[],
        choices=("interval", "z3", "dreal"),
        help="require this checker's proof (interval is always required); may be repeated",
    )
    parser.add_argument("--timeout", type=_seconds, metavar="SECONDS", help="the solvers' time limit, for each case")
    if json:
        _json(parser)


def _audited(parser: ArgumentParser, *, json: bool = True) -> None:
    parser.add_argument("certificate", type=_path, metavar="CERT", help="a certificate; it is audited first")
    parser.add_argument("--case", action=_Once, type=_path, help="the case that it must be for")
    _signers(parser)
    _checking(parser, json=json)


def _batch(parser: ArgumentParser) -> None:
    parser.add_argument("-j", "--jobs", type=_jobs, default=1, metavar="N", help="processes, or 'auto' (default: 1)")
    parser.add_argument("--junit", type=_path, metavar="FILE", help="write the results as JUnit XML")
    parser.add_argument("--markdown", type=_path, metavar="FILE", help="write a summary in Markdown")
    _quiet(parser)


def _output(parser: ArgumentParser, what: str, *, required: bool = False) -> None:
    parser.add_argument("-o", "--output", type=_path, required=required, metavar="FILE", help=what)


def _json(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON, one line for each result")


def _quiet(parser: ArgumentParser) -> None:
    parser.add_argument("-q", "--quiet", action="store_true", help="show no progress")


def _force(parser: ArgumentParser) -> None:
    parser.add_argument("--force", action="store_true", help="replace the file if it exists")


def _path(text: str) -> Path:
    """An unset shell variable must not come to mean the current folder."""
    if not text:
        raise ArgumentTypeError("the path is empty")
    return Path(text)


def _whole(least: int) -> Callable[[str], int]:
    def read(text: str) -> int:
        if not (text.isdecimal() and len(text) < 20 and int(text) >= least):
            raise ArgumentTypeError(f"expected a whole number from {least}, not {excerpt(text)}")
        return int(text)

    return read


def _jobs(text: str) -> int:
    if text != "auto":
        return _whole(1)(text)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _seconds(text: str) -> float:
    try:
        seconds = float(text)
    except ValueError:
        seconds = math.nan
    if not 0 < seconds <= MAX_TIMEOUT:
        raise ArgumentTypeError(f"expected seconds, above 0 and at most {MAX_TIMEOUT}, not {excerpt(text)}")
    return seconds


def _assignment(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    try:
        return name.strip(), float(value)
    except ValueError:
        raise ArgumentTypeError(f"expected NAME=VALUE, such as x1=0.5, not {excerpt(text)}") from None


_COMMANDS: dict[str, tuple[str, Callable[[ArgumentParser], None]]] = {
    "run": ("find a controller, prove it safe and sign the certificate", _run),
    "audit": ("prove certificates again, and verify their signatures", _audit),
    "check": ("prove or refute a barrier and controller made elsewhere", _check),
    "report": ("write a certificate as one HTML page", _report),
    "export": ("write the controller as code, or the proof as SMT-LIB queries", _export),
    "simulate": ("write closed-loop trajectories of a certified controller", _simulate),
    "init": ("write a case to start from, for a log", _init),
    "inspect": ("show whether a case's log is good enough", _inspect),
    "collect": ("write the log of a simulated experiment on a case's model", _collect),
    "schema": ("write the JSON Schema of the case file", _schema),
    "doctor": ("list the solvers and checkers, and whether each works", _json),
}
