"""One log reads alike from a topic, a file and a data frame, but for the stated differences."""

import json
import tempfile
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streambma.course.editions import EDITIONS
from streambma.course.predictors import Predictors
from streambma.errors import InputError
from streambma.inference.terms import Predictor
from streambma.ingest.columns.names import USUAL_NAMES
from streambma.ingest.events import values
from streambma.ingest.events.proposal import propose_mapping
from streambma.ingest.frames.log_frame import ColumnNames, Log
from streambma.ingest.tables.dataset import take_dataset
from streambma.ingest.tables.formats.read import read_table
from streambma.ingest.tables.roles import Columns, find_roles
from streambma.wire.rejection import RejectedError
from tests.fuzzing import SEEDED
from tests.ingest.events.events import answer_of, read

EDITION = EDITIONS[2]
LEVELS = ("false", "true", "7", "phone")
PREDICTORS = Predictors(
    Predictors.of(EDITION).history, (Predictor("hints"), Predictor("device", LEVELS)), EDITION
)
SUPPLIED = {"hints": {"field": "hints"}, "device": {"field": "device", "levels": LEVELS}}
NOON = 1_767_614_400_000  # 2026-01-05 12:00 UTC
# A sound answer. Its fields are in the order in which the three readers return their values.
USUAL = {
    "student_id": "s",
    "problem_id": "p",
    "skill_id": "k",
    "correct": True,
    "timestamp": NOON,
    "hints": 0.5,
    "device": "phone",
}
SCALARS = ["null", "boolean", "long", "double", "string"]
ANY = [*SCALARS, {"type": "array", "items": SCALARS}]
SCHEMA = {"type": "record", "name": "E", "fields": [{"name": name, "type": ANY} for name in USUAL]}
REFUSED = "refused"


def from_topic(row, pass_mark=None):
    more = {"responses": {"pass_mark": pass_mark}, "predictors": {"supplied": SUPPLIED}}
    (outcome,) = read(SCHEMA, [row], edition=2, **more)
    one = answer_of(outcome)
    return [one.student, one.problem, one.skill, one.correct, one.time, *one.supplied]


def from_file(row, pass_mark=None):
    columns = Columns(predictors=PREDICTORS, pass_mark=pass_mark, edition=EDITION)
    data = take_dataset(table_of([row]), columns)
    return first_of(data.attempts, data.answers)


def from_frame(row, pass_mark=None):
    log = Log({name: [value] for name, value in row.items()}, ColumnNames())
    return first_of(log.attempts(PREDICTORS), log.answers(pass_mark))


def table_of(rows):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log.jsonl")
        path.write_text("\n".join(map(json.dumps, rows)))
        return read_table(path)


def first_of(attempts, answers):
    columns = (attempts.students, attempts.problems, attempts.skills, answers, attempts.times)
    return [*(column[0] for column in columns), *attempts.supplied[0]]


def spelt(milliseconds, minutes):
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(milliseconds=milliseconds)
    if minutes is None:
        return moment.replace(tzinfo=None).isoformat(" ")
    return moment.astimezone(timezone(timedelta(minutes=minutes))).isoformat()


