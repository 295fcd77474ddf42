"""The options that several commands share."""

from collections.abc import Callable
from functools import reduce
from pathlib import Path
from typing import Any

import click

from ddcbc_verify.cli import values
from ddcbc_verify.cli.values import PATH

Function = Callable[..., int]
Decorator = Callable[[Function], Function]


def together(*decorators: Decorator) -> Decorator:
    return lambda function: reduce(lambda inner, decorate: decorate(inner), reversed(decorators), function)


def output(what: str, metavar: str = "FILE", **settings: Any) -> Decorator:
    return click.option("-o", "--output", metavar=metavar, help=what, **PATH, **settings)


def restriction(flag: str, metavar: str, what: str) -> Decorator:
    """A file that restricts trust. If the last one given won, a restriction would be dropped in silence."""

    def only(context: click.Context, option: click.Parameter, given: tuple[Path, ...]) -> Path | None:
        if len(given) > 1:
            raise click.BadParameter("may be given only once")
        return given[0] if given else None

    return click.option(flag, multiple=True, callback=only, metavar=metavar, help=what, **PATH)


def _second_opinions(context: click.Context, option: click.Parameter, names: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(name for name in dict.fromkeys(names) if name != "interval")


def _silence(context: click.Context, option: click.Parameter, given: bool) -> None:
    if given and not context.resilient_parsing:
        context.obj.quiet = True


case = click.argument("case", **PATH)
force = click.option("--force", is_flag=True, help="Replace the file if it exists.")
json = click.option("--json", is_flag=True, expose_value=False, help="Print JSON, one line for each result.")
quiet = click.option("-q", "--quiet", is_flag=True, expose_value=False, callback=_silence, help="Show no progress.")
signers = restriction("--signers", "FILE", "An allowed_signers file that must list the signer.")

signing = together(
    output("The folder for certificates (default: certificates).", "DIR", default="certificates"),
    click.option(
        "--key",
        metavar="FILE",
        shell_complete=values.file_names,
        help="An OpenSSH Ed25519 key (default: $DDCBC_SIGNING_KEY, or one made for this user).",
    ),
)

checking = together(
    click.option(
        "--checker",
        "checkers",
        multiple=True,
        callback=_second_opinions,
        help="Require this checker's proof (interval is always required). May be repeated.",
        **values.one_of(("interval", "z3", "dreal")),
    ),
    click.option("--timeout", type=values.seconds, metavar="SECONDS", help="The solvers' time limit, for each case."),
)

batch = together(
    click.option("-j", "--jobs", type=values.jobs, default="1", metavar="N", help="Processes, or 'auto' (default: 1)."),
    click.option("--junit", metavar="FILE", help="Write the results as JUnit XML.", **PATH),
    click.option("--markdown", metavar="FILE", help="Write a summary in Markdown.", **PATH),
    json,
    quiet,
)
