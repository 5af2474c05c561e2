from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest

from streambma.course.editions import EDITIONS
from streambma.course.simulate import simulate
from streambma.students import effects, inheritance
from streambma.students.effect_tables import SECOND_TABLE
from streambma.students.events import Attempts
from streambma.students.inheritance import InheritedRecords, converted, foreign_keys
from streambma.students.ratings import Ratings
from streambma.students.records import Overlay, UnreadableRecordError
from streambma.students.student_model import ForgettingModel, StudentModel

ATTEMPTS, ANSWERS = simulate(1_500, students=10)
NEXT = ATTEMPTS.take(np.arange(200))
COUNTED = (
    *("log_attempts", "log_skill_wins", "log_skill_fails", "log_repeat_wins", "log_repeat_fails"),
    *("last_correct", "last_skill_correct"),
)


def learnt(kind):
    records = Overlay()
    kind(records).advance(ATTEMPTS, ANSWERS)
    return records


def terms(history):
    derived = history.peek(NEXT)
    return dict(zip(history.terms, derived.terms.T, strict=True)), derived.uncertainty


@pytest.mark.parametrize("edition", [2, 3])
def test_the_student_model_starts_at_the_ratings_and_counts(monkeypatch, edition):
    records = learnt(Ratings)
    old, _ = terms(Ratings(records))
    model = EDITIONS[edition].history(InheritedRecords(records, edition))
    new, uncertainty = terms(model)
    for name in COUNTED:
        np.testing.assert_array_equal(new[name], old[name])
    own = model.peek(NEXT).own
    variances = uncertainty.variances + (own.course_variances if own else 0)
    damping = 1 / np.sqrt(1 + np.pi * variances / 8)
    for name, rating in (("ability",) * 2, ("skill_ability",) * 2, ("ease", "difficulty")):
        sign = -1 if name == "ease" else 1
        np.testing.assert_allclose(new[name], sign * damping * old[rating], atol=1e-14)
    monkeypatch.setattr("streambma.students.inheritance._PRECISION", 0)
    assert (uncertainty.variances < terms(model)[1].variances).all()
    assert model.problems() == sorted(set(ATTEMPTS.problems))
    assert model.skills() == sorted(set(ATTEMPTS.skills))


@pytest.mark.parametrize("edition", [2, 3])
def test_the_ratings_come_back_from_the_student_model(edition):
    records = learnt(Ratings)
    later = Overlay()
    later.write(converted(records.scan(b""), edition))
    old, _ = terms(Ratings(records))
    back, _ = terms(Ratings(InheritedRecords(later, 1)))
    for name in set(old) - {"recent_rate", "recent_skill_rate", "streak"}:
        np.testing.assert_allclose(back[name], old[name], atol=1e-14)


def test_edition_2s_records_come_back_from_edition_3_unchanged():
    records = learnt(StudentModel).scan(b"")
    own = {key: records[key] for key in foreign_keys(records, 3)}
    back = converted(converted(own, 3), 2)
    assert back.keys() == own.keys()
    for key, record in own.items():
        np.testing.assert_allclose(np.frombuffer(back[key]), np.frombuffer(record), atol=1e-14)


def test_effects_are_matched_by_their_meaning_wherever_a_table_has_them(monkeypatch):
    """The other table has the same effects in another order, from other starting variances."""
    shuffled = [
        effect._replace(variance=effect.variance * (1 if effect.record == effects.COURSE else 3))
        for effect in reversed(SECOND_TABLE.effects)
    ]

    class Shuffled(StudentModel):
        table = effects.EffectTable(
            shuffled, b"".join(ForgettingModel.table.letters), SECOND_TABLE.for_kernel.rules
        )

    monkeypatch.setitem(inheritance.TABLES, 3, Shuffled.table)
    records = learnt(StudentModel)
    at_the_clock = replace(NEXT, times=None)
    old = StudentModel(records).peek(at_the_clock)
    new = Shuffled(InheritedRecords(records, 3)).peek(at_the_clock)
    assert old.terms[:, StudentModel.terms.index("recency")].min() > 0
    np.testing.assert_allclose(new.terms, old.terms, atol=1e-12)
    np.testing.assert_allclose(new.uncertainty.variances, old.uncertainty.variances)


@pytest.mark.parametrize(("old", "new"), list(permutations(EDITIONS, 2)))
def test_converting_all_records_at_once_gives_what_inheriting_does(old, new):
    lazy = learnt(EDITIONS[old].history)
    eager = Overlay()
    eager.write(converted(lazy.scan(b""), new))
    attempts, answers = simulate(300, seed=1, students=12)
    expected = EDITIONS[new].history(eager).advance(attempts, answers).terms
    found = EDITIONS[new].history(InheritedRecords(lazy, new)).advance(attempts, answers).terms
    np.testing.assert_array_equal(found, expected)


def test_each_history_key_is_of_one_edition_and_the_others_of_none():
    own = {number: set(learnt(one.history).scan(b"")) for number, one in EDITIONS.items()}
    histories = set.union(*own.values())
    others = [b"e\0\xff", b"V", b"W2.area\xff", b"b", b"barea\xff", b"#", b"sada\xff~\xff"]
    for number, keys in own.items():
        assert set(foreign_keys([*histories, *others], number)) == histories - keys


def test_joined_skills_of_edition_1_do_not_become_a_skill():
    records = Overlay()
    Ratings(records).advance(Attempts(["a"], ["p"], ["x~~y"], np.empty((1, 0))), np.ones(1))
    model = StudentModel(InheritedRecords(records, 2))
    assert (model.skills(), model.problems(), model.answers_of("a")) == ([], ["p"], 1)


def test_a_record_of_the_wrong_length_is_named():
    with pytest.raises(UnreadableRecordError, match="wrong length"):
        converted({b"sada\xff": b"short"}, 2)
