"""Every way of saving one table gives the same values, and a broken file gives a short error."""

import gzip
import io
import json
import random
import subprocess
import sys
from datetime import UTC, datetime
from decimal import Decimal

import fastavro
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal

from streambma.errors import InputError, SettingsError
from streambma.ingest.tables.formats.read import ReadOptions, read_table
from streambma.ingest.tables.sheets.table import Kind

NAMES = ("student_id", "skill", "time", "score", "correct")
ROWS = [
    ("007", "Brüche", datetime(2024, 1, 2, 10, 30), 0.5, True),
    ("012", "Größe", datetime(2024, 1, 15), None, False),
    ("007", "Brüche", datetime(2024, 2, 3), 1.125, True),
]
RECORDS = [dict(zip(NAMES, row, strict=True)) for row in ROWS]
CSV = """\
student_id,skill,time,score,correct
007,Brüche,2024-01-02 10:30:00,0.5,1
012,Größe,2024-01-15,,0
007,Brüche,2024-02-03,1.125,1
"""
HEADER, BODY = CSV.split("\n", 1)
JSON_LINES = "".join(json.dumps(record, default=str) + "\n" for record in RECORDS)


def avro(records, **types):
    fields = [{"name": name, "type": kind} for name, kind in types.items()]
    buffer = io.BytesIO()
    fastavro.writer(buffer, {"type": "record", "name": "Row", "fields": fields}, records, "deflate")
    return buffer.getvalue()


def parquet(table):
    buffer = io.BytesIO()
    pq.write_table(table, buffer)
    return buffer.getvalue()


