"""The teacher's numbers, against simulated truth and pandas."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from statsmodels.stats.proportion import proportion_confint

from streambma.report.data.classroom import classroom_of
from streambma.students.events import Attempts
from streambma.students.records import Overlay
from streambma.students.student_model import StudentModel


def classroom(log):
    names = (log[column].astype(str).tolist() for column in ("student", "problem", "skill"))
    attempts = Attempts(*names, np.empty((len(log), 0)))
    answers = log.correct.to_numpy(np.float64)
    model = StudentModel(Overlay())
    model.advance(attempts, answers)
    return classroom_of(model, attempts, answers, "", 0.9)


def streamed(seed=0):
    """Strong students mostly get the hard problems. Also each problem's true chance."""
    random = np.random.default_rng(seed)
    abilities = np.sort(random.normal(0, 0.8, 300))
    easiness = np.sort(random.normal(0.5, 1, 200))[::-1]
    students = random.integers(300, size=24_000)
    suited = (students * 2 / 3 + random.normal(0, 50, len(students))).astype(int) % 200
    log = pd.DataFrame({"student": students, "problem": suited, "skill": suited % 10})
    log["correct"] = random.logistic(size=len(log)) < abilities[students] + easiness[suited]
    return log, expit(abilities.mean() + easiness)


def test_problems_intervals_hold_the_truth_where_raw_shares_mislead():
    log, truth = streamed()
    found = pd.DataFrame(classroom(log).problems).astype({"name": int}).sort_values("name")
    raw = log.groupby("problem").correct.agg(["size", "mean"])
    np.testing.assert_allclose(found[["answers", "share_right"]], raw)
    assert 0.83 <= ((found.lower <= truth) & (truth <= found.upper)).mean() <= 0.95
    assert abs(found["mean"] - truth).mean() < 0.7 * abs(found.share_right - truth).mean()


def test_neither_two_answers_nor_one_students_bad_day_tops_the_list():
    log, truth = streamed()
    unlucky = [(150, "twice", 0, False), (151, "twice", 0, False)]
    unlucky += [(152, "alone", "alone", False)] * 12
    found = classroom(pd.concat([log, pd.DataFrame(unlucky, columns=log.columns)]))
    assert all(one.name.isdigit() for one in found.problems[:10])
    assert truth[int(found.problems[0].name)] < np.sort(truth)[5]
    alone = next(one for one in found.skills if one.name == "alone")
    assert alone.upper - alone.lower > 0.25


def test_learning_curves_are_those_of_pandas_and_count_an_answer_for_each_skill():
    random = np.random.default_rng(2)
    log = pd.DataFrame({"student": random.integers(40, size=900), "problem": "p"})
    log["skill"] = random.choice(["a", "b", "a~~b", "b~~c", ""], 900)
    log["correct"] = random.random(900) < 0.6
    found = classroom(log)
    each = log.assign(skill=log.skill.str.split("~~")).explode("skill").query("skill != ''")
    each["number"] = each.groupby(["student", "skill"]).cumcount() + 1
    assert {one.name: one.answers for one in found.skills} == dict(each.skill.value_counts())
    for curve, rows in ((found.curve, each), (found.skill_curves["c"], each[each.skill == "c"])):
        tries = rows.groupby("number").agg(
            students=("student", "nunique"), answers=("correct", "size"), share=("correct", "mean")
        )
        tries = tries[tries.students >= 5].reset_index()
        ours = pd.DataFrame(curve)
        np.testing.assert_allclose(ours.iloc[:, :4], tries)
    wilson = proportion_confint(tries.share * tries.answers, tries.answers, 0.1, "wilson")
    np.testing.assert_allclose(ours[["lower", "upper"]].T, wilson, atol=1e-12)
    first = found.curve[0]
    by_student = proportion_confint(first.share_right * 40, 40, 0.1, "wilson")
    assert (first.lower, first.upper) == pytest.approx(by_student, abs=0.002)
