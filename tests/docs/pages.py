"""The manual's pages, parsed as GitHub would."""

import re
import shlex
from collections import Counter
from functools import cache
from itertools import pairwise

from markdown_it import MarkdownIt

from tests.broker.rig import ROOT

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]


@cache
def _tokens(page):
    return MarkdownIt().enable("table").parse(page.read_text(encoding="utf-8"))


def blocks(page, *languages):
    """The text of each fenced block in one of these languages."""
    return [t.content for t in _tokens(page) if t.type == "fence" and t.info in languages]


def steps(page):
    """The arguments of each `streambma` command in the page's sessions, and its output."""
    typed = (step for block in blocks(page, "console") for step in block.split("$ ")[1:])
    found = (step.split("\n", 1) for step in typed if step.startswith("streambma "))
    return [(shlex.split(line)[1:], output) for line, output in found]


def links(page):
    """The target of each link and picture."""
    for token in _tokens(page):
        for part in (token, *(token.children or ())):
            if part.type in ("link_open", "image"):
                yield part.attrs.get("href") or part.attrs["src"]
            elif part.type in ("html_block", "html_inline"):
                yield from re.findall(r'(?:href|src)="([^"]+)"', part.content)


def anchors(page):
    seen = Counter()
    for token, inline in pairwise(_tokens(page)):
        if token.type == "heading_open":
            text = "".join(part.content for part in inline.children)
            slug = re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-")
            yield f"{slug}-{seen[slug]}" if seen[slug] else slug
            seen[slug] += 1


def table(page, title):
    """The rows below the header of the table whose first column has this title.

    A title of the form "Heading/title" looks only under that heading.
    """
    heading, _, title = title.rpartition("/")
    text = page.read_text(encoding="utf-8")
    if heading:
        text = re.split(rf"^#+ {heading}\n", text, flags=re.M)[1]
    lines = text.split(f"\n| {title} |", 1)[1].split("\n\n")[0].splitlines()[2:]
    return [line.strip("| ").split(" | ") for line in lines]


def names(*cells):
    """The names set as code, without any arguments."""
    return {name.split("(")[0] for cell in cells for name in re.findall(r"`([^`]+)`", cell)}
