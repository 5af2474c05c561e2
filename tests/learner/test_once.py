"""An answer with an event id counts once: in the learner, across changes, and after an erasure."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from confluent_kafka.admin import NewTopic

from streambma import KnowledgeTracer
from streambma.client.courses.stored import saved_course
from streambma.library.course_file import read_course, write_course
from streambma.reader.course import ServedCourse
from streambma.store import keys
from streambma.store.metadata import read_lineage
from streambma.students.events import Attempts, Responses
from streambma.students.history import student_prefix
from streambma.students.id_window import WINDOW, digests_of
from tests.broker.rig import Rig
from tests.cli.running import analysed, run
from tests.course import examples
from tests.learner.changing import (
    ANSWERS,
    FIRST,
    MIGRATE,
    SECOND,
    learn,
    predictions_in,
    restoring,
    sweep,
)
from tests.learner.steps import Steps
from tests.reader import calling

THIRD = SECOND | {"edition": 3}
NO_HISTORY = THIRD | {"predictors.history": False, "predictors.supplied.hints.fill": 0}


def named(answers, prefix="e"):
    return [answer | {"event_id": f"{prefix}{i}"} for i, answer in enumerate(answers)]


def count_learnt(steps, answers):
    """How many of them were learnt, and how many were counted as repeats."""
    steps.route(answers)
    output = steps.step(len(steps.work))
    assert not output.dead_letters
    return len(output.predictions), output.events["repeat"]


def added_by_recent(steps, answers):
    """How many of one student's answers a reader would add to her history, and what it caches."""
    lineage = read_lineage(steps.store, 0, "algebra", steps.partitions[0].manifest.now)
    with ThreadPoolExecutor(1) as workers:
        own = steps.settings.specification
        served = ServedCourse(steps.store, 0, "algebra", own, lineage, workers)
    served.refresh(steps.partitions[0].summaries["algebra"].n)
    students, problems, skills, event_ids = (
        [answer[field] for answer in answers]
        for field in ("student_id", "problem_id", "skill_id", "event_id")
    )
    attempts = Attempts(students, problems, skills, np.empty((len(answers), 0)))
    views = (served.view, served.view_after(Responses(attempts, np.ones(len(answers)), event_ids)))
    before, after = (view.history.answers_of(students[0]) for view in views)
    return after - before, served.cache.size


@pytest.mark.slow
@pytest.mark.parametrize(
    ("given", "recent", "again"), [(SECOND, 5, WINDOW + 6), (THIRD, 0, 0)], ids=["2", "3"]
)
def test_a_replay_that_is_longer_than_the_window(tmp_path, given, recent, again):
    """In edition 2, each answer that is learnt again pushes the next one's id out of the window."""
    hers = [answer | {"student_id": "ada"} for answer in examples.answers(5)]
    answers = named(hers + examples.answers(WINDOW + 1, students=300))
    steps = Steps(tmp_path, given)
    assert count_learnt(steps, answers) == (len(answers), 0)
    assert added_by_recent(steps, answers[:5])[0] == recent
    assert count_learnt(steps, answers) == (again, len(answers) - again)


@pytest.mark.parametrize("given", [THIRD, NO_HISTORY], ids=["history", "no history"])
def test_cohorts_the_answer_log_and_restarts_give_the_same_predictions(tmp_path, given):
    def streams(course):
        """Among its repeats are some with another problem. Two students share each id."""
        own = [answer | {"course_id": course} for answer in ANSWERS[:150]]
        shared = [one | {"student_id": "other"} for one in own[:10]]
        moved = [one | {"problem_id": "another"} for one in own[:10]]
        return own[:100] + shared + own[95:] + own[:20] + moved + shared

    def by_course(predictions):
        return sorted(predictions, key=lambda one: (one["course_id"], one["sequence"]))

    courses = [streams(name) for name in ("algebra", "biology", "chemistry")]
    calm = Steps(tmp_path / "calm", given)
    expected = [one for answers in courses for one in learn(calm, answers)]
    assert len(expected) == 3 * 160

    steps = Steps(tmp_path / "troubled", given)
    found, logs = [], []
    for first in range(0, len(courses[0]), 5):
        for answers in courses:
            steps.route(answers[first : first + 5])
        steps.update(3)  # never committed
        found += predictions_in(steps.step(3))
        if first % 35 == 0:
            logs.append(steps.stored(keys.log_prefix(keys.course_prefix("algebra"))))
            steps = steps.restarted(given)
    assert sum(map(bool, logs)) >= 3
    assert by_course(found) == expected


