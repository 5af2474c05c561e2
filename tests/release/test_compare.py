"""The comparison notices each kind of change, and names it."""

import copy
import math

import pytest

from tests.release.compare import MASTERY, Comparison
from tests.release.openapi import breaking_changes
from tests.release.recorded import V0_1, V0_2
from tests.release.tolerances import ROUNDING


@pytest.fixture
def released():
    return V0_1.recorded("analyses")["log-offline"]


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (
            lambda r: r["pips"].update(streak=r["pips"]["streak"] + 2 * ROUNDING),
            "PIPs moved",
        ),
        (lambda r: r["evaluation"].update(auc=math.nan), "AUC moved by inf"),
        (lambda r: r["models"][0]["coefficients"][0].update(median=99.0), "coefficients moved"),
        (lambda r: r["models"].reverse(), "order of models was"),
        (lambda r: r["pips"].update(luck=0.5), "pips has gained ['luck']"),
        (lambda r: r.pop("level"), "has lost ['level']"),
        (lambda r: r.update(n=float(r["n"])), "n was 1500 and is 1500.0"),
        (lambda r: r["trace"].pop(), "trace was"),
        (lambda r: r["warnings"].append("new"), "warnings was"),
    ],
)
def test_a_change_gives_one_failure(released, change, expected):
    found = copy.deepcopy(released)
    change(found)
    (failure,) = Comparison(V0_1).add("case", found, released).failures()
    assert expected in failure


def test_a_record_may_gain_fields(released):
    found = copy.deepcopy(released)
    model = found["models"][0]
    for record in (found, found["evaluation"], found["trace"][0], model, model["coefficients"][0]):
        record["added"] = 1
    assert Comparison(V0_1).add("case", found, released).failures() == []


def test_a_loose_tolerance_holds_only_for_its_own_case():
    released = V0_1.recorded("public")["birthwt-offline"]
    found = copy.deepcopy(released)
    found["evaluation"]["auc"] += 0.01
    assert Comparison(V0_1).add("birthwt-offline", found, released).failures() == []
    both = Comparison(V0_1).add("birthwt-offline", found, released)
    found["evaluation"]["auc"] = released["evaluation"]["auc"] + 1e-6
    (failure,) = both.add("pima-offline", found, released).failures()
    assert "pima-offline" in failure


def test_only_early_forecasts_have_a_loose_tolerance():
    released = V0_2.recorded("new-service")
    for sequence, fails in (("21", False), ("100", True)):
        found = copy.deepcopy(released)
        found["predictions"]["biology"][sequence][3] += 1e-6
        assert len(Comparison(V0_2).add("new service", found, released).failures()) == fails


def test_from_edition_2_on_a_warning_may_be_gained_but_not_lost():
    released = {"warnings": ["old"]}
    assert Comparison(V0_2).add("case", {"warnings": ["new", "old"]}, released).failures() == []
    (failure,) = Comparison(V0_2).add("case", {"warnings": ["new"]}, released).failures()
    assert "warnings was ['old']" in failure


def test_only_the_chances_of_mastery_are_left_to_their_own_test():
    released = V0_2.recorded("http")["commands"]
    found = copy.deepcopy(released)
    found["mastery"]["skills"][0]["mean"] += 0.1
    found["mastery"]["skills"][0]["answers"] += 1
    comparison = Comparison(V0_2).add("case", found, released)
    (failure,) = comparison.failures()
    assert "answers was" in failure
    assert comparison.worst[MASTERY].size == pytest.approx(0.1)


def _field(types=("string",), *, required=False):
    return {"types": list(types), "required": required}


@pytest.mark.parametrize(
    ("change", "breaks"),
    [
        (lambda o: o["inputs"].pop("body.limit"), True),
        (lambda o: o["inputs"]["body.limit"].update(required=True), True),
        (lambda o: o["inputs"]["body.limit"].update(types=["integer"]), True),
        (lambda o: o["inputs"]["body.wanted_lower"].update(default=0.5), True),
        (lambda o: o["inputs"].update({"body.new": _field(required=True)}), True),
        (lambda o: o["inputs"].update({"query new": _field(required=True)}), True),
        (lambda o: o["replies"].pop("200.problems[].mean"), True),
        (lambda o: o["replies"]["200.n"].update(required=False), True),
        (lambda o: o["replies"]["200.status"]["types"].append("STALE"), True),
        (lambda o: o["replies"].update({"200.new": _field(required=True)}), False),
        (lambda o: o["inputs"]["body.limit"]["types"].append("string"), False),
        (
            lambda o: o["inputs"].update(
                {"body.new": _field(["object"]), "body.new.part": _field(required=True)}
            ),
            False,
        ),
    ],
)
def test_a_change_to_an_operation_is_named_if_it_would_break_a_caller(change, breaks):
    released = V0_2.recorded("openapi")["POST /v1/courses/{course}/rankings"]
    found = copy.deepcopy(released)
    change(found)
    assert len(breaking_changes(found, released)) == breaks