# Each of these gives a value, and what it means.
wholes = st.integers(-(2**53) + 1, 2**53 - 1)
ids = (
    st.text("kxé07", min_size=1, max_size=6).map(lambda text: (text, text))
    | st.integers(-(2**63), 2**63 - 1).map(lambda number: (number, str(number)))
    | wholes.map(lambda number: (float(number), str(number)))
)
skill_lists = st.lists(st.sampled_from(["a", "b", 7, None]), max_size=4).map(
    lambda items: (items, "~~".join(str(item) for item in items if item))
)
flags = st.sampled_from([False, True, 0, 1, 0.0, 1.0]).map(lambda flag: (flag, bool(flag)))
scores = st.floats(-100, 100).map(lambda score: (score, score >= 0.5))
moments = st.integers(5 * 10**12 // 4, 4 * 10**12)
zones = st.none() | st.integers(-720, 720)
times = moments.map(lambda ms: (ms, ms)) | st.builds(
    lambda ms, zone: (spelt(ms, zone), ms), moments, zones
)
numbers = (st.floats(-1e19, 1e19) | wholes | st.booleans()).map(lambda x: (x, float(x)))
levels = st.sampled_from([(False, 0), (True, 1), ("true", 1), (7, 2), (7.0, 2), ("phone", 3)])


@settings(SEEDED, max_examples=80)
@given(st.data(), st.sampled_from([None, 0.5]))
def test_a_value_means_the_same_in_a_topic_a_file_and_a_frame(data, pass_mark):
    # A score just below the mark passes too, which the tests of `passes` cover.
    marked = scores.filter(lambda pair: not 0.499 < pair[0] < 0.5)
    answers = flags if pass_mark is None else flags | marked
    kinds = (ids, ids, ids | skill_lists, answers, times, numbers, levels)
    cells, meanings = zip(*map(data.draw, kinds), strict=True)
    row = dict(zip(USUAL, cells, strict=True))
    for reader in (from_topic, from_file, from_frame):
        assert reader(row, pass_mark) == list(meanings), reader.__name__


@pytest.mark.parametrize(
    ("name", "value", "pass_mark", "in_topic", "in_file", "in_frame"),
    [
        ("student_id", 7.5, None, REFUSED, "7.5", REFUSED),
        ("skill_id", ["a"] * 33, None, REFUSED, "~~".join("a" * 33), "~~".join("a" * 33)),
        ("correct", "Yes", None, True, True, REFUSED),
        ("correct", "1,0", None, REFUSED, True, REFUSED),
        ("correct", "0.7", 0.5, True, True, REFUSED),
        ("correct", True, 5, True, False, False),
        ("correct", 1e20, 5, True, True, REFUSED),
        ("timestamp", NOON // 1000, None, NOON, NOON, NOON // 1000),
        ("timestamp", NOON * 1000, None, NOON, NOON, REFUSED),
        ("timestamp", 5, None, 5, 5000, 5),
        ("timestamp", str(NOON), None, NOON, NOON, REFUSED),
        ("timestamp", "5 Jan 2026 12:00", None, REFUSED, NOON, REFUSED),
        ("hints", "1.5", None, REFUSED, 1.5, REFUSED),
    ],
)
def test_the_released_differences_stay(name, value, pass_mark, in_topic, in_file, in_frame):
    def outcome(reader):
        try:
            return reader(USUAL | {name: value}, pass_mark)[list(USUAL).index(name)]
        except (InputError, RejectedError):
            return REFUSED

    assert list(map(outcome, (from_topic, from_file, from_frame))) == [in_topic, in_file, in_frame]


def test_an_integer_too_large_for_a_float_is_refused():
    with pytest.raises(RejectedError, match="must be within"):
        values.number(10**400, "hints", 0.0)
    with pytest.raises(RejectedError, match="must be a timestamp"):
        values.instant(10**400, "timestamp")
    for name in ("hints", "timestamp"):
        with pytest.raises(InputError, match=f"column '{name}'"):
            from_frame(USUAL | {name: 10**400})


ROLES = ("student", "problem", "skill", "correct", "time")
STYLES = st.sampled_from([str, str.upper, str.title, "data.{}".format])


@settings(SEEDED, max_examples=60)
@given(st.data())
def test_usual_names_get_the_same_roles_in_a_topic_a_file_and_a_frame(data):
    names = {
        role: data.draw(STYLES)(data.draw(st.sampled_from(USUAL_NAMES[role]))) for role in ROLES
    }
    order = data.draw(st.permutations(ROLES))
    cells = [
        {"student": "s", "problem": f"p{n}", "skill": "k", "correct": n, "time": spelt(NOON + n, 0)}
        for n in (0, 1)
    ]
    rows = [{names[role]: row[role] for role in order} for row in cells]
    assert propose_mapping(rows, expects_others=False).fields == names
    assert find_roles(table_of(rows), Columns(edition=EDITION)).taken == names
    frame = {name: [row[name] for row in rows] for name in rows[0]}
    found, _ = Log(frame, ColumnNames()).usual_names(Predictors.of(EDITION))
    assert found == ColumnNames(**names)
