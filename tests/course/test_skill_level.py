from dataclasses import replace

import numpy as np
import pytest

from streambma.course.course import Course
from streambma.course.editions import FIRST, SECOND
from streambma.course.predictors import Predictors
from streambma.course.simulate import SKILLS, simulate
from streambma.course.skill_level import SkillLevelCheck
from streambma.inference.options import Options
from streambma.inference.terms import Predictor
from streambma.students.records import Overlay

ATTEMPTS, ANSWERS = simulate(300, students=10)
UNIT = np.array([SKILLS.index(skill) // 2 for skill in ATTEMPTS.skills], float)
COLUMNS = {
    "unit": UNIT,
    "noise": np.random.default_rng(0).normal(size=300),
    "constant": np.ones(300),
    "changed once": UNIT + (np.arange(300) == 250),
}
SUPPLIED = tuple(map(Predictor, COLUMNS))
ATTEMPTS = replace(ATTEMPTS, supplied=np.column_stack(list(COLUMNS.values())))


@pytest.mark.parametrize("batch", [1, 7, 300])
def test_only_a_predictor_that_differs_between_skills_and_never_within_one_is_named(batch):
    records = Overlay()
    for part in np.array_split(np.arange(300), 300 // batch):
        SkillLevelCheck(records, SUPPLIED).update(ATTEMPTS, slice(part[0], part[-1] + 1))
    (warning,) = SkillLevelCheck(records, SUPPLIED).warnings()
    assert "overconfident for: unit." in warning


@pytest.mark.parametrize("skills", [[""] * 300, list(map(str, range(300)))], ids=["none", "unique"])
def test_nothing_is_said_unless_skills_are_answered_again(skills):
    check = SkillLevelCheck(Overlay(), SUPPLIED)
    check.update(replace(ATTEMPTS, skills=skills), slice(0, len(skills)))
    assert not check.warnings()


@pytest.mark.parametrize(("edition", "warns"), [(FIRST, False), (SECOND, True)])
def test_the_warning_reaches_the_posterior_in_edition_2(edition, warns):
    course = Course("c", Predictors(("ability",), SUPPLIED, edition), Options(), Overlay())
    course.learn(ATTEMPTS, ANSWERS)
    warnings = course.warnings(course.estimator.posterior())
    assert any("constant within each skill" in warning for warning in warnings) == warns
