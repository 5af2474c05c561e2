"""A bank is read alike from files of every format and from data frames."""

import json

import pandas as pd
import pyarrow as pa
import pytest

from streambma.errors import InputError
from streambma.inference.terms import Predictor
from streambma.ingest.frames import bank as frames
from streambma.ingest.frames.log_frame import ColumnNames
from streambma.ingest.tables import bank as tables
from streambma.ingest.tables.formats.read import read_table
from streambma.students.bank_entry import Entry

SUPPLIED = (Predictor("words"), Predictor("form", ("text", "picture")))
COLUMNS = {
    "problem_id": ["007", "b", "b", "é"],
    "skill_id": ["add~~carry", "sum", "add", None],
    "title": ['Say "two", twice', "Sums", None, "=1+1"],
    "difficulty": [1.5, None, 3, None],
    "active": [True, None, False, None],
    "revision": [1, 2.5, 2.5, None],
    "words": [12, None, None, 0],
    "form": ["picture", "text", None, None],
}
ENTRIES = {
    "007": Entry(
        "add~~carry", 'Say "two", twice', 1.5, True, "1", {"words": 12, "form": "picture"}
    ),
    "b": Entry("add~~sum", "Sums", 3.0, False, "2.5", {"form": "text"}),
    "é": Entry("", "=1+1", None, True, "", {"words": 0}),
}


@pytest.fixture
def read(tmp_path):
    def read(text, **more):
        (path := tmp_path / "bank.csv").write_text(text)
        return tables.read_bank(read_table(path), SUPPLIED, **more)

    return read


@pytest.mark.parametrize(
    "write",
    [
        lambda frame, path: frame.to_csv(path, index=False),
        lambda frame, path: frame.to_csv(
            path, index=False, sep=";", decimal=",", encoding="cp1252"
        ),
        lambda frame, path: frame.to_csv(path, index=False, sep="\t", encoding="utf-16"),
        lambda frame, path: frame.to_json(path, orient="records", lines=True),
        lambda frame, path: frame.to_parquet(path),
    ],
)
def test_every_format_gives_the_same_entries(write, tmp_path):
    write(pd.DataFrame(COLUMNS), tmp_path / "bank")
    assert tables.read_bank(read_table(tmp_path / "bank"), SUPPLIED)[0] == ENTRIES


@pytest.mark.parametrize("kind", [dict, pd.DataFrame, pa.table])
def test_every_kind_of_frame_gives_the_same_entries(kind):
    assert frames.read_bank(kind(COLUMNS), SUPPLIED) == (ENTRIES, [])


def test_usual_names_and_words_are_understood_and_other_columns_are_named(read):
    columns = {
        "ID": [17, 18],
        "Question": ["What is 1 + 1?", "And 9 + 9?"],
        "Name": ["Ones", "Nines"],
        "Skills": [["b", "a"], []],
        "Difficulty Level": ["Easy", "very hard"],
        "isActive": ["yes", "retired"],
        "Version": ["v1", "v2"],
    }
    expected = {
        "17": Entry("a~~b", "Ones", 2.0, True, "v1"),
        "18": Entry("", "Nines", 5.0, False, "v2"),
    }
    as_text = pd.DataFrame(columns | {"Skills": map(json.dumps, columns["Skills"])})
    for entries, notes in (read(as_text.to_csv(index=False)), frames.read_bank(columns)):
        assert entries == expected
        assert "the bank's column 'ID' is taken as its problem_id" in notes
        assert notes[-1].startswith("ignored in the bank: 'Question'. A bank's columns are")


def test_only_the_problem_is_needed_and_its_column_can_be_chosen(read):
    assert read("problem_id\na\nb\n") == ({"a": Entry(), "b": Entry()}, [])
    expected = {"a": Entry("x~~y")}
    named = {"problem": "card", "skill": "deck"}
    assert read("id,card,deck,deck\n1,a,y,x\n", named=named)[0] == expected
    names = ColumnNames(problem="card", skill="deck")
    assert frames.read_bank({"card": ["a"], "deck": ["y~~x"]}, names=names)[0] == expected


def test_a_table_of_several_courses_gives_only_the_one_that_is_asked_for(read):
    text = "course,problem_id\nalgebra,a\nlatin,b\n,c\n"
    entries, notes = read(text, course="algebra")
    assert (list(entries), notes) == (
        ["a", "c"],
        ["left out 1 of the bank's rows, of other courses"],
    )
    with pytest.raises(InputError, match=r"several courses, .* but not 'greek'"):
        read(text, course="greek")
    assert list(read("course,problem_id\nlast-term,a\n", course="greek")[0]) == ["a"]


def test_a_supplied_predictor_keeps_its_column_unless_that_has_one_of_our_own_names():
    supplied = [Predictor("topic", ("x",)), Predictor("difficulty")]
    entries, _ = frames.read_bank(
        {"problem_id": ["a"], "topic": ["x"], "difficulty": [2]}, supplied
    )
    assert entries == {"a": Entry(difficulty=2, values={"topic": "x", "difficulty": 2})}


@pytest.mark.parametrize(
    ("column", "cells"),
    [
        ("problem_id", ["a", ""]),
        ("difficulty", [1, "tricky"]),
        ("difficulty", ["easy", 2]),
        ("difficulty", [1, float("inf")]),
        ("active", [True, "maybe"]),
        ("active", [1, 2]),
        ("words", [3, "many"]),
        ("words", [3, 1e30]),
        ("form", ["text", "video"]),
        ("title", ["short", "x" * 2_001]),
    ],
)
def test_a_bad_cell_is_named_by_its_row(read, column, cells):
    columns = {"problem_id": ["a", "b"], "skill_id": ["s", "s"], column: cells}
    with pytest.raises(InputError, match=r"bank\.csv, line 3"):
        read(pd.DataFrame(columns).to_csv(index=False))
    with pytest.raises(InputError, match=r"row 1\b"):
        frames.read_bank(columns, SUPPLIED)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("problem_id,difficulty\na,1\nb,1\na,2\n", "line 4: the problem 'a' has the difficulty 2"),
        ("problem_id,active\na,1\na,0\n", "line 3: .* Only its skills may differ"),
        ("problem_id\na\n" + "b" * 11, "line 3: .* limits.identifier_length is 10"),
        ("problem_id,skill\na,b~~" + "c" * 11, "line 2: .* limits.identifier_length is 10"),
        ("problem_id,skill\n" + "".join(f"a,{n}\n" for n in range(33)), "33 skills"),
        ("code,skill\na,b\n", "no column 'problem_id'"),
        ("problem_id\n", "no rows"),
    ],
)
def test_rows_that_disagree_or_pass_the_services_limits_are_refused(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text, longest=10)