def test_a_reader_knows_logged_and_stored_ids_by_student_and_caches_few_of_them(tmp_path):
    def hers(count, prefix):
        answer = examples.answers(1)[0] | {"student_id": "ada"}
        return named([answer] * count, prefix)

    steps = Steps(tmp_path, THIRD)
    learn(steps, hers(20, "stored"))
    _, small = added_by_recent(steps, hers(2, "stored"))
    learn(steps, hers(5_000, "more"))
    learn(steps, hers(2, "logged"))
    assert steps.stored(keys.log_prefix(keys.course_prefix("algebra")))
    added, size = added_by_recent(steps, hers(2, "stored"))
    assert added == 0
    assert size < 2 * small
    recent = hers(3, "stored") + hers(3, "logged") + hers(2, "new") * 2
    assert added_by_recent(steps, recent)[0] == 3
    assert added_by_recent(steps, [one | {"student_id": "bo"} for one in recent])[0] == 8


@pytest.mark.parametrize("old", [FIRST, SECOND], ids=["from 1", "from 2"])
def test_no_id_is_forgotten_on_the_way_to_edition_3_and_back(tmp_path, monkeypatch, old):
    def replay(steps, count):
        assert count_learnt(steps, ANSWERS[:count]) == (0, count)
        hers = [one for one in ANSWERS[:count] if one["student_id"] == "student-003"]
        assert added_by_recent(steps, hers)[0] == 0

    def edition(steps):
        return steps.partitions[0].course("algebra").course.predictors.edition.number

    def restored(steps, given, name):
        write_course(
            tmp_path / "saved.npz", saved_course(steps.store, 0, "algebra", steps.settings)
        )
        other = Steps(tmp_path / name, given | MIGRATE)
        for record in restoring(tmp_path / "saved.npz"):
            other.work.append((None, record.encode()))
            other.step()
        return other

    monkeypatch.setattr("streambma.course.migration.estimators.LONGEST_TRIAL", 300)
    steps = Steps(tmp_path / "service", old)
    learn(steps, ANSWERS[:290])
    learn(steps, ANSWERS[290:300])  # in edition 2, these are only in the answer log
    steps = steps.restarted(THIRD | MIGRATE)
    replay(steps, 300)
    assert count_learnt(steps, ANSWERS[:400]) == (100, 300)
    assert edition(steps) < 3
    replay(steps, 400)
    replay(restored(steps, THIRD, "amid"), 400)

    # The takeover falls amid these answers, between each and its repeat.
    assert count_learnt(steps, ANSWERS[:1_300] * 2) == (900, 1_700)
    assert edition(steps) == 3
    while sweep(steps):
        pass
    replay(steps, 1_300)
    replay(restored(steps, THIRD, "after"), 1_300)

    steps = steps.restarted(old | MIGRATE)
    assert count_learnt(steps, ANSWERS) == (1_700, 1_300)
    assert edition(steps) < 3
    while sweep(steps):
        pass
    replay(steps.restarted(old), 3_000)


def test_answers_that_wait_for_a_sweep_before_edition_3_are_whole_after_a_restart(
    tmp_path, monkeypatch
):
    """No shadow begins yet, and edition 2 would take the second for a repeat of the first."""
    monkeypatch.setattr("streambma.course.migration.estimators.LONGEST_TRIAL", 300)
    steps = Steps(tmp_path, FIRST)
    learn(steps, ANSWERS[:300])
    steps = steps.restarted(SECOND | MIGRATE)
    learn(steps, ANSWERS[300:1_300])
    steps = steps.restarted(THIRD | MIGRATE)
    shared = [ANSWERS[1_300], ANSWERS[1_300] | {"student_id": "other"}]
    assert count_learnt(steps, shared) == (2, 0)
    estimators = steps.restarted(THIRD).partitions[0].course("algebra").estimators
    assert (estimators.active.n, estimators.shadow) == (1_302, None)


@pytest.mark.parametrize("given", [THIRD, NO_HISTORY], ids=["history", "no history"])
def test_an_erasure_leaves_neither_the_student_nor_a_hash_of_her_event_ids(tmp_path, given):
    def traces():
        held = b"".join(key + value for key, value in steps.stored().items())
        marks = [student_prefix("ada"), b'"ada"', *(one[:8] for one in digests_of(event_ids))]
        return sum(mark in held for mark in marks)

    hers = named([one | {"student_id": "ada"} for one in ANSWERS[:1_500]], "hers-")
    event_ids = [one["event_id"] for one in hers]
    steps = Steps(tmp_path, given)
    learn(steps, ANSWERS[:100] + hers[:-3])
    learn(steps, hers[-3:])
    assert traces() == 2 + 1_497  # the last three are only in the answer log
    steps.erase("ada")
    steps.step()
    assert traces() == 0
    assert count_learnt(steps, ANSWERS[:100]) == (0, 100)


