import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streambma.course.bank import set_bank
from streambma.course.course import Course
from streambma.course.describe import describe
from streambma.course.predictions import Predictions
from streambma.course.predictors import Predictors
from streambma.course.ranking import Ranked, Ranking
from streambma.course.simulate import simulate
from streambma.inference.options import Options
from streambma.inference.terms import Predictor
from streambma.settings.sections import Settings
from streambma.students.bank_entry import Entry
from streambma.students.events import Attempts, Request
from streambma.students.records import Overlay
from streambma.wire.answers import NO_TIME
from streambma.wire.outputs import Learnt, OutputEncoder
from streambma.wire.work import MAX_RECORD_BYTES, Work
from tests.broker import wire

names = st.one_of(st.just(""), st.text(max_size=9), st.text("é代😀", min_size=20, max_size=99))
counts = st.one_of(st.integers(0, 200), st.integers(0, 2**62))
answers = st.fixed_dictionaries(
    {
        **dict.fromkeys(("student_id", "problem_id", "skill_id", "event_id"), names),
        **dict.fromkeys(Predictions.COLUMNS, st.floats(0, 1)),
        **dict.fromkeys(("n", "source_offset"), counts),
        "timestamp": st.one_of(st.just(NO_TIME), st.integers(-(2**46), 2**47)),
        "correct": st.booleans(),
        "source_partition": st.integers(0, 2**31 - 1),
        "is_repeat": st.booleans(),
    }
)


@pytest.mark.parametrize("edition", [1, 2])
@settings(max_examples=100, deadline=None, derandomize=True)
@given(course=st.text(min_size=1), sent=st.lists(answers, min_size=1, max_size=5), before=counts)
def test_predictions_have_the_bytes_that_fastavro_writes(edition, course, sent, before):
    def table(*fields):
        return np.array([[answer[field] for field in fields] for answer in sent])

    texts = [[a[f] for a in sent] for f in ("student_id", "problem_id", "skill_id", "event_id")]
    work = Work(
        course,
        Attempts(*texts[:3], np.empty((len(sent), 0))),
        table("correct")[:, 0].astype(float),
        texts[3],
        table("source_partition", "source_offset", "n", "timestamp"),
        [],
        [],
    )
    kept = np.flatnonzero(~table("is_repeat"))
    values = np.where(table("n") > 0, table(*Predictions.COLUMNS), np.nan)
    made = Predictions(kept, values[kept], table("n")[kept, 0])

    expected = []
    for sequence, answer in enumerate((sent[i] for i in kept), before + 1):
        record = {k: None if v in ("", NO_TIME) else v for k, v in answer.items()}
        record |= {"course_id": course, "level": 0.9, "sequence": sequence, "status": "READY"}
        if not answer["n"]:
            record |= {"status": "NOT_READY"} | dict.fromkeys(Predictions.COLUMNS)
        expected.append(
            (
                (answer["student_id"] or course).encode(),
                wire.encode("predictions", record, edition=edition),
            )
        )
    parts = [Learnt(work.take(kept), made, before)] * 2
    assert OutputEncoder(Settings(edition=edition), None).predictions(parts) == expected * 2


def test_a_posterior_too_large_for_a_record_keeps_its_best_models_and_says_so():
    predictors = Predictors((), tuple(Predictor(f"{i}{'x' * 3_000}") for i in range(6)))
    course, random = (
        Course("c", predictors, Options(leading=64), Overlay()),
        np.random.default_rng(0),
    )
    blank = [""] * 40
    course.learn(Attempts(blank, blank, blank, random.normal(size=(40, 6))), np.arange(40.0) % 2)
    record = describe(course, course.estimator.posterior(), course.quality.get())
    value = OutputEncoder(Settings(), None).posterior(record)
    found = wire.decode("posteriors", value)
    assert len(value) <= MAX_RECORD_BYTES < len(wire.encode("posteriors", record))
    assert (found["pips"], found["models"]) == (record["pips"], record["models"][:32])
    assert found["warnings"] == ["only 32 leading models fit in this record"]


@pytest.mark.parametrize(("length", "is_titled"), [(100, True), (1_000, False)])
def test_titles_give_way_first_in_a_ranking_too_large_for_a_record(length, is_titled):
    ranked = [Ranked(str(i), "k", 0.5, 0.4, 0.6, False) for i in range(2_000)]
    settings = Settings(edition=3)
    course = Course("c", settings.chosen_predictors, Options(), Overlay())
    set_bank([course], {one.problem_id: Entry(title="t" * length) for one in ranked})
    request = Request("r", "s", Attempts([], [], [], np.empty((0, 0))), (0.6, 0.8))
    _, value = OutputEncoder(settings, None).ranking(course.view(), request, Ranking(ranked))
    shown = [(one["skill_id"], one["title"]) for one in wire.decode("rankings", value)["problems"]]
    assert len(value) <= MAX_RECORD_BYTES
    assert shown == [("k", "t" * length if is_titled else None)] * 2_000


def test_a_ranking_too_large_for_a_record_keeps_every_problem_and_leaves_out_the_skills():
    ranked = [Ranked(f"{i:0256}", "k" * 256, 0.5, 0.4, 0.6, False) for i in range(2_000)]
    course = Course("c", Predictors(("streak",)), Options(), Overlay())
    course.learn(*simulate(50))
    request = Request("r", "s", Attempts([], [], [], np.empty((0, 0))), (0.6, 0.8))
    _, value = OutputEncoder(Settings(), None).ranking(course, request, Ranking(ranked))
    problems = wire.decode("rankings", value)["problems"]
    assert len(value) <= MAX_RECORD_BYTES
    assert [(p["problem_id"], p["skill_id"]) for p in problems] == [
        (r.problem_id, None) for r in ranked
    ]
