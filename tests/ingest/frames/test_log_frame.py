"""Reading a log's columns."""

from datetime import UTC, date, datetime
from decimal import Decimal
from uuid import UUID

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from streambma import InputError, KnowledgeTracer
from streambma.inference.terms import Predictor
from streambma.ingest.events import values as service
from streambma.ingest.frames import checks
from streambma.ingest.frames.log_frame import read_column
from streambma.settings.sections import SuppliedSettings
from tests.library.logs import FEW, assert_same, log, results, trained

LOG = log(120)
LARGE = 2**60 + 1
NOON = 1_767_614_400_000  # 2026-01-05 12:00 UTC
ZONELESS = pd.Series(pd.to_datetime(["2026-01-05 12:00", None]))
ZONED = ZONELESS.dt.tz_localize("UTC").dt.tz_convert("Asia/Kolkata")


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        (np.array([7, -1]), ["7", "-1"]),
        (pd.Series([7, None]), ["7", ""]),
        (pd.Series([7, None], dtype="category"), ["7", ""]),
        (pd.Series([7, None], dtype="Float64"), ["7", ""]),
        (pd.Series([LARGE, None], dtype="Int64"), [str(LARGE), ""]),
        (pd.Series([LARGE, None], dtype="Int64").astype("category"), [str(LARGE), ""]),
        (pd.Series([LARGE, None], dtype="int64[pyarrow]"), [str(LARGE), ""]),
        (pd.Series(["007", None], dtype="string"), ["007", ""]),
        (pa.array([LARGE, None]), [str(LARGE), ""]),
        (pa.array([UUID(int=7).bytes], pa.uuid()), [str(UUID(int=7))]),
        (np.ma.masked_equal([7, 0], 0), ["7", ""]),
        ([UUID(int=7), np.int32(7), Decimal(7), "NA"], [str(UUID(int=7)), "7", "7", "NA"]),
    ],
)
def test_ids_have_one_spelling(column, expected):
    assert read_column(column, "ids", checks.identifier) == expected


@pytest.mark.parametrize(
    "column",
    [
        ZONELESS,
        ZONELESS.astype("datetime64[ns]").to_numpy(),
        list(ZONELESS.astype("datetime64[ns]").to_numpy()),
        ZONED,
        pd.DatetimeIndex(ZONED).as_unit("ns"),
        ZONED.astype(object),
        ZONED.astype("category"),
        ZONED.astype("timestamp[ns, tz=Asia/Kolkata][pyarrow]"),
        pa.array(ZONED),
        ["2026-01-05T13:00:00+01:00", ""],
        ["2026-01-05 12:00", None],
        pd.Series([NOON, None]),
        pd.Series([NOON, None], dtype="Int64"),
    ],
)
def test_times_become_milliseconds_in_utc(column):
    np.testing.assert_array_equal(read_column(column, "times", checks.instant), [NOON, np.nan])


def test_cells_mean_what_they_mean_to_the_service():
    for cell in (None, "", " a ", "7.0", 7, UUID(int=7), "a~~b", ["b", None, 7], []):
        assert checks.skills.convert(cell) == service.skills(cell, "skill", 256)
    moment = datetime(1969, 5, 1, 2, 3, 4, 5678)
    for cell in (0, 1.5, NOON, date(2026, 1, 5), moment, moment.replace(tzinfo=UTC), str(moment)):
        assert checks.instant.convert(cell) == service.instant(cell, "time")
    levels = ("false", "true", "7")
    in_frames = checks.supplied(Predictor("x", levels)).convert
    in_events = service.supplied_check(SuppliedSettings(levels=levels))
    for cell in (False, True, 7, 7.0, "7"):
        assert in_frames(cell) == in_events(cell, "x")


def as_polars(frame):
    return pytest.importorskip("polars").from_pandas(frame)


