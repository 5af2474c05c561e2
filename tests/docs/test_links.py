"""Whatever points into the manual, or out of it into the checkout, leads somewhere."""

import re
from urllib.parse import unquote, urlsplit

from tests.broker.rig import ROOT
from tests.docs.pages import DOCS, PAGES, anchors, links


def broken_links(page):
    for link in links(page):
        parts = urlsplit(link)
        if parts.scheme or parts.netloc:
            continue
        target = page.parent / unquote(parts.path) if parts.path else page
        has_headings = parts.fragment and target.suffix == ".md"
        if not target.exists() or (has_headings and unquote(parts.fragment) not in anchors(target)):
            yield link


def test_every_relative_link_leads_to_a_file_and_a_heading():
    assert [f"{page.name}: {link}" for page in PAGES for link in broken_links(page)] == []


def test_the_index_and_the_readme_lead_to_every_page():
    for index in (ROOT / "README.md", DOCS / "README.md"):
        reached = {(index.parent / urlsplit(link).path).resolve() for link in links(index)}
        assert {page.resolve() for page in DOCS.rglob("*.md") if page != index} - reached == set()


def test_a_missing_file_heading_or_picture_is_noticed(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "## 2. The `per-model` way\n\n"
        "[a](#2-the-per-model-way) [b](page.md#way) [c](https://example.org/x) `[d](code.md)`\n\n"
        '| e |\n|---|\n| [f](lost.md) ![g](lost.png) |\n\n<img src="gone.png">\n'
    )
    assert list(broken_links(page)) == ["page.md#way", "lost.md", "lost.png", "gone.png"]


def test_every_path_on_the_architecture_page_exists():
    paths = re.findall(r"`(\w+/[\w/.]*)`", (DOCS / "architecture.md").read_text(encoding="utf-8"))
    assert "learner/loop.py" in paths
    assert [path for path in paths if not (ROOT / "streambma" / path).exists()] == []


def test_every_page_that_the_code_or_a_deployment_file_names_exists():
    folders = ("streambma", "benchmarks", "deploy", "examples")
    sources = [path for folder in folders for path in (ROOT / folder).rglob("*")]
    named = {
        name
        for source in (*sources, ROOT / "docker-compose.yml")
        if source.suffix in (".py", ".yml", ".yaml", ".json")
        for name in re.findall(r"docs/([\w/-]+\.md)", source.read_text(encoding="utf-8"))
    }
    assert {"reference/topics.md", "operating/runbook.md"} <= named
    assert [name for name in named if not (DOCS / name).exists()] == []
