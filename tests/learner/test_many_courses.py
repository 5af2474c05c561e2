"""Many courses with a few answers each, without a broker: none of the savings moves a result."""

import random

import pytest

from streambma.errors import StateError
from streambma.learner.state import partitions
from streambma.learner.state.pending import PendingBatch
from streambma.store import keys, open_course
from streambma.store.inventory import inventory
from tests.broker import wire
from tests.course import examples
from tests.learner.steps import Steps

COURSES = ("algebra", "biology", "chemistry")
TERMS = {1: ["ability", "difficulty"], 2: ["ability", "ease", "recency"]}


def settings(edition=2):
    return {
        "edition": edition,
        "predictors.history": TERMS[edition],
        "predictors.supplied.hints.fill": 0,
        # The search for skill-level predictors ends, at a batch's edge, once all have varied.
        "predictors.supplied.constant.fill": 1,
        "model.draws": 50,
        "batch.quick_every_s": 60,
    }


def stream(count=150):
    """The courses share their students, problems and event ids. Some answers come twice."""
    choose = random.Random(0)
    own = {course: examples.answers(count, course, students=9) for course in COURSES}
    answers = []
    for i in range(count):
        for course in COURSES:
            more = {
                "event_id": f"e{i}" if i % 5 else None,
                "timestamp": 1_700_000_000_000 + 9_000 * i if i % 7 else None,
                "predictors": {"hints": choose.random()},
                "correct": choose.random() < 0.7,
            }
            answer = own[course][i] | more | ({"skill_id": "a~~b"} if i % 4 == 0 else {})
            answers += [answer] * (2 if i % 11 == 1 else 1)
    return answers


@pytest.fixture
def new_steps(tmp_path):
    made = []

    def new(given):
        made.append(Steps(tmp_path / str(len(made)), given))
        return made[-1]

    yield new
    for steps in made:
        steps.store.close()


def feed(steps, answers, sizes, between=lambda: None):
    """The predictions, by course and sequence."""
    found = {}
    first = 0
    while first < len(answers):
        size = sizes()
        steps.route(answers[first : first + size])
        first += size
        for _, value in steps.step(99).predictions:
            prediction = wire.decode("predictions", value)
            found[prediction["course_id"], prediction["sequence"]] = prediction
        between()
    return found


def records(steps):
    partition = steps.partitions[0]
    for name in COURSES:
        steps.store.write({0: partition.course(name).flush()})
    return dict(steps.store.scan(0, b"r"))


@pytest.mark.parametrize("edition", [1, 2])
def test_trickles_evictions_and_posteriors_give_what_one_batch_gives(
    new_steps, edition, monkeypatch
):
    monkeypatch.setattr(open_course, "_MOST_LOGGED", 30)
    answers = stream()
    whole = new_steps(settings(edition))
    expected = feed(whole, answers, lambda: len(answers))
    assert len(expected) == 3 * 150 + 3 * 2  # two of the doubled answers have no id

    steps = new_steps(settings(edition) | {"batch.quick_every_s": 1e-9})
    choose = random.Random(edition)

    def disturb():
        held = steps.partitions[0].open_courses
        name = choose.choice(COURSES)
        if (chance := choose.random()) < 0.2:
            held.pop(name, None)
        elif chance < 0.4 and name in held:
            held[name].course.drop_fit()
        elif chance < 0.7:
            steps.updater.posteriors.begin()
        else:
            steps.commit(steps.finish_posteriors())

    assert feed(steps, answers, lambda: choose.choice([1, 3, 3, 7, 60]), disturb) == expected
    assert records(steps) == records(whole)


def test_a_few_answers_are_logged_in_a_fraction_of_the_bytes_and_counted(new_steps):
    sizes = []
    for edition in (1, 2):
        steps = new_steps(settings(edition))
        feed(steps, stream(60), lambda: 999)
        steps.route([stream(1)[0] | {"student_id": "new"}])
        changes = steps.step().changes[0]
        assert any(key.startswith(b"r") for key in changes) == (edition == 1)
        sizes.append(sum(len(key + (value or b"")) for key, value in changes.items()))
        first = inventory(steps.store)["courses"][0]
        assert (first["course_id"], first["n"], first["students"]) == ("algebra", 62, 10)
    assert sizes[1] < sizes[0] / 2.5


