"""Where output goes: answers to standard output; progress and refusals to standard error."""

import os
import re
import sys
from pathlib import Path
from typing import TextIO

from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.core.result import Result
from ddcbc_verify.outputs import json_lines, terminal
from ddcbc_verify.outputs.wording import visible

MAX_WIDTH = 120

# GitHub Actions obeys a line of output that starts with "::", and a name may start so.
_RUNNER_COMMAND = re.compile(r"^ *:(?=:)", re.MULTILINE)


class Console:
    def __init__(self, *, as_json: bool) -> None:
        self.as_json = as_json
        self.quiet = False
        self._status_width = 0

    def show(self, result: Result, file: Path | None = None, *, refusal: bool = False) -> None:
        if self.as_json:
            self.write(json_lines.render(result, file) + "\n")
        else:
            stream = sys.stderr if refusal or result.verdict in ("invalid", "error") else sys.stdout
            self.write(terminal.render(result, style_of(stream)) + "\n", stream)

    def say(self, text: str, stream: TextIO | None = None) -> None:
        """Our own lines, which may quote a user's text."""
        style = style_of(stream or sys.stdout)
        self.write("".join(style.encodable(visible(line)) + "\n" for line in text.rstrip("\n").split("\n")), stream)

    def note(self, text: str) -> None:
        """A remark that must stay out of piped output."""
        self.say(visible(text), sys.stderr)

    def progress(self, text: str) -> None:
        """One line that keeps changing on a terminal, and a line each time elsewhere."""
        if self.quiet:
            return
        style = style_of(sys.stderr)
        if style.width is None:
            self.note(text)
        else:
            line = style.encodable(visible(text))[: style.width - 1]
            self.write(line, sys.stderr)
            self._status_width = len(line)

    def ask(self, prompt: str) -> str:
        """A passphrase, or nothing where no one is there to type it."""
        if not (sys.stdin and sys.stdin.isatty()):
            return ""
        import getpass

        try:
            return getpass.getpass(visible(prompt))
        except EOFError:
            return ""

    def write(self, content: str | bytes, stream: TextIO | None = None) -> None:
        if self._status_width:
            _emit(f"\r{' ' * self._status_width}\r", sys.stderr)
            self._status_width = 0
        _emit(content, stream or sys.stdout)


def style_of(stream: TextIO | None) -> terminal.Style:
    encoding = getattr(stream, "encoding", None) or "utf-8"
    if stream is None or not stream.isatty():
        return terminal.Style(encoding=encoding)
    try:
        width = os.get_terminal_size(stream.fileno()).columns or MAX_WIDTH
    except OSError:
        width = MAX_WIDTH
    colour = not os.environ.get("NO_COLOR") and os.environ.get("TERM", "dumb") != "dumb"
    return terminal.Style(colour, min(width, MAX_WIDTH), encoding)


def _emit(content: str | bytes, stream: TextIO | None) -> None:
    """A reader that has gone, as in `| head`, stops neither the work nor its exit code."""
    if stream is None:
        return
    try:
        if isinstance(content, str):
            stream.write(_RUNNER_COMMAND.sub(r"\g<0>\\", content))
        elif hasattr(stream, "buffer"):
            stream.buffer.write(content)
        else:
            stream.write(content.decode())
        stream.flush()
    except OSError as error:
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        if stream is sys.stdout and not isinstance(error, BrokenPipeError):
            raise InvalidInput(f"standard output cannot be written ({error.strerror})") from None
