"""How commands are declared on click: their help with examples, and bad usage as one plain sentence."""

from collections.abc import Callable, Sequence
from typing import Any

import click

from ddcbc_verify.core.errors import InvalidInput, excerpt, near_miss

PROGRAM = "ddcbc-verify"
COMPLETION_VARIABLE = "_DDCBC_VERIFY_COMPLETE"

_HELP = ("-h", "--help")


def showing(text: Callable[[click.Context], str]) -> dict[str, Any]:
    """The settings of a flag that prints something and ends the program."""

    def show(context: click.Context, flag: click.Parameter, given: bool) -> None:
        if given and not context.resilient_parsing:
            context.obj.say(text(context))
            context.exit()

    return {"is_flag": True, "is_eager": True, "expose_value": False, "callback": show}


class Command(click.Command):
    """`examples` are command lines without the program's name."""

    def __init__(self, *arguments: Any, examples: Sequence[str], **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        self.add_help_option = False  # ours prints through the console, which survives a closed pipe
        self.examples = examples
        self.params.append(click.Option(_HELP, help="Show this help and exit.", **showing(click.Context.get_help)))

    @property
    def flags(self) -> dict[str, click.Option]:
        return {flag: option for option in self.params if isinstance(option, click.Option) for flag in option.opts}

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        return super().parse_args(ctx, args if ctx.resilient_parsing else self._spelt_out(args, ctx))

    def _spelt_out(self, words: list[str], context: click.Context) -> list[str]:
        """Left alone, click would read `-o=out` as the folder "=out", and `-o --json` as the folder "--json"."""
        end = words.index("--") if "--" in words else len(words)
        if any(word in _HELP for word in words[:end]):
            return ["--help"]
        with_value = {flag for flag, option in self.flags.items() if not option.is_flag}
        spelt = []
        for word, following in zip(words[:end], [*words[1:], "--"], strict=False):
            flag, equals, value = word.partition("=")
            if word in with_value and _is_flag(following):
                raise click.BadParameter("expected one argument", context, self.flags[word])
            spelt += [flag, value] if equals and flag in with_value else [word]
        return spelt + words[end:]

    def get_short_help_str(self, limit: int = 45) -> str:
        return (self.help or "").partition("\n")[0]

    def format_usage(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        formatter.write_usage(ctx.command_path, " ".join(self.collect_usage_pieces(ctx)), prefix="usage: ")

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Examples"):
            formatter.write("".join(f"  {PROGRAM} {example}\n" for example in self.examples))


class Program(Command, click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def _spelt_out(self, words: list[str], context: click.Context) -> list[str]:
        """The program's own flags may be shortened, as in `--vers`. Those of a command may not."""
        if not words:
            context.fail(f"a command must come first: {', '.join(self.commands)}")
        first = words[0]
        if first in self.commands:
            return words
        if not _is_flag(first):
            context.fail(f"unknown command {excerpt(first)}{near_miss(first, self.commands)}")
        for word in filter(_is_flag, words):
            if len(meant := [flag for flag in self.flags if flag.startswith(word)]) == 1:
                return meant
        raise click.UsageError(f"unrecognized arguments: {excerpt(first)}; a command must come first", context)


def command(*examples: str) -> Callable[[Callable[..., int]], Command]:
    """Declare a command. Its function gets the console and the options, and returns the exit code."""
    return lambda function: click.command(cls=Command, examples=examples)(click.pass_obj(function))


def usage_error(error: click.UsageError) -> InvalidInput:
    context = error.ctx
    if isinstance(error, click.MissingParameter) and error.param:
        cause = f"the following arguments are required: {_label(error.param)}"
    elif isinstance(error, click.BadParameter) and error.param:
        cause = f"argument {_label(error.param)}: {error.message}"
    elif isinstance(error, click.NoSuchOption):
        cause = (
            f"unknown argument {excerpt(error.option_name)}{near_miss(error.option_name, error.possibilities or ())}"
        )
    else:
        cause = error.format_message().rstrip(".")
    return InvalidInput(f"{cause} (see `{context.command_path if context else PROGRAM} --help`)")


def _label(parameter: click.Parameter) -> str:
    return "/".join(parameter.opts) if isinstance(parameter, click.Option) else parameter.human_readable_name.strip(".")


def _is_flag(word: str) -> bool:
    """A lone dash, a negative number and a phrase are values."""
    return word.startswith("-") and len(word) > 1 and not word[1:].replace(".", "", 1).isdecimal() and " " not in word