def test_a_log_that_has_lost_an_entry_is_refused(new_steps):
    steps = new_steps(settings())
    feed(steps, stream(3), lambda: 3)
    log = sorted(steps.stored(keys.log_prefix(keys.course_prefix("algebra"))))
    for lost, cause in ((log[-1], "covers 2 answers, but 3"), (log[0], "has a gap")):
        steps.store.write({0: {lost: None}})
        steps.partitions[0].open_courses.clear()
        with pytest.raises(StateError, match=cause):
            steps.partitions[0].course("algebra")


@pytest.mark.parametrize("when", ["in the same batch", "later", "with the course unreadable"])
def test_an_erasure_reaches_answers_that_are_only_logged(new_steps, when):
    steps = new_steps(settings())
    feed(steps, stream(4), lambda: 3)
    steps.route([stream(1)[0] | {"student_id": "adä"}])
    if when != "in the same batch":
        steps.step()
    if when == "with the course unreadable":
        steps.store.write({0: {keys.estimator_prefix(keys.course_prefix("algebra")) + b"h": b"\1"}})
        steps.partitions[0].open_courses.clear()
    steps.erase("adä")
    steps.step(2)
    stored = b"".join(key + value for key, value in steps.store.scan(0, b""))
    assert b"ad\\u00e4" not in stored
    assert "adä".encode() not in stored
    assert b"student-" in stored
    if when != "with the course unreadable":
        steps.partitions[0].open_courses.clear()
        assert steps.partitions[0].course("algebra").course.n == 5


def test_one_course_that_fails_among_others_spoils_none_of_them(new_steps):
    answers = stream(10)
    expected = feed(new_steps(settings()), answers, lambda: 3)
    steps = new_steps(settings())
    found = feed(steps, answers[:-3], lambda: 3)
    steps.store.write({0: {keys.RECORDS + keys.course_prefix("biology") + b"snew\xffS": b"short"}})
    steps.route([answers[-3], answers[-2] | {"student_id": "new"}, answers[-1]])
    output = steps.step(3)
    assert [letter.key for letter in output.dead_letters] == [b"biology"]
    assert [wire.decode("predictions", value) for _, value in output.predictions] == [
        expected[course, 10] for course in ("algebra", "chemistry")
    ]
    assert len(found) == 27


def test_fits_leave_memory_before_forecasts_do(new_steps, monkeypatch):
    steps = new_steps(settings())
    feed(steps, stream(40), lambda: 999)
    monkeypatch.setattr(partitions, "_BASE_MEMORY_MB", steps.settings.state.memory_mb - 1)
    monkeypatch.setattr(open_course.OpenCourse, "fit_size", 600_000)
    steps.partitions.evict(PendingBatch())
    held = steps.partitions[0].open_courses
    assert [held[name].course.has_fit for name in COURSES] == [False, False, True]


def published(output):
    records = (wire.decode("posteriors", value) for _, value, _ in output.posteriors)
    return [(record["course_id"], record["n"], record["settled"]) for record in records]


def test_a_course_gets_one_brief_quick_posterior_in_a_period(new_steps):
    steps = new_steps(settings())
    answers = examples.answers(60)
    steps.route(answers[:40])
    assert not steps.step().posteriors
    steps.updater.posteriors.begin()
    steps.route(answers[40:])
    steps.step()
    output = steps.commit(steps.finish_posteriors())
    assert published(output) == [("algebra", 40, False)]
    _, value, headers = output.posteriors[0]
    best, *others = wire.decode("posteriors", value)["models"]
    assert headers["update_answers"] == "40"
    assert best["covariance"]
    assert {len(model["coefficients"]) for model in others} == {0}

    schedule = steps.partitions[0].quick_schedule
    assert schedule.unpublished["algebra"].answers == 20
    assert not steps.updater.posteriors.is_ready()
    assert steps.partitions[0].summaries["algebra"].n == 60


