"""HTML elements. A plain string is always escaped; only what these functions return counts as markup."""

import html
from collections.abc import Iterable, Sequence

from ddcbc_verify.outputs.wording import visible


class Markup(str):
    """Text that is HTML already."""


def joined(parts: Iterable[str]) -> Markup:
    return Markup("".join(part if isinstance(part, Markup) else html.escape(visible(part)) for part in parts))


def tag(name: str, *children: str, style: str = "") -> Markup:
    """`name` may carry attributes, and `style` is a CSS class. Neither is ever a user's text."""
    opening = f'{name} class="{style}"' if style else name
    ending = "" if name in ("b", "code", "small", "span", "td", "th") else "\n"
    return Markup(f"<{opening}>{joined(children)}</{name.split()[0]}>{ending}")


def section(title: str, *children: str) -> Markup:
    """Nothing, if there is nothing to put in it."""
    return tag("section", tag("h2", title), *children) if any(children) else Markup()


def bullets(lines: Sequence[str]) -> Markup:
    return tag("ul", *(tag("li", line) for line in lines)) if lines else Markup()


def facts(pairs: Iterable[tuple[str, str | None]], style: str = "facts") -> Markup:
    """A list of labelled values, without those that are missing."""
    rows = [tag("div", tag("dt", label), tag("dd", value)) for label, value in pairs if value]
    return tag("dl", *rows, style=style) if rows else Markup()


def table(headings: Sequence[str], rows: Iterable[Sequence[str]], style: str = "") -> Markup:
    head = tag("thead", tag("tr", *(tag("th", heading) for heading in headings)))
    body = tag("tbody", *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows))
    return tag("div", tag("table", head, body, style=style), style="scroll")


def folded(summary: str, content: Markup, *, if_long: bool) -> Markup:
    return tag("details", tag("summary", summary), content) if if_long else content
