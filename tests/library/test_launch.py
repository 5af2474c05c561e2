"""A tracer of edition 3: from its first answer, with a bank, and from last term's content."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import log_loss

from streambma import InputError, KnowledgeTracer, NotReadyError, SettingsError
from tests.course import examples
from tests.library.logs import assert_same

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

LOG = pd.DataFrame(examples.answers(600)).drop(columns="course_id")
BANK = pd.DataFrame(
    {
        "problem_id": ["a", "b", "c"],
        "skill_id": ["sums", "sums", "roots"],
        "title": ["<Add>", None, "Roots"],
        "difficulty": [1, 5, 3],
    }
)


@pytest.mark.parametrize("edition", [0, 4, "3", 3.0, True])
def test_an_unknown_edition_is_refused(edition):
    with pytest.raises(SettingsError, match="edition must be one of 1, 2, 3"):
        KnowledgeTracer(edition=edition)


@pytest.mark.parametrize("count", [0, 1, 5, 30, 600])
def test_it_predicts_ranks_and_is_saved_at_any_age(tmp_path, count):
    tracer = KnowledgeTracer(edition=3)
    assert tracer.learn(LOG[:count])["mean"].between(0, 1).all()
    tracer.save(tmp_path / "course.npz")
    loaded = KnowledgeTracer.load(tmp_path / "course.npz")
    assert (loaded.edition, loaded.n, KnowledgeTracer().edition) == (3, count, 2)
    assert_same(loaded.rank("ada", ["area-01", "new"]), tracer.rank("ada", ["area-01", "new"]))
    assert len(tracer.rank("ada")) == LOG.problem_id[:count].nunique()
    assert tracer.mastery("ada", ["area"])["answers"].tolist() == [0]
    if count < 20:
        with pytest.raises(NotReadyError, match="needs 20 rows"):
            tracer.posterior()
        held = LOG[-1:]
        loss = log_loss(held.correct, tracer.predict(held)["mean"], labels=[False, True])
        assert tracer.score(held).log_loss == pytest.approx(loss)


def test_mastery_is_as_of_a_time():
    times = pd.date_range("2025-03-01 09:00", periods=30, freq="min")
    practice = {"student_id": "ada", "problem_id": range(30), "skill_id": "sums", "correct": 1}
    tracer = KnowledgeTracer(edition=3)
    tracer.learn(pd.DataFrame(practice | {"timestamp": times}))
    now = tracer.mastery("ada")
    assert_same(tracer.mastery("ada", timestamp=times[-1]), now)
    later = tracer.mastery("ada", ["sums"], timestamp="2026-03-01")
    assert later["student_lower"][0] < now["student_lower"][0] - 0.02
    with pytest.raises(InputError, match="timestamp must be a datetime"):
        tracer.mastery("ada", timestamp="tomorrow")


def test_a_bank_ranks_before_any_answer_and_a_bad_row_changes_nothing():
    tracer = KnowledgeTracer(edition=3)
    assert tracer.set_bank(BANK).added == 3
    ranking = tracer.rank("ada")
    easiest_first = ranking.sort_values("mean", ascending=False)
    assert easiest_first["problem_id"].tolist() == ["a", "c", "b"]
    assert easiest_first["title"].fillna("").tolist() == ["<Add>", "Roots", ""]
    assert tracer.mastery("ada")["skill_id"].tolist() == ["roots", "sums"]
    with pytest.raises(InputError, match="row 2"):
        tracer.set_bank(BANK.assign(active=[False, False, "perhaps"]))
    assert_same(tracer.rank("ada"), ranking)
    with pytest.raises(SettingsError, match="a bank needs edition 3"):
        KnowledgeTracer().set_bank(BANK)


def test_a_predictor_from_the_bank_is_as_good_as_a_column():
    bank = LOG[["problem_id"]].drop_duplicates().assign(words=lambda b: np.arange(len(b)) % 7)
    whole = LOG.assign(words=LOG.problem_id.map(bank.set_index("problem_id").words))
    told, given = (KnowledgeTracer(edition=3, supplied=["words"]) for _ in range(2))
    told.set_bank(bank)
    gappy = whole.assign(words=whole.words.where(whole.index % 2 == 0))
    assert_same(pd.concat([told.learn(LOG[:300]), told.learn(gappy[300:])]), given.learn(whole))
    assert_same(
        told.rank("ada").drop(columns="title"), given.rank("ada", bank.sort_values("problem_id"))
    )
    with pytest.raises(InputError, match=r"'words' has no value in row 1.*'unlisted'"):
        told.learn(LOG[:2].assign(problem_id=[LOG.problem_id[0], "unlisted"]))
    assert told.n == 600


def test_a_new_term_begins_with_the_content_and_without_the_students(tmp_path):
    whole, content = tmp_path / "whole.npz", tmp_path / "content.npz"
    last_term = KnowledgeTracer(edition=3)
    last_term.set_bank(BANK)
    last_term.learn(LOG)
    last_term.save(whole)
    last_term.save(content, content_only=True)
    with np.load(whole) as arrays:
        assert b"student-0" in b"".join(array.tobytes() for array in arrays.values())
    with np.load(content) as arrays:
        assert b"student-0" not in b"".join(array.tobytes() for array in arrays.values())

    renamed = KnowledgeTracer(start_from=whole, student="pupil", draws=200)
    ranking = renamed.rank("student-001")
    assert (renamed.n, renamed.edition, ranking["student_answers"].max()) == (0, 3, 0)
    for other in (KnowledgeTracer.load(content), KnowledgeTracer.load(whole, content_only=True)):
        assert_same(other.rank("student-001"), ranking)
    before = last_term.rank("newcomer").set_index("problem_id")["mean"]
    assert ranking.set_index("problem_id")["mean"].corr(before) > 0.9
    assert len(renamed.learn(LOG.rename(columns={"student_id": "pupil"}))) == renamed.n == 600
    assert KnowledgeTracer(start_from=whole, edition=2).edition == 2
