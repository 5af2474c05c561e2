"""A course's content: what is kept of problems and skills, and what is not kept of students."""

import zipfile
from dataclasses import replace
from hashlib import blake2b

import numpy as np
import pytest

from benchmarks import terms
from streambma import StateError
from streambma.course.bank import set_bank
from streambma.course.editions import EDITIONS, FIRST, SECOND, THIRD
from streambma.course.predictors import Predictors
from streambma.course.simulate import simulate
from streambma.course.snapshot import MemoryCourse
from streambma.course.specification import Specification
from streambma.inference.options import Options
from streambma.library.course_file import SavedCourse, read_course, write_course
from streambma.students.bank import Bank
from streambma.students.bank_entry import Entry
from streambma.students.events import Attempts

ATTEMPTS, ANSWERS = simulate(1_200, students=15)
EVENT_IDS = [f"event-{number:04}" for number in range(len(ANSWERS))]
PROBLEMS = sorted(set(ATTEMPTS.problems))
each_edition = pytest.mark.parametrize("edition", EDITIONS.values(), ids=EDITIONS)


def model(edition):
    return Specification(Predictors(("ability", "log_attempts"), (), edition), Options(draws=100))


def taught(edition, attempts=ATTEMPTS, answers=ANSWERS):
    own = model(edition)
    held = MemoryCourse("autumn", own.predictors, own.options)
    held.course.learn(attempts, answers, [f"event-{at:04}" for at in range(len(answers))])
    return SavedCourse.of(held)


def newcomer(problems):
    skills = [problem.partition("-")[0] for problem in problems]
    return Attempts(["newcomer"] * len(problems), problems, skills, np.empty((len(problems), 0)))


def unzipped(path):
    with zipfile.ZipFile(path) as archive:
        return b"".join(map(archive.read, archive.namelist()))


@each_edition
def test_the_file_holds_no_student_event_erasure_or_time(tmp_path, edition):
    saved = replace(taught(edition), erasures=["erasure-1"])
    records = {**saved.snapshot.records, b"?a kind of record to come": b"its value"}
    saved = replace(saved, snapshot=replace(saved.snapshot, records=records))
    write_course(tmp_path / "whole", saved)
    write_course(tmp_path / "content", saved.content())
    secrets = {
        "students": [name.encode() for name in set(ATTEMPTS.students)],
        "ids": [blake2b(name.encode(), digest_size=10).digest()[:8] for name in EVENT_IDS],
        "times": [time.tobytes() for time in ATTEMPTS.times] * (edition is not FIRST),
        "others": [b"erasure-1", b"its value", b"event-", b"checkpoint."],
    }
    whole, content = (unzipped(tmp_path / name) for name in ("whole", "content"))
    for kind, parts in secrets.items():
        assert not parts or any(part in whole for part in parts), f"the search misses the {kind}"
        assert not any(part in content for part in parts), kind
    loaded, held = read_course(tmp_path / "content")
    assert (loaded.n, loaded.snapshot.journal.size) == (0, 0)
    assert held.course.history.problems() == PROBLEMS
    assert loaded.content().snapshot.records == loaded.snapshot.records


@each_edition
def test_what_one_student_alone_has_answered_keeps_only_its_name(edition):
    rare = Attempts(["ada"] * 3, ["rare-01"] * 3, ["rare"] * 3, np.empty((3, 0)))
    contents = [taught(edition, rare, np.full(3, answer)).content() for answer in (0.0, 1.0)]
    assert contents[0].snapshot.records == contents[1].snapshot.records
    assert contents[0].active().course.history.catalogue().skills == ["rare"]

    shared = replace(rare, students=["ada", "ada", "bo"])
    contents = [taught(edition, shared, np.full(3, answer)).content() for answer in (0.0, 1.0)]
    assert contents[0].snapshot.records != contents[1].snapshot.records


@pytest.mark.parametrize("wanted", [SECOND, THIRD], ids=["into 2", "into 3"])
@each_edition
def test_a_new_course_knows_how_hard_each_problem_is_and_no_student(edition, wanted):
    course = taught(edition).content("spring", Specification(Predictors.of(wanted), Options()))
    course = course.active().course
    assert (course.name, course.n, course.history.answers_of("student-001")) == ("spring", 0, 0)
    problems = np.array(ATTEMPTS.problems)
    usual = [name for name in PROBLEMS if np.sum(problems == name) >= 10]
    rates = [ANSWERS[problems == name].mean() for name in usual]
    ease = course.history.peek(newcomer(usual)).terms[:, course.history.terms.index("ease")]
    assert np.corrcoef(ease, rates)[0, 1] > 0.8
    assert len(course.learn(ATTEMPTS, ANSWERS, EVENT_IDS).positions) == len(ANSWERS)


def test_the_content_keeps_each_estimate_but_is_unsure_of_the_classs_level():
    saved = taught(THIRD, *simulate(6_000, students=400))
    before, after = (one.active().course.history for one in (saved, saved.content()))
    old, new = (history.peek(newcomer(PROBLEMS)) for history in (before, after))
    np.testing.assert_allclose(new.uncertainty.variances, old.uncertainty.variances)
    np.testing.assert_allclose(new.own.logits, old.own.logits, rtol=0.03)
    assert (new.own.course_variances > old.own.course_variances + 0.05).all()


def test_the_bank_goes_with_the_content_even_before_any_answer():
    entries = {"area-01": Entry(skills="shapes", title="A square"), "gone": Entry(active=False)}
    held = MemoryCourse("autumn", Predictors.of(THIRD), Options())
    set_bank([held.course], entries)
    course = SavedCourse.of(held).content().active().course
    assert Bank(course.records).entries() == entries
    assert course.history.problems() == ["area-01"]


def test_content_that_is_lacking_or_of_no_use_is_refused():
    without_history = Specification(Predictors((), (), THIRD), Options())
    with pytest.raises(StateError, match="without history predictors cannot use"):
        taught(SECOND).content("spring", without_history)
    empty = SavedCourse.of(MemoryCourse("autumn", Predictors.of(THIRD), Options()))
    with pytest.raises(StateError, match="'autumn' has no content"):
        empty.content()


def test_a_simulated_new_class_is_predicted_better_from_content():
    last_term, new_class = terms.two_terms(simulate(9_000, students=150), seed=0)
    assert set(last_term[0].students).isdisjoint(new_class[0].students)
    (cold_auc, cold_loss), (auc, loss) = terms.scores(last_term, new_class)
    assert auc > cold_auc + 0.015
    assert loss < cold_loss


def test_a_real_new_class_gains_from_content_what_the_docs_promise(data):
    (gain,) = terms.terms(data / "logs", ["dbe-kt22"], seeds=1)
    assert gain.met