def test_a_settled_posterior_goes_out_before_a_later_quick_one_and_is_owed_again(new_steps):
    steps = new_steps(settings() | {"batch.quick_every_s": 0, "batch.settle_after_ms": 0})
    answers = examples.answers(60)
    steps.route(answers[:40])
    steps.route(answers[40:])
    steps.step()
    steps.updater.posteriors.begin()
    assert published(steps.step()) == [("algebra", 40, True), ("algebra", 60, False)]
    steps.updater.posteriors.begin()
    assert published(steps.commit(steps.finish_posteriors())) == [("algebra", 60, True)]
    assert not steps.updater.posteriors.is_ready()


@pytest.mark.parametrize("setback", ["abort", "rebalance"])
def test_a_posterior_that_was_not_committed_is_made_again(new_steps, setback):
    steps = new_steps(settings() | {"batch.settle_after_ms": 0})
    feed(steps, examples.answers(40), lambda: 99)
    steps.updater.posteriors.begin()
    if setback == "abort":
        assert steps.finish_posteriors().offsets == {steps.partitions[0].id: 1}
    else:
        steps.partitions.suspend()
        steps.partitions[0].run(1)
        assert not steps.finish_posteriors().posteriors
    steps.commit(PendingBatch())
    steps.updater.posteriors.begin()
    assert published(steps.finish_posteriors()) == [("algebra", 40, True)]


def test_courses_that_grow_in_step_renew_their_forecasts_apart(new_steps):
    steps = new_steps(settings())
    names = [f"course-{i}" for i in range(12)]
    feed(steps, [a for name in names for a in examples.answers(100, name)], lambda: 9_999)
    courses = [steps.partitions[0].course(name).course for name in names]
    assert len({course.renew_at for course in courses}) >= 10
    assert all(course.renew_at <= 2.25 * course.forecast.n + 1 for course in courses)


@pytest.mark.parametrize("stage", ["derive", "predict"])
def test_the_others_stay_in_memory_when_a_course_of_their_cohort_fails(
    new_steps, monkeypatch, stage
):
    answers = stream(10)
    expected = feed(new_steps(settings()), answers, lambda: 3)
    steps = new_steps(settings())
    feed(steps, answers[:-3], lambda: 3)
    held = dict(steps.partitions[0].open_courses)
    failing = held.pop("biology")
    if stage == "derive":
        failing.records.write({b"C": b"short"})
    else:
        monkeypatch.setattr(failing.course, "predict_and_keep", lambda *_: 1 / 0)
    steps.route(answers[-3:])
    output = steps.step(3)
    assert [letter.key for letter in output.dead_letters] == [b"biology"]
    made = [wire.decode("predictions", value) for _, value in output.predictions]
    assert made == [expected[course, 10] for course in held]
    assert steps.partitions[0].open_courses == held


def test_a_request_sees_the_answers_before_it_and_none_after_it_in_any_batch(new_steps):
    def outputs(records_at_once):
        steps = new_steps(settings())
        answers = stream(60)
        feed(steps, answers[:-18], lambda: 999)
        for first in (-18, -12, -6):
            asked = [examples.request(f"{name}{first}") | {"course_id": name} for name in COURSES]
            steps.route(answers[first:][:6], asked[: first // -6])
        made = [steps.step(records_at_once) for _ in range(9 // records_at_once)]
        return (
            sorted(ranking for output in made for ranking in output.rankings),
            sorted(prediction for output in made for prediction in output.predictions),
        )

    rankings, predictions = outputs(9)
    assert [wire.decode("rankings", value)["status"] for _, value in rankings] == ["READY"] * 6
    assert (rankings, predictions) == outputs(1)
