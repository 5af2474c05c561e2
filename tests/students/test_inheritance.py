import numpy as np
import pytest

from streambma.course.simulate import simulate
from streambma.students.events import Attempts
from streambma.students.inheritance import InheritedRecords, converted, foreign_keys
from streambma.students.ratings import Ratings
from streambma.students.records import Overlay, UnreadableRecordError
from streambma.students.student_model import StudentModel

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


def test_the_student_model_starts_at_the_ratings_and_counts(monkeypatch):
    records = learnt(Ratings)
    old, _ = terms(Ratings(records))
    model = StudentModel(InheritedRecords(records, 2))
    new, uncertainty = terms(model)
    for name in COUNTED:
        np.testing.assert_array_equal(new[name], old[name])
    damping = 1 / np.sqrt(1 + np.pi * uncertainty.variances / 8)
    for name, rating in (("ability",) * 2, ("skill_ability",) * 2, ("ease", "difficulty")):
        sign = -1 if name == "ease" else 1
        np.testing.assert_allclose(new[name], sign * damping * old[rating], atol=1e-14)
    monkeypatch.setattr("streambma.students.inheritance._PRECISION", 0)
    assert (uncertainty.variances < terms(model)[1].variances).all()
    assert model.problems() == sorted(set(ATTEMPTS.problems))
    assert model.skills() == sorted(set(ATTEMPTS.skills))


def test_the_ratings_come_back_from_the_student_model():
    records = learnt(Ratings)
    later = Overlay()
    later.write(converted(records.scan(b""), 2))
    old, _ = terms(Ratings(records))
    back, _ = terms(Ratings(InheritedRecords(later, 1)))
    for name in set(old) - {"recent_rate", "recent_skill_rate", "streak"}:
        np.testing.assert_allclose(back[name], old[name], atol=1e-14)


def test_converting_all_records_at_once_gives_what_inheriting_does():
    lazy = learnt(Ratings)
    eager = Overlay()
    eager.write(converted(lazy.scan(b""), 2))
    attempts, answers = simulate(300, seed=1, students=12)
    expected = StudentModel(eager).advance(attempts, answers).terms
    found = StudentModel(InheritedRecords(lazy, 2)).advance(attempts, answers).terms
    np.testing.assert_array_equal(found, expected)


def test_each_history_key_is_of_one_edition_and_the_others_of_none():
    first, second = (learnt(kind).scan(b"") for kind in (Ratings, StudentModel))
    both = [*first, *second, b"e\0\xff", b"V", b"W2.area\xff"]
    assert set(foreign_keys(both, 2)) == first.keys() - second.keys()
    assert set(foreign_keys(both, 1)) == second.keys() - first.keys()


def test_joined_skills_of_edition_1_do_not_become_a_skill():
    records = Overlay()
    Ratings(records).advance(Attempts(["a"], ["p"], ["x~~y"], np.empty((1, 0))), np.ones(1))
    model = StudentModel(InheritedRecords(records, 2))
    assert (model.skills(), model.problems(), model.answers_of("a")) == ([], ["p"], 1)


def test_a_record_of_the_wrong_length_is_named():
    with pytest.raises(UnreadableRecordError, match="wrong length"):
        converted({b"sada\xff": b"short"}, 2)
