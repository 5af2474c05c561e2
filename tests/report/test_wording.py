import pytest
from hypothesis import given
from hypothesis import strategies as st

from streambma.report import wording
from streambma.report.html.charts import Axis


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0.0, "0"),
        (0.5, "0.500"),
        (-0.012345, "−0.0123"),
        (9.996, "10.0"),
        (12345.6, "12,346"),
        (2.5e9, "2.50e9"),
        (-3e-7, "−3.00e−7"),
    ],
)
def test_a_number_has_three_significant_digits(value, text):
    assert wording.number(value) == text


def test_an_odds_ratio_near_one_gets_the_digits_that_show_it():
    ends = {"median": 1.00042, "lower": 1.00031, "upper": 1.00053}
    assert wording.interval(ends, ratio=True) == ("1.0004", "1.0003 to 1.0005")


def test_an_odds_ratio_that_was_capped_is_not_shown_as_a_number():
    ends = {"median": 1.01e304, "lower": 1e200, "upper": 1.01e304}
    assert wording.interval(ends, ratio=True)[0] == "out of range"


def test_rounding_claims_no_certainty():
    assert [wording.pip(p) for p in (0.9999, 0.5, 0.0001)] == [">0.99", "0.50", "<0.01"]
    assert [wording.share(p) for p in (0.9999, 0.5, 0.0001)] == [">99%", "50%", "<1%"]


@given(st.floats(1e-9, 1e12), st.floats(1, 1e9))
def test_an_axis_holds_its_data_and_a_few_ticks(low, factor):
    for axis in (Axis.from_zero(low * factor, str), Axis.logarithmic(low, low * factor, str)):
        assert 1 <= len(axis.ticks) <= 7
        assert all(0 <= axis.place(v) <= 1 + 1e-9 for v in (low, low * factor, *axis.ticks))
