"""Columns are found, judged and converted, and a doubtful cell is named."""

import csv
from math import inf, nan

import pytest
from numpy.testing import assert_array_equal

from streambma.errors import InputError
from streambma.ingest.tables.formats.read import ReadOptions, read_table
from streambma.ingest.tables.sheets.table import Kind

JANUARY_31 = 1706659200000
HOUR = 3_600_000


@pytest.fixture
def table_of(tmp_path):
    def table_of(cells, header="x", other=("k", "k"), delimiter=",", **options):
        path = tmp_path / "t.csv"
        with path.open("w", encoding="utf-8", newline="") as file:
            rows = [(other[0], header), *((other[1], cell) for cell in cells)]
            csv.writer(file, delimiter=delimiter).writerows(rows)
        return read_table(path, ReadOptions(**options))

    return table_of


def test_a_header_is_found_in_any_spelling(table_of):
    table = table_of([1], " Student  ID ")
    assert table.find("student_id") == table.find("studentId") == "Student ID"
    assert table.find("student") is None


def test_an_exact_header_wins_and_a_tie_is_refused(table_of):
    table = table_of([1], "Score", other=("score", 2))
    assert table.numbers("Score").tolist() == [1]
    assert table.notes == ["'score' and 'Score' are taken as different columns."]
    with pytest.raises(InputError, match="'score' or 'Score'"):
        table.find("SCORE")


def test_a_missing_column_names_the_nearest(table_of):
    with pytest.raises(InputError, match=r"mean 'corect'\? Its columns are 'k', 'corect'"):
        table_of([1], "corect").require("correct")


def test_a_repeated_header_keeps_both_columns(table_of):
    table = table_of([1], other=("x", 2))
    assert {name: table.text(name) for name in table.names} == {"x": ["2"], "x (2)": ["1"]}
    assert "repeated" in table.notes[0]


@pytest.mark.parametrize(
    ("header", "cells", "kind"),
    [
        ("x", range(1, 7), Kind.NUMBER),
        ("paid", range(1, 7), Kind.NUMBER),
        ("x", [1.5, 2, "3..5", 4], Kind.NUMBER),
        ("x", [*range(30), *["absent"] * 60], Kind.NUMBER),
        ("x", [f"{n} min" for n in range(30)], Kind.NUMBER),
        ("x", ["yes", "No", "NA"], Kind.NUMBER),
        ("x", ["Y", "N", "Y"], Kind.NUMBER),
        ("x", [*["yes", "no"] * 20, "yse"], Kind.NUMBER),
        ("time", [12, 45000, 3], Kind.NUMBER),
        ("x", [1.7e9, 1.8e9], Kind.NUMBER),
        ("x", ["yes", "no", "maybe"] * 2, Kind.TEXT),
        ("x", ["f", "f", "m"], Kind.TEXT),
        ("x", [*["right"] * 30, "left"], Kind.TEXT),
        ("x", ["007", "120", "007"], Kind.TEXT),
        ("x", ["ann", "bo", "cy", "di"], Kind.ROW_ID),
        ("ID", range(1, 7), Kind.ROW_ID),
        ("row_number", range(1, 7), Kind.ROW_ID),
        ("answerId", [90, 14, 55], Kind.ROW_ID),
        ("x", ["01/02/2024", "03/04/2024", "soon"], Kind.TIME),
        ("x", ["10:30", "11:45", "12:00"], Kind.TIME),
        ("timestamp", [1704191400, 1704191401], Kind.TIME),
        ("date", [45293.5, 45294], Kind.TIME),
        ("x", ["", "NA"], Kind.EMPTY),
    ],
)
def test_the_kind_follows_from_header_and_cells(table_of, header, cells, kind):
    assert table_of(cells, header).kind(header) is kind


def test_text_keeps_words_that_only_look_missing(table_of):
    cells = ["007", " a ", "NA", "", "none", "Nan"]
    assert table_of(cells).text("x") == ["007", "a", None, None, "none", "Nan"]


def test_identifiers_saved_as_floats_lose_their_point(table_of):
    assert table_of(["7.0", "", "10.0"]).text("x") == ["7", None, "10"]
    assert table_of(["7.0", "7.1"]).text("x") == ["7.0", "7.1"]