@pytest.mark.parametrize(
    "convert",
    [
        pa.Table.from_pandas,
        as_polars,
        lambda frame: frame.to_dict("list"),
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
        lambda frame: frame.astype("category"),
        lambda frame: frame.assign(correct=frame["correct"].astype(float)),
        lambda frame: frame.assign(skill_id=frame["skill_id"].str.split("~~")),
        lambda frame: pa.table(
            frame.assign(skill_id=frame["skill_id"].str.split("~~"))
        ).to_pandas(),
    ],
)
def test_every_form_of_a_log_gives_the_same_forecasts(convert):
    assert_same(KnowledgeTracer(**FEW).learn(convert(LOG)), KnowledgeTracer(**FEW).learn(LOG))


def test_columns_may_have_other_names_and_the_optional_ones_may_be_absent():
    roles = ("student", "problem", "skill", "correct", "time", "event_id")
    names = {role: role.upper() for role in roles}
    renamed = LOG.set_axis([*names.values(), "hints", "device"], axis=1)
    assert results(trained(renamed, **names)) == results(trained(LOG))
    bare = LOG.drop(columns=["skill_id", "timestamp", "event_id"])
    assert results(trained(bare)) == results(trained(LOG, skill=None, time=None, event_id=None))


@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [
        ("student_id", None, "has no value .* an id"),
        ("student_id", "", "an id"),
        ("student_id", 7.5, "has 7.5 .* a whole number"),
        ("student_id", float(LARGE), "has lost digits"),
        ("student_id", "\ud800", "valid Unicode"),
        ("problem_id", True, "a whole number"),
        ("problem_id", np.inf, "a whole number"),
        ("skill_id", ["a", ["b"]], "a whole number"),
        ("event_id", b"1", "a whole number"),
        ("correct", 0.5, "1 or 0"),
        ("correct", pd.NA, "has no value .* 1 or 0"),
        ("correct", "yes", "1 or 0"),
        ("timestamp", "05/01/2026", "ISO 8601"),
        ("timestamp", NOON * 1000, "milliseconds"),
        ("timestamp", np.timedelta64(5, "ns"), "a datetime"),
        ("hints", np.nan, "has no value .* a number"),
        ("hints", 1e20, "within"),
        ("hints", "many", "name its levels"),
        ("device", "watch", "one of its levels"),
        ("device", None, "has no value .* one of its levels"),
    ],
)
def test_a_bad_cell_is_named_and_nothing_is_learnt(column, cell, message):
    tracer = trained(LOG[:60])
    cells = LOG[column][60:].tolist()
    cells[40] = cell
    bad = LOG[60:].assign(**{column: pd.Series(cells, LOG.index[60:], object)})
    with pytest.raises(InputError, match=rf"column '{column}' .* row 40 \(index 100\)") as caught:
        tracer.learn(bad)
    assert caught.match(message)
    assert_same(tracer.learn(LOG[60:]), KnowledgeTracer(**FEW).learn(LOG)[60:])


@pytest.mark.parametrize(
    ("frame", "parameters", "message"),
    [
        (LOG.drop(columns="student_id"), {}, "no column 'student_id'"),
        (LOG.drop(columns="correct"), {}, "no column 'correct'"),
        (LOG.drop(columns="hints"), {}, "no column 'hints'"),
        (LOG, {"time": "tmie"}, "no column 'tmie'"),
        (pd.concat([LOG, LOG["skill_id"]], axis=1), {}, "two columns are named 'skill_id'"),
        (LOG.to_dict("list") | {"correct": [True]}, {}, "differ in length"),
        (LOG.iloc[0].to_dict(), {}, "must be a list of values"),
        (LOG.to_numpy(), {}, "not a ndarray"),
        (LOG.to_dict("records"), {}, "not a list"),
    ],
)
def test_a_frame_of_the_wrong_shape_is_refused(frame, parameters, message):
    with pytest.raises(InputError, match=message):
        trained(frame, **parameters)
