"""The student model in the service, on real Kafka."""

import json

import numpy as np
import pandas as pd
import pytest

from streambma.course.predictions import Predictions
from tests.broker import wire
from tests.broker.rig import Rig
from tests.cli.running import analysed
from tests.course import examples

ANSWERS = examples.timed_answers(900, students=10)
LAST_TIME = ANSWERS[-1]["timestamp"]


def with_array(answer):
    record = answer | {"skill_id": answer["skill_id"].split("~~")}
    return wire.encode("responses", record, edition=2)


@pytest.fixture(scope="module")
def served(broker, tmp_path_factory):
    """Half of the answers come with arrays of skills, after the state folder is lost."""
    with Rig(broker, tmp_path_factory.mktemp("edition-2")) as rig:
        rig.settings["edition"] = 2
        first = rig.start("lost")
        rig.send("responses", ANSWERS[:450], lambda answer: "key")
        rig.read("predictions", 450)
        first.stop()
        rig.start()
        rig.send("responses", list(map(with_array, ANSWERS[450:])))
        rig.settled({"algebra": 900})
        yield rig


def test_the_service_predicts_as_analyze_does_across_a_restore(served, tmp_path):
    log = examples.write_csv(tmp_path / "log.csv", ANSWERS)
    expected = analysed(log, "--edition", 2, "--keep-order", "--predictions", tmp_path / "out.csv")
    lines = pd.read_csv(tmp_path / "out.csv")
    published = pd.DataFrame(served.read("predictions", 900)).sort_values("sequence")
    columns = list(Predictions.COLUMNS)
    np.testing.assert_allclose(published[columns].astype(float), lines[columns], atol=1e-12, rtol=0)
    assert published.skill_id.tolist() == lines.skill_id.tolist()
    assert served.settled({"algebra": 900})["algebra"]["pips"] == pytest.approx(expected["pips"])


def test_a_ranking_counts_the_answers_behind_it_and_is_ordered_by_chance_in_range(served):
    problems = ["area-01", "area-02", "ratios-03", "aera-01"]
    reply = served.reply_to(examples.request("counts", problems=problems))
    frame = pd.DataFrame(ANSWERS)
    assert (reply["status"], reply["error"]) == ("READY", None)
    assert reply["student_answers"] == (frame.student_id == "student-001").sum()
    ranked = pd.DataFrame(reply["problems"]).set_index("problem_id")
    assert ranked.problem_answers.to_dict() == {p: (frame.problem_id == p).sum() for p in problems}
    assert ranked.chance_in_range.is_monotonic_decreasing
    assert (ranked.student_upper - ranked.student_lower).idxmax() == "aera-01"
    assert served.reply_to(examples.request("typo", student="studnet"))["student_answers"] == 0


def test_a_request_is_as_of_the_last_answer_unless_it_gives_a_time(served):
    def problems(name, **more):
        return served.reply_to(examples.request(name) | more, edition=2)["problems"]

    assert problems("plain") == problems("then", timestamp=LAST_TIME)
    assert problems("again") != problems("next week", timestamp=LAST_TIME + 7 * 86_400_000)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"student_id": None}, "student_id is missing"),
        ({"student_id": "s" * 300}, "limits.identifier_length"),
        ({"request_id": "r" * 300}, "limits.identifier_length"),
        ({"wanted_lower": 0.9}, "0.9 to 0.8 is not a range"),
        ({"wanted_upper": float("nan")}, "wanted_upper"),
        ({"candidates": [{"problem_id": "p"}] * 2_001}, "limits.candidates"),
        ({"course_id": "algebar"}, "'algebar' has had no answers"),
    ],
)
def test_a_request_that_cannot_be_used_gets_a_reply_that_says_why(served, change, cause):
    reply = served.reply_to(examples.request(str(change)[:60]) | change)
    assert (reply["status"], reply["problems"]) == ("NOT_READY", [])
    assert cause in reply["error"]


def test_rank_shows_the_students_intervals_even_without_the_edition_in_its_settings(served):
    arguments = ("rank", "--course", "algebra", "--student", "student-001", "area-01", "aera")
    reply = json.loads(served.command(*arguments, "--json", settings={"edition": None}).stdout)
    shown = served.command(*arguments).stdout
    for problem in reply["problems"]:
        assert f"{problem['student_lower']:.3f} to {problem['student_upper']:.3f}" in shown
    assert " new\n" in shown
    assert f"after {reply['student_answers']} of their answers" in shown


def test_rank_on_an_unknown_course_ends_with_an_error(served):
    done = served.command("rank", "--course", "algebar", "--student", "s", "p", expect=1)
    assert "'algebar' has had no answers" in done.stderr


def test_an_erased_student_is_new_again(served):
    request = examples.request("before", student="student-009")
    assert served.reply_to(request)["student_answers"] > 0
    served.command("erase", "--student", "student-009")
    erased = served.reply_to(request | {"request_id": "after"})
    stranger = served.reply_to(examples.request("stranger", student="stranger"))
    assert (erased["student_answers"], erased["problems"]) == (0, stranger["problems"])


def test_the_state_of_one_edition_is_refused_by_the_other(served):
    refusal = served.launch("other", {"edition": 1}).refusal()
    assert "edition was 2 and is now 1" in refusal