@pytest.mark.parametrize(
    ("cells", "note"), [(["Boy", "boy"], "'Boy' and 'boy'"), (["1.23457E+15"], "rounded")]
)
def test_doubtful_text_is_noted(table_of, cells, note):
    table = table_of(cells)
    assert table.text("x") == cells
    assert note in table.notes[0]


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["1.234", "-2e3", ".5"], [1.234, -2000, 0.5]),
        (["1,234", "0,5"], [1.234, 0.5]),
        (["1,234", "0.5"], [1234, 0.5]),
        (["1.234", "1.234,5"], [1234, 1234.5]),
        (["1\xa0234,5", "−3"], [1234.5, -3]),
        (["1'234.5", "12,34,567"], [1234.5, 1234567]),
        (["50%", "12.5 %"], [0.5, 0.125]),
        (["NA", "-", "None", "", "Inf", "-infinity"], [nan, nan, nan, nan, inf, -inf]),
        (["TRUE", "no", "1"], [1, 0, 1]),
        (["y"], [1]),
    ],
)
def test_numbers_are_read_in_any_spelling(table_of, cells, numbers):
    assert_array_equal(table_of(cells).numbers("x"), numbers)


@pytest.mark.parametrize("cell", ["1_000", "1.2.3", "#DIV/0!", "no", "2,5", "$4"])
def test_a_stray_cell_among_numbers_is_named(table_of, cell):
    with pytest.raises(InputError, match=r"t\.csv, line 4, column 'x'") as caught:
        table_of([1.5, 2.5, cell, 3.5]).numbers("x")
    assert repr(cell) in str(caught.value)


@pytest.mark.parametrize(("cell", "delimiter"), [("1,234", ","), ("1,234", ";"), ("1.234", ";")])
def test_a_doubtful_mark_needs_an_option_or_another_column(table_of, cell, delimiter):
    with pytest.raises(InputError, match=r"line 3, column 'x'.*--decimal"):
        table_of([5, cell], delimiter=delimiter).numbers("x")
    mark = cell[1]
    assert table_of([cell], delimiter=delimiter, decimal=mark).numbers("x") == 1.234
    assert table_of([cell], other=("y", f"0{mark}5"), delimiter=delimiter).numbers("x") == 1.234


def test_answers_are_read_in_any_spelling(table_of):
    right = ["1", "1.0", "1,0", "TRUE", "Yes", "y", "T", "Correct", "right", "WAHR"]
    wrong = ["0", "0.0", "0,0", "false", "NO", "n", "F", "incorrect", "Wrong", "FALSCH"]
    answers = table_of([*right, *wrong, "NA"]).answers("x")
    assert_array_equal(answers, [1] * 10 + [0] * 10 + [nan])


@pytest.mark.parametrize("cell", ["0.5", "2", "-1", "maybe"])
def test_any_other_answer_is_named(table_of, cell):
    with pytest.raises(InputError, match=f"line 3, column 'x': '{cell}' is not an answer"):
        table_of([1, cell, 0]).answers("x")


@pytest.mark.parametrize(
    "cell",
    [
        "2024-01-31T14:30:00Z",
        "2024-01-31 14:30",
        "2024-01-31T15:30:00.000+01:00",
        "2024-01-31 14:30:00 UTC",
        "2024/1/31 14:30",
        "31.01.2024 14:30:00",
        "1/31/24 2:30 PM",
        "31-Jan-2024 14:30",
        "January 31st, 2024 at 2:30 p.m.",
        "Wed, 31 Jan 2024 09:30:00 -0500",
        "20240131143000",
        "1706711400",
        "1706711400.0",
        "1706711400000",
        "1706711400000000",
        "1706711400000000000",
        "45322.604166666664",
    ],
)
def test_times_are_read_in_any_spelling(table_of, cell):
    assert table_of([cell, ""]).times("x") == [JANUARY_31 + 14.5 * HOUR, None]


def test_twelve_am_is_midnight(table_of):
    times = table_of(["1/31/2024 12:00 AM", "1/31/2024 12:00 PM"]).times("x")
    assert times == [JANUARY_31, JANUARY_31 + 12 * HOUR]


def test_a_doubtful_date_needs_an_option_or_another_row(table_of):
    with pytest.raises(InputError, match=r"line 3, column 'x': '01/02/2024'.*--date-order"):
        table_of(["01/01/2024", "01/02/2024"]).times("x")
    february_1 = JANUARY_31 + 24 * HOUR
    assert table_of(["01/02/2024", "31/01/2024"]).times("x") == [february_1, JANUARY_31]
    assert table_of(["02/01/2024"], date_order="mdy").times("x") == [february_1]


@pytest.mark.parametrize(
    "cell", ["01/31/2024", "2024-02-30", "14:30", "2024-01-31 14:30 CST", "inf", "1e300", "soon"]
)
def test_a_cell_that_is_no_time_is_named(table_of, cell):
    with pytest.raises(InputError, match="line 3, column 'x'"):
        table_of(["31/01/2024", cell]).times("x")