def xlsx(formats=(), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
        for cell, number_format in formats:
            page[cell].number_format = number_format
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


BINARY = {
    "gzip": gzip.compress(CSV.encode(), mtime=0),
    "parquet": parquet(pa.Table.from_pylist(RECORDS)),
    "xlsx": xlsx(Answers=[NAMES, *ROWS]),
    "avro": avro(
        [record | {"time": record["time"].replace(tzinfo=UTC)} for record in RECORDS],
        student_id="string",
        skill="string",
        time={"type": "long", "logicalType": "timestamp-millis"},
        score=["null", "double"],
        correct="boolean",
    ),
}
SAME = BINARY | {
    "clean": CSV,
    "tabs": CSV.replace(",", "\t"),
    "pipes": CSV.replace(",", "|"),
    "semicolons and decimal commas": CSV.replace(",", ";").replace(".", ","),
    "declared delimiter": "sep=;\n" + CSV.replace(",", ";"),
    "CRLF": CSV.replace("\n", "\r\n"),
    "CR": CSV.replace("\n", "\r"),
    "decomposed accents": CSV.replace("ü", "u\u0308"),
    "stray spaces": CSV.replace(",", " ,\xa0"),
    "spaces around quotes": CSV.replace("Größe", ' "Größe" '),
    "header spelling": " Student ID ,SKILL,Time,Score,Correct\n" + BODY,
    "title": "Answers, autumn term\n\n" + CSV,
    "padded title": "Answers,,,,\nExported:,2024-05-01,,,\n,,,,\n" + CSV,
    "units": f"{HEADER}\n,,(UTC),(points),\n{BODY}",
    "dashes for units": f"{HEADER}\n,,,-,-\n{BODY}",
    "empty rows": "\n" + CSV.replace("\n", "\n\n,,,,\n  \n"),
    "trailing delimiters": CSV.replace("\n", ",\n"),
    "trailing delimiters below the header": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "footer": CSV + "Total,,,1.625,2\n\nExported by the office\n",
    "joined files": CSV.replace("012", f"\ufeff{HEADER}\n012"),
    "protected zeros": CSV.replace("007", '="007"'),
    "protected footer": CSV + '=" Total",,,,\n',
    "words": CSV.replace(",1\n", ",Yes\n").replace(",,0", ",NA,NO"),
    "json lines": JSON_LINES,
    "json lines in utf-16": JSON_LINES.encode("utf-16"),
    "json array": json.dumps(RECORDS, default=str, indent=2),
    "xlsx with cover and title": xlsx(Cover=[["Read me"]], Data=[["Answers"], [], NAMES, *ROWS]),
    **{
        name: CSV.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "answers.dat"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, ReadOptions(**options))

    return read


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_same_values(read, form):
    table = read(SAME[form])
    assert (len(table), len(table.names)) == (3, 5)
    assert table.text("student_id") == ["007", "012", "007"]
    assert table.text("skill") == ["Brüche", "Größe", "Brüche"]
    assert table.times("time") == [1704191400000, 1705276800000, 1706918400000]
    assert_array_equal(table.numbers("score"), [0.5, float("nan"), 1.125])
    assert table.answers("correct").tolist() == [1, 0, 1]
    assert [table.kind(name).name for name in NAMES] == ["TEXT", "TEXT", "TIME", *["NUMBER"] * 2]


@pytest.mark.parametrize(
    ("form", "note"),
    [
        ("title", "The header is line 3; the title 'Answers' is skipped."),
        ("cp1252", "Windows-1252"),
        ("units", "line 2"),
        ("footer", "'Total' at line 5"),
        ("joined files", "the first at line 3"),
    ],
)
def test_guesses_and_skipped_rows_are_noted(read, form, note):
    assert note in " ".join(read(SAME[form]).notes)


@pytest.mark.parametrize(
    "content",
    [
        "```csv\na,b\n1,2\n3,4\n```\n",
        "~~~\r\na\tb\r\n1\t2\r\n3\t4\r\n~~~",
        '```json\n{"a": 1, "b": 2}\n{"a": 3, "b": 4}\n```',
        "```\n| a | b |\n|:--|--:|\n| 1 | 2 |\n| 3 | 4 |\n```",
        "Here is the table:\n\n```\na,b\n1,2\n3,4\n```\n\nSay if you need more.\n",
    ],
)
def test_a_markdown_fence_is_skipped_and_named(read, content):
    table = read(content)
    assert {name: table.text(name) for name in table.names} == {"a": ["1", "3"], "b": ["2", "4"]}
    assert "Markdown code fence" in table.notes[0]


def test_a_fence_within_a_cell_stays_and_lines_keep_their_numbers(read):
    table = read('```\na,b\n1,"x\n```\ny\n```\nz"\n2,w\n```')
    assert table.text("b") == ["x\n```\ny\n```\nz", "w"]
    assert table.where(1) == "line 8"


def test_a_clean_file_has_no_notes(read):
    assert read(CSV).notes == []


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("\n \n", "is empty"),
        ("a,b\n", "no rows of data"),
        ("[]", "no rows of data"),
        ("1,2\n3,4\n", "line 1: values stand where the header should be"),
        ("x\n1,5\n2,5\n", "line 2: values stand"),
        ("a,b,c\n1,2,3\n4,5\n6,7,8\n", "line 3: column 'c' is missing"),
        ("a,b,c\n1,2,3\n4", "line 3: column 'b' is missing"),
        ("a,b\n1,2\n3,4,5\n6,7\n", "line 3: '5' lies beyond"),
        ("a,b\nx,y\nx,y,z\nx,y\n", "line 3: 'z' lies beyond"),
        ("a,b\n1,5,1\n2,5,0\n7,5,0\n", "line 2: '1' lies beyond"),
        ('a,b\n1,"x\n2,y\n', "line 2: a quoted value is not closed"),
        ("a,b\nü,1\n".encode() + b"\xfc,2\n", "line 3: the text is not valid UTF-8"),
        (CSV.encode("utf-16")[:-1], "line 4: the text is not valid utf-16"),
        (random.Random(1).randbytes(500), "not a table"),
        ("a,b\n1,2\n3,\0 4\n5,6\n", "line 3: the text holds a NUL byte"),
        (CSV + "\0" * 500, "holds a NUL byte"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "old .xls"),
        ("<html><table>", "HTML"),
        ('{"a": 1}\n{"a": \n', "line 2: the record is not valid JSON"),
        ('# export\n{"a": 1}\n', "line 1: the record is not valid JSON"),
        ('{"a": 1}\n\n[1]\n', "line 3: a record with named fields"),
        ('{"a": 1, "a": 2}', "line 1: the field 'a' occurs twice"),
        ('{"a.b": 1, "a": {"b": 2}}', "line 1: the field 'a.b' occurs twice"),
    ],
    ids=lambda value: ascii(value)[:30],
)
def test_an_unusable_file_is_refused_with_its_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_folder_and_a_missing_file_are_refused(tmp_path):
    with pytest.raises(InputError, match="is a folder"):
        read_table(tmp_path)
    with pytest.raises(InputError, match=r"none\.csv cannot be read"):
        read_table(tmp_path / "none.csv")


@pytest.mark.parametrize("form", BINARY)
def test_a_cut_off_file_is_refused(read, form):
    with pytest.raises(InputError, match=r"cut.off"):
        read(BINARY[form][:-25])


@pytest.mark.parametrize("form", [*BINARY, "padded title", "json array", "utf-16"])
def test_damage_raises_nothing_but_input_errors(read, form):
    rng = random.Random(0)
    for _ in range(30):
        data = bytearray(SAME[form].encode() if isinstance(SAME[form], str) else SAME[form])
        data[rng.randrange(len(data))] = rng.randrange(256)
        try:
            table = read(bytes(data))
        except InputError:
            continue
        assert all(len(table.text(name)) == len(table) for name in table.names)


def test_places_count_titles_empty_rows_and_line_breaks(read):
    table = read('Title\n\na,b\n1,"x\ny"\n\n2,z\n')
    assert [table.where(0), table.where(1)] == ["line 4", "line 7"]
    assert read(xlsx(Data=[[], ["a", "b"], [], [1, 2]])).where(0) == "row 4"
    assert read('\n{"a": 1}\n\n{"a": 2}').where(1) == "line 4"


