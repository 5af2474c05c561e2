"""The examples in the manual's fenced blocks, by the language that the fence names."""

import doctest
import re
import shlex

import click
import pytest

from streambma.cli import commands
from streambma.course.course import Course
from streambma.settings.loading import load_settings
from streambma.students.records import Overlay
from tests.docs.pages import PAGES, blocks

SHELL = ("console", "sh", "bash", "")


def each_page_with(*languages):
    pages = [page for page in PAGES if blocks(page, *languages)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@each_page_with("python", "pycon")
def test_python_runs_in_an_empty_folder_and_prints_what_is_shown(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = []
    for block in blocks(page, "python", "pycon"):
        # A plain program shows no output, so it need only run.
        program = doctest.Example(f"print('ran'); exec({block!r})", "ran...\n")
        examples += doctest.DocTestParser().get_examples(block) or [program]
    runner = doctest.DocTestRunner(
        verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    )
    assert runner.run(doctest.DocTest(examples, {}, page.name, None, None, None)).failed == 0


@each_page_with("toml")
def test_toml_is_settings_under_which_a_course_can_begin(page, tmp_path):
    for block in blocks(page, "toml"):
        (tmp_path / "streambma.toml").write_text(block, encoding="utf-8")
        settings = load_settings(tmp_path / "streambma.toml", {})
        assert settings.model_fields_set, block
        # Only now are the terms that [model] names held against the predictors.
        Course("default", settings.chosen_predictors, settings.model, Overlay())


def command_lines(block):
    """The words after `streambma`, up to any pipe, redirection or comment."""
    start = r"^\$ " if re.search(r"^\$ ", block, re.M) else "^"
    pattern = rf"{start}(?:\w+=\S+ )*(?:\.venv/bin/)?streambma ([^|>&;#\n]*)"
    return [shlex.split(line) for line in re.findall(pattern, block.replace("\\\n", ""), re.M)]


def unknown_words(words):
    command = commands
    while isinstance(command, click.Group) and words and not words[0].startswith("-"):
        if words[0] not in command.commands:
            return words[:1]
        command, words = command.commands[words[0]], words[1:]
    flags = {flag for one in command.params for flag in (*one.opts, *one.secondary_opts)}
    return [w for w in words if w.startswith("--") and w.split("=")[0] not in {*flags, "--help"}]


def test_every_command_and_flag_exists():
    lines = [words for p in PAGES for block in blocks(p, *SHELL) for words in command_lines(block)]
    assert ["analyze", "answers.csv"] in [words[:2] for words in lines]
    assert [
        (shlex.join(words), unknown_words(words)) for words in lines if unknown_words(words)
    ] == []


def test_a_misspelt_command_or_flag_is_noticed():
    block = "$ streambma dead-letters lst\nstreambma says so\n"
    block += "$ streambma rank \\\n --pupil 1 | jq --tab"
    assert list(map(unknown_words, command_lines(block))) == [["lst"], ["--pupil"]]
