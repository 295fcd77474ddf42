"""Results as a Markdown table, for a job summary or a comment on a change."""

import re
from collections.abc import Sequence

from ddcbc_verify.core.result import Result
from ddcbc_verify.outputs.wording import SUMMARY_HEADINGS, reading, shared_notices, summary_row, tally, visible

_ENTITIES = {"<": "&lt;", ">": "&gt;", "&": "&amp;"}
# Markup, and what starts a link, a mention, an emoji or mathematics. `_` inside a word is inert.
_ACTIVE = re.compile(
    r"[\\`*\[\]|~$#@!<>&]|_(?![^\W_])|(?<![^\W_])_|:(?=\S)|(?<=www)\.|^[-+]|(?<=\d)[.)](?=\s)", re.IGNORECASE
)


def render(results: Sequence[Result], command: str) -> str:
    rows = [SUMMARY_HEADINGS, ("---",) * len(SUMMARY_HEADINGS), *(map(_escaped, summary_row(r)) for r in results)]
    advice = [f"{result.name}: {text}" for result in results for text in result.advice]
    read = [f"{result.name}: read {text}." for result in results if (text := reading(result))]
    blocks = [
        f"### ddcbc-verify {command}: {tally(results)}",
        "\n".join(f"| {' | '.join(row)} |" for row in rows),
        "\n".join(f"- {_escaped(text)}" for text in (*advice, *shared_notices(results), *read)),
    ]
    return "\n\n".join(filter(None, blocks)) + "\n"


def _escaped(text: str) -> str:
    return _ACTIVE.sub(lambda match: _ENTITIES.get(match[0], f"\\{match[0]}"), visible(text).strip())