@pytest.mark.parametrize("header", ['"","x","y"', '"x","y"', "Unnamed: 0,x,y"])
def test_the_index_of_r_or_pandas_is_a_row_id(read, header):
    table = read(header + '\n"1",5,0\n"2",6,1\n"3",7,1\n')
    assert table.kind(table.names[0]) is Kind.ROW_ID
    assert table.numbers("x").tolist() == [5, 6, 7]


def test_years_may_be_headers(read):
    assert read("Marks\nname,2023,2024\nAnn,1,2\nBo,3,4\n").names == ("name", "2023", "2024")


def test_a_first_row_with_gaps_is_data(read):
    assert read("a,b,c\nx,NA,NA\ny,1,2\nz,3,4\n").text("a") == ["x", "y", "z"]


def test_options_overrule_detection(read):
    table = read("имя x\nЯн 1,234\n".encode("cp1251"), encoding="cp1251", delimiter=" ")
    assert table.text("имя") == ["Ян"]
    assert read("a,b\tc\n1,2\t3\n", delimiter="tab").names == ("a,b", "c")


@pytest.mark.parametrize(
    "options",
    [{"encoding": "hex"}, {"delimiter": ";;"}, {"decimal": ";"}, {"date_order": "ymd"}],
    ids=str,
)
def test_a_bad_option_names_its_flag(options):
    with pytest.raises(SettingsError, match="--" + next(iter(options)).replace("_", "-")):
        ReadOptions(**options)


def test_the_sheet_is_chosen_by_name_or_number(read):
    book = xlsx(Autumn=[["a", "b"], [1, 2]], Spring=[["a", "b"], [3, 4]])
    assert "'Autumn' is read, and not 'Spring'" in read(book).notes[0]
    assert read(book, sheet="spring").text("a") == read(book, sheet="2").text("a") == ["3"]
    with pytest.raises(InputError, match="'Autumn', 'Spring'"):
        read(book, sheet="Summer")


def test_a_workbook_shows_padded_identifiers_and_typed_fractions(read):
    table = read(xlsx([("A2", "000")], Data=[["id", "x"], [7, 1.234], [8.0, "2,5"]]))
    assert table.text("id") == ["007", "8"]
    assert table.numbers("x").tolist() == [1.234, 2.5]


@pytest.mark.parametrize("form", ["json", "avro", "struct", "map"])
def test_nested_fields_get_dotted_names(read, form):
    records = [{"id": 7.0, "predictors": {"hints": 2.5}}, {"id": 8.0, "predictors": None}]
    mapped = pa.schema({"id": pa.float64(), "predictors": pa.map_(pa.string(), pa.float64())})
    content = {
        "json": "\n".join(map(json.dumps, records)),
        "avro": avro(
            records, id="double", predictors=["null", {"type": "map", "values": "double"}]
        ),
        "struct": parquet(pa.Table.from_pylist(records)),
        "map": parquet(pa.Table.from_pylist(records, mapped)),
    }
    table = read(content[form])
    assert table.names == ("id", "predictors.hints")
    assert table.text("id") == ["7", "8"]
    assert_array_equal(table.numbers("predictors.hints"), [2.5, float("nan")])


def test_a_field_that_comes_and_goes_keeps_its_rows(read):
    records = [{"a": row} | ({"b": row} if row in (300, 900) else {}) for row in range(1200)]
    values = read("\n".join(map(json.dumps, records))).text("b")
    assert {row: value for row, value in enumerate(values) if value} == {300: "300", 900: "900"}
    assert len(values) == 1200


def test_parquet_keeps_instants_long_identifiers_and_decimals(read):
    columns = {
        "time": pa.array([1704191400123456789], pa.timestamp("ns", "Asia/Tokyo")),
        "id": [2**62 + 1],
        "x": [Decimal("1.250")],
        "level": pa.array(["a"]).dictionary_encode(),
    }
    table = read(parquet(pa.table(columns)))
    assert table.times("time") == [1704191400123]
    assert table.text("id") == [str(2**62 + 1)]
    assert table.numbers("x").tolist() == [1.25]
    assert table.text("level") == ["a"]


def test_a_pipe_is_read_outside_utc_and_without_heavy_imports():
    script = (
        "import pathlib, sys; from streambma.ingest.tables.formats.read import read_table;"
        "print(read_table(pathlib.Path('/dev/stdin')).times('time')[0],"
        "*{'pyarrow', 'openpyxl', 'fastavro', 'pandas'} & set(sys.modules))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script],
        input=CSV.encode(),
        capture_output=True,
        env={"TZ": "JST-9"},
        check=True,
    )
    assert done.stdout.split() == [b"1704191400000"]
