"""HTML in which every plain string is escaped, so that no user's text can become markup."""

import re
from collections.abc import Iterable
from html import escape

from streambma.text import printable


class Html(str):
    """Markup that is already safe. Any string operation on it gives plain text again."""


Content = str | Iterable["Content"]


def join(*parts: Content) -> Html:
    return Html("".join(map(_markup, parts)))


def tag(element: str, /, *content: Content, **attributes: object) -> Html:
    """`element` may name classes, as in "td.number". Attributes that are None are left out."""
    element, *classes = element.split(".")
    given = {"class": " ".join(classes) or None} | attributes
    written = "".join(
        f' {key.replace("_", "-")}="{escape(printable(str(value)))}"'
        for key, value in given.items()
        if value is not None
    )
    end = "" if element == "input" else f"</{element}>"
    return Html(f"<{element}{written}>{join(*content)}{end}")


def name(text: str) -> Html:
    """A user's name for something. `bdi` keeps right-to-left text from reordering the rest."""
    words = re.split(r"(?<=[^_]_)(?=[^_])", text)  # browsers do not break a line at underscores
    return tag("bdi", words[0], [(Html("<wbr>"), word) for word in words[1:]])


def listed(items: Iterable[Content], limit: int = 8) -> Html:
    """a, b and c."""
    parts = list(items)
    if len(parts) > limit + 1:
        parts = [*parts[:limit], f"{len(parts) - limit} more"]
    *most, last = parts
    return join(
        [(", " if at else "", part) for at, part in enumerate(most)], " and " * bool(most), last
    )


def panel(anchor: str, title: str, caption: Content, *body: Content) -> Html:
    return tag("section", tag("h2", title), tag("p.caption", caption), body, id=anchor)


def folded(summary: Content, *body: Content) -> Html:
    return tag("details", tag("summary", summary), body)


def percent(fraction: float) -> str:
    return f"{100 * fraction:.2f}%"


def _markup(part: Content) -> str:
    if isinstance(part, Html):
        return part
    return escape(printable(part)) if isinstance(part, str) else join(*part)
