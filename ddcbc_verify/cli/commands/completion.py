import click
from click.shell_completion import BashComplete, FishComplete, ZshComplete

from ddcbc_verify.cli.console import Console
from ddcbc_verify.cli.usage import COMPLETION_VARIABLE, PROGRAM, command
from ddcbc_verify.cli.values import one_of

_SHELLS = {"bash": BashComplete, "zsh": ZshComplete, "fish": FishComplete}


@command(
    "completion bash >> ~/.bashrc",
    "completion zsh >> ~/.zshrc",
    "completion fish > ~/.config/fish/completions/ddcbc-verify.fish",
)
@click.argument("shell", **one_of(_SHELLS))
def completion(console: Console, shell: str) -> int:
    """Print the script with which a shell completes commands."""
    program = click.get_current_context().find_root().command
    console.write(_SHELLS[shell](program, {}, PROGRAM, COMPLETION_VARIABLE).source().encode())
    return 0