def test_analyze_counts_a_log_that_is_given_twice_once(tmp_path):
    answers = named(examples.answers(600))
    shared = [answer | {"student_id": "other"} for answer in answers[:7]]
    once, twice = (
        analysed(examples.write_csv(tmp_path / "log.csv", rows), "--edition", 3)
        for rows in (answers + shared, answers + shared + answers)
    )
    assert (twice["n"], twice["pips"]) == (607, once["pips"])
    assert "left out 600 rows that repeat an event id" in twice["warnings"]


def test_a_saved_tracer_knows_its_ids_and_its_content_alone_knows_none(tmp_path):
    frame = pd.DataFrame(named(examples.answers(600)))
    tracer = KnowledgeTracer(edition=3)
    tracer.learn(frame)
    tracer.save(tmp_path / "saved.npz")
    loaded = KnowledgeTracer.load(tmp_path / "saved.npz")
    assert loaded.learn(frame)["mean"].isna().all()
    assert loaded.learn(frame[:5].assign(student_id="other"))["mean"].notna().all()
    assert loaded.n == 605

    write_course(tmp_path / "content.npz", read_course(tmp_path / "saved.npz")[0].content())
    next_term = KnowledgeTracer.load(tmp_path / "content.npz")
    next_term.learn(frame)
    assert next_term.n == 600


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (SECOND, {"answer": 4, "repeat": 7, "erased": 0, "after": 0}),
        (THIRD, {"answer": 5, "repeat": 0, "erased": 6, "after": 4}),
    ],
    ids=["2", "3"],
)
def test_an_erased_students_answers_are_sent_again(broker, tmp_path, given, expected):
    def counts(service):
        kinds = ("answer", "repeat", "erased")
        found = {kind: service.metric("streambma_events_total", kind=kind) for kind in kinds}
        return found | {"after": service.metric("streambma_answers_after_erasure_total")}

    def settled_counts(service, events):
        def handled():
            return sum(one.value for one in service.samples("streambma_events_total")) >= events

        rig.until(handled, f"{events} events")
        return counts(service)

    hers = [one | {"student_id": "ada"} for one in examples.timed_answers(7)]
    hers = named(hers, "hers-")  # the first has no time
    with Rig(broker, tmp_path) as rig:
        rig.settings |= given
        first = rig.start()
        rig.send("responses", ANSWERS[:20] + hers)
        run("erase", "--student", "ada", "--course", "algebra", "--config", rig.config())
        first.stop()

        service, caller = calling.start(rig)
        new = [
            hers[1] | {"event_id": None},
            hers[1] | {"event_id": "later", "timestamp": round(1_000 * time.time())},
            hers[1] | {"event_id": "no time", "timestamp": None},
            hers[1] | {"course_id": "biology"},
        ]
        rig.send("responses", hers + new)
        assert settled_counts(service, 11) == expected
        with caller:
            calling.await_n(rig, caller, "algebra", 27 + expected["answer"] - 1)
            history = calling.ok(caller.mastery("ada"))["student_answers"]
        assert history == expected["answer"] - 1
        if given is SECOND:
            return

        # An erasure holds at once, and in an installation that has only a copy of it.
        run("erase", "--student", "ada", "--config", rig.config())
        rig.send("responses", hers[1:] + new[1:2])
        assert settled_counts(service, 18) == expected | {"erased": 13}
        late = new[1] | {"event_id": "late", "timestamp": round(1_000 * time.time())}
        service.stop()
        anew = {"topics.prefix": rig.topic("anew"), "topics.responses": rig.topic("responses")}
        rig.start("anew", anew).stop()
        rig.admin.delete_topics([rig.topic("erasures")])[rig.topic("erasures")].result()
        service = rig.start("anew", anew)
        rig.send("responses", [late])
        rig.until(lambda: counts(service)["after"] == 1, "the answer after the erasure")
        service.stop()

        # It holds too if the topic of answers is made again, and filled with copies.
        rig.admin.delete_topics([rig.topic("responses")])[rig.topic("responses")].result()
        rig.until(lambda: rig.topic("responses") not in rig.admin.list_topics().topics, "it to go")
        rig.admin.create_topics([NewTopic(rig.topic("responses"), 3)])[
            rig.topic("responses")
        ].result()
        service = rig.start("anew", anew)
        rig.send("responses", hers[1:] + ANSWERS[:20])
        assert settled_counts(service, 26) == {"answer": 0, "repeat": 20, "erased": 6, "after": 0}
