import math
from collections import defaultdict

import numpy as np
import pytest

from streambma.course.simulate import simulate
from streambma.students.events import Attempts
from streambma.students.history import student_prefix
from streambma.students.ratings import TERMS as HISTORY
from streambma.students.ratings import Ratings
from streambma.students.records import Overlay


def from_scratch(attempts, answers):
    """The documented formulas, from lists of earlier answers."""
    past, rating, rows = defaultdict(list), defaultdict(float), []

    def average(values, step):
        result = 0.65
        for value in values:
            result += step * (value - result)
        return result

    for s, p, k, y in zip(
        attempts.students, attempts.problems, attempts.skills, answers, strict=True
    ):
        keys = [("s", s), ("sk", s, k), ("p", p), ("k", k), ("sp", s, p)]
        student, on_skill, problem, skill, on_problem = (past[key] for key in keys)
        rate = (sum(student) + 2.6) / (len(student) + 4)
        skill_rate = (sum(skill) + 1.3) / (len(skill) + 2)
        row = {
            "correct_rate": rate,
            "skill_correct_rate": skill_rate,
            "problem_correct_rate": (sum(problem) + 4 * skill_rate) / (len(problem) + 4),
            "student_skill_rate": (sum(on_skill) + 2 * rate) / (len(on_skill) + 2),
            "log_attempts": math.log(1 + len(student)),
            "log_problem_attempts": math.log(1 + len(problem)),
            "log_skill_wins": math.log(1 + on_skill.count(1)),
            "log_skill_fails": math.log(1 + on_skill.count(0)),
            "log_repeat_wins": math.log(1 + on_problem.count(1)),
            "log_repeat_fails": math.log(1 + on_problem.count(0)),
            "last_correct": [0.5, *student][-1],
            "last_skill_correct": [0.5, *on_skill][-1],
            "recent_rate": average(student, 0.1),
            "recent_skill_rate": average(on_skill, 0.3),
            "streak": math.log(1 + [0, *student][::-1].index(0)),
            "ability": rating[keys[0]],
            "skill_ability": rating[keys[1]],
            "difficulty": rating[keys[2]] + rating[keys[3]],
        }
        rows.append([row[name] for name in HISTORY])
        surprise = y - 1 / (1 + math.exp(row["difficulty"] - row["ability"] - row["skill_ability"]))
        rating[keys[0]] += 0.01 * surprise
        for key, step in zip(keys, (0.4, 0.5, -0.6, -0.3, 0), strict=True):
            rating[key] += surprise * step / (1 + 0.05 * len(past[key]))
            past[key].append(y)
    return np.array(rows)


@pytest.mark.parametrize("batch", [1, 37, 1500])
def test_predictors_follow_their_formulas_in_batches_of_any_size(batch):
    attempts, answers = simulate(1500, students=8)
    history = Ratings(Overlay())
    parts = np.array_split(np.arange(1500), range(batch, 1500, batch))
    derived = np.vstack(
        [history.advance(attempts.take(part), answers[part]).terms for part in parts]
    )
    np.testing.assert_allclose(derived, from_scratch(attempts, answers), atol=1e-12)


def test_peeking_gives_what_the_next_answer_would_get_and_changes_nothing():
    attempts, answers = simulate(301, students=3)
    history, last = Ratings(Overlay()), attempts.take(np.array([300, 300]))
    history.advance(attempts.take(np.arange(300)), answers[:300])
    expected = from_scratch(attempts, answers)[[300, 300]]
    for _ in range(2):
        np.testing.assert_allclose(history.peek(last).terms, expected, atol=1e-12)


def test_names_that_run_together_stay_apart():
    names = [("a", "bp"), ("ab", "p"), ("a\xff", "bp"), ("007", "p"), ("7", "p")]
    attempts = Attempts(*zip(*names, strict=True), [""] * 5, np.empty((5, 0)))
    derived = Ratings(Overlay()).advance(attempts, np.ones(5)).terms
    assert not derived[:, HISTORY.index("log_attempts")].any()
    assert not student_prefix("ab").startswith(student_prefix("a"))


def test_a_candidate_without_a_skill_gets_that_of_its_first_answer():
    history = Ratings(Overlay())
    history.advance(Attempts(["s", "s"], ["p", "p"], ["one", "two"], np.empty((2, 0))), np.ones(2))
    asked = Attempts(["s"] * 3, ["p", "p", "new"], ["", "own", ""], np.empty((3, 0)))
    assert history.with_known_skills(asked).skills == ["one", "own", ""]
