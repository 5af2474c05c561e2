"""The public classes read a frame as `analyze` reads a file."""

import pandas as pd
import pytest

from streambma import InputError, KnowledgeTracer, OnlineBMA, SettingsError
from tests.ingest.tables.exports import invented, row_per_skill
from tests.library.logs import assert_same

LOG = invented(120)
FEW = {"history": ["ability", "skill_ability", "recency"], "draws": 100}
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def test_a_messy_frame_gives_the_clean_logs_forecasts_in_its_own_rows(tmp_path):
    clean = KnowledgeTracer(**FEW)
    expected = clean.learn(LOG)
    frame = row_per_skill(LOG.assign(correct=LOG.correct * 2 + 5))[::-1]
    frame.columns = ["user_id", "item_id", "KC", "outcome", "answered_at"]
    tracer = KnowledgeTracer(**FEW)
    with pytest.warns(UserWarning, match="took|merged|sorted") as caught:
        made = tracer.learn(frame, pass_mark=7)
    assert [str(one.message).split()[0] for one in caught] == ["took", "merged", "sorted"]
    assert {one.filename for one in caught} == {__file__}
    is_copy = made.index.duplicated()
    assert_same(made[~is_copy].sort_index(), expected)
    assert made["mean"][is_copy].isna().all()

    tracer.save(tmp_path / "course.npz")
    loaded = KnowledgeTracer.load(tmp_path / "course.npz")
    with pytest.warns(UserWarning, match="merged|sorted"):
        assert loaded.score(frame, pass_mark=7) == clean.score(LOG)
    assert_same(loaded.rank(100, [1, 2]), clean.rank(100, [1, 2]))


def test_a_kept_order_is_that_of_rows_given_one_at_a_time():
    frame = LOG[:40][::-1]
    tracer = KnowledgeTracer(**FEW)
    expected = pd.concat([tracer.learn(frame[i : i + 1]) for i in range(40)])
    assert_same(KnowledgeTracer(**FEW).learn(frame, keep_order=True), expected)


def test_the_skill_stands_for_a_missing_problem_and_a_duration_is_no_time():
    bare = LOG.drop(columns=["problem_id", "timestamp"])
    tracer = KnowledgeTracer(**FEW)
    with pytest.warns(UserWarning, match="columns problem='skill_id'. To"):
        made = tracer.learn(bare.assign(time=LOG.problem_id))
    assert_same(made, KnowledgeTracer(**FEW).learn(bare.assign(problem_id=bare.skill_id)))
    assert len(tracer.rank(100, ["1", "2"])) == 2


def test_scores_need_a_sound_pass_mark():
    tracer = KnowledgeTracer(**FEW)
    with pytest.raises(InputError, match="pass_mark"):
        tracer.learn(LOG.assign(correct=0.5))
    with pytest.raises(SettingsError, match="pass_mark must be a number"):
        tracer.learn(LOG, pass_mark="half")
    with pytest.raises(InputError, match="a score"):
        tracer.learn(LOG.assign(correct=None), pass_mark=1)
    assert tracer.n == 0


def test_the_classifier_warns_of_an_identifier_that_it_fits_as_a_number():
    with pytest.warns(UserWarning, match="'student_id' looks like an identifier"):
        OnlineBMA().fit(LOG[["student_id"]], LOG.correct)
    OnlineBMA().fit(LOG[["student_id"]].astype("category"), LOG.correct)
