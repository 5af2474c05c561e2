"""The reference tables of topics.md, method.md, library.md and state.md, held to the code."""

import base64
import gzip
import json
import re

import pytest

from streambma import OnlineBMA
from streambma.course.editions import EDITIONS, FIRST, NEWEST, SECOND
from streambma.inference.options import Options
from streambma.ingest.bank.columns import BANK_NAMES
from streambma.kafka.topics import CONFIGS
from streambma.settings.topics import TOPIC_ROLES, TopicSettings
from streambma.store import keys
from streambma.wire.rejection import Reason
from tests.broker import wire
from tests.broker.rig import ROOT
from tests.docs.pages import DOCS, names, table
from tests.library.examples import arrays

TOPICS = DOCS / "reference/topics.md"
METHOD = DOCS / "how-it-works/method.md"
LIBRARY = DOCS / "reference/library.md"
STATE = DOCS / "reference/state.md"


def first_column(page, title):
    return names(*(row[0] for row in table(page, title)))


def test_every_topic_is_listed():
    assert first_column(TOPICS, "topic") == set(map(TopicSettings().name, TOPIC_ROLES))


def test_the_configurations_are_those_that_the_service_gives_its_topics():
    rows = table(TOPICS, "Creating the topics/topic")[:-1]
    listed = {role: names(configs) for roles, configs in rows for role in roles.split(", ")}
    assert listed == {
        role: set(map("=".join, configs.items())) for role, configs in CONFIGS.items()
    }


@pytest.mark.parametrize("role", wire.RECORDS)
def test_every_field_of_a_record_is_listed(role):
    schema = json.loads(wire.schema_path(role, NEWEST.number).read_bytes())
    described_once_for_all = {"status", "level"}
    fields = {field["name"] for field in schema["fields"]} - described_once_for_all
    assert first_column(TOPICS, f"{schema['name']}/field") == fields


@pytest.mark.parametrize("role", wire.RECORDS)
@pytest.mark.parametrize(("edition", "mark"), [(2, "²"), (3, "³")])
def test_the_fields_that_an_edition_adds_are_marked(role, edition, mark):
    former, own = (
        json.loads(wire.schema_path(role, e).read_bytes()) for e in (edition - 1, edition)
    )
    added = {f["name"] for f in own["fields"]} - {f["name"] for f in former["fields"]}
    rows = table(TOPICS, f"{own['name']}/field")
    assert names(*(row[0] for row in rows if mark in row[0])) == added


def test_every_edition_is_described():
    rows = table(DOCS / "reference/settings.md", "Editions/edition")
    assert {int(row[0]) for row in rows} == set(EDITIONS)


def test_every_column_of_a_bank_is_listed_with_names_that_it_can_have():
    rows = table(DOCS / "reference/files.md", "A bank/column")[:-1]
    usual = {own: set(others) for own, *others in BANK_NAMES.values()}
    assert [row[0].strip("`") for row in rows] == list(usual)
    assert [row for row in rows if not names(row[1]) <= usual[row[0].strip("`")]] == []


def test_every_reason_for_a_dead_letter_is_listed():
    assert first_column(DOCS / "operating/dead-letters.md", "reason") == set(Reason)


def test_every_history_predictor_is_listed():
    assert first_column(METHOD, "History predictors/name") == set(SECOND.history.terms)
    assert first_column(METHOD, "The history of edition 1/name") == set(FIRST.history.terms)


def test_every_public_part_of_a_posterior_and_a_model_is_listed():
    posterior = OnlineBMA().fit(*arrays()).posterior()
    unlisted = {"forecast", "level", "method"}
    for title, value in (("of a `Posterior`", posterior), ("of a `Model`", posterior.models[0])):
        public = {name for name in dir(value) if not name.startswith("_")}
        assert first_column(LIBRARY, title) == public - unlisted


@pytest.mark.parametrize("method", ["shared", "per-model", "offline"])
def test_the_parameters_that_need_a_new_fit_are_listed(method):
    cells = [cell for key, cell in table(LIBRARY, "with") if key in ("any method", f"`{method}`")]
    assert names(*cells) == {*Options(method).shaping(), "levels"}


def key_pattern(cell):
    """A key of state.md as a regular expression."""
    parts = {
        "…": rb".+",
        "name": rb"[^\xff]+",
        "estimator": rb"(e[0-9]+\.)?",
        "number": rb"[0-9]+\.",
    }
    parts |= dict.fromkeys(("prefix", "student", "skill", "problem"), rb"[^\xff]*\xff")
    words = (parts.get(word) or re.escape(word.strip("`").encode()) for word in cell.split())
    return re.compile(b"".join(words), re.S)


def test_the_keys_are_those_of_the_stored_changelogs():
    changelogs = ROOT.glob("tests/fixtures/state/format-*/shared/changelog.json.gz")
    pairs = (pair for path in changelogs for pair in json.loads(gzip.decompress(path.read_bytes())))
    stored = {base64.b64decode(key) for key, _ in pairs} | {keys.POSITION, keys.PURGE + b"r"}
    text = STATE.read_text(encoding="utf-8").split("\n| in edition 3 |")[1].split("\n\n")[0]
    own = [cell.strip() for line in text.splitlines()[2:] for cell in line.split("|")[1:4]]
    cells = [key for key, _ in table(STATE, "key")] + [f"`r` prefix {cell}" for cell in own if cell]
    matched = {cell: set(filter(key_pattern(cell).fullmatch, stored)) for cell in cells}
    assert set().union(*matched.values()) == stored
    assert [cell for cell in cells if not matched[cell]] == []
