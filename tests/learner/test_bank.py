"""A bank in the learner, step by step on a real store, held against a course in memory."""

import json
from dataclasses import replace

import numpy as np
import pytest
from confluent_kafka import Message

from streambma.course.bank import set_bank
from streambma.course.snapshot import MemoryCourse
from streambma.learner.changes import sweep as sweeping
from streambma.learner.state.pending import PendingBatch
from streambma.store import keys
from streambma.store.metadata import Reply
from streambma.students.bank import Bank
from streambma.students.bank_entry import VERSION, Entry
from streambma.students.events import Attempts
from streambma.students.records import Overlay
from streambma.wire import bank as bank_records
from streambma.wire import work as work_records
from streambma.wire.bank import bank_parts
from streambma.wire.changes import Change
from tests.broker import wire
from tests.broker.rig import ROOT
from tests.course import examples
from tests.fixtures.bank.make import ENTRIES as STORED_ENTRIES
from tests.learner.changing import ANSWERS, MIGRATE, SECOND, learn, predictions_in, sweep
from tests.learner.steps import Steps

THIRD = SECOND | {"edition": 3}
HINTS = THIRD | {"predictors.supplied": {"hints": {}}}
PROBLEMS = sorted({answer["problem_id"] for answer in ANSWERS})
RATED = {name: Entry(f"k{at % 3}", "", at % 5 + 1.0, True, "1") for at, name in enumerate(PROBLEMS)}
REVISED = {name: one._replace(skills="k0", revision="2") for name, one in RATED.items()}


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    monkeypatch.setattr(bank_records, "MAX_RECORD_BYTES", 1_000)


def send(steps, *records):
    """Each in a micro-batch of its own. Returns the reply to the last."""
    for record in records:
        steps.work.append((None, record if isinstance(record, bytes) else record.encode()))
        output = steps.step()
    reply = output.changes[0].get(keys.REPLY)
    return reply and Reply.decode(reply)


def tell(steps, entries, course="algebra"):
    return send(steps, *bank_parts(f"b{len(steps.work)}", course, entries))


def stored_bank(steps, course="algebra"):
    return Bank(steps.partitions[0].open(course).records).entries()


def in_memory(steps, *events, name="algebra"):
    """The means of a course that is given these banks and lists of answers."""
    course = MemoryCourse(name, steps.settings.chosen_predictors, steps.settings.model).course
    width = len(course.predictors.supplied)
    means = []
    for event in events:
        if isinstance(event, dict):
            set_bank([course], event)
            continue
        names = ([one[key] for one in event] for key in ("student_id", "problem_id", "skill_id"))
        values = np.array([[one["predictors"]["hints"]][:width] for one in event])
        correct = np.array([one["correct"] for one in event], np.float64)
        means += course.learn(Attempts(*names, values), correct).values[:, 0].tolist()
    return pytest.approx(means, abs=1e-12)


def means_of(predictions):
    return [one["mean"] for one in predictions]


def rank(steps, request):
    steps.route([], [request])
    output = steps.step()
    ((_, value),) = output.rankings
    return wire.decode("rankings", value), output.dead_letters


def test_a_course_exists_from_its_bank_and_not_from_a_request(tmp_path):
    steps = Steps(tmp_path, THIRD)
    request = examples.request("r", problems=PROBLEMS[:5])
    assert rank(steps, request)[0]["status"] == "NOT_READY"
    *earlier, last = bank_parts("b", "algebra", RATED)
    assert send(steps, *earlier) is None
    assert rank(steps, request)[0]["status"] == "NOT_READY"
    assert not steps.partitions[0].summaries

    steps = steps.restarted(THIRD)
    steps.work.append((None, last.encode()))
    steps.update()  # it is aborted
    assert not steps.partitions[0].summaries
    ((_, posterior, _),) = steps.step().posteriors
    assert wire.decode("posteriors", posterior)["status"] == "NOT_READY"
    assert not steps.partitions[0].garbage()
    assert not any(b"bank-" in key for key in steps.stored())

    steps = steps.restarted(THIRD)
    assert steps.partitions[0].summaries["algebra"].n == 0
    ranked = {one["problem_id"]: one for one in rank(steps, request)[0]["problems"]}
    assert sorted(ranked, key=lambda name: -ranked[name]["mean"]) == PROBLEMS[:5]
    assert [ranked[name]["skill_id"] for name in PROBLEMS[:3]] == ["k0", "k1", "k2"]


def test_logged_answers_keep_the_bank_under_which_they_were_learnt(tmp_path):
    steps = Steps(tmp_path, THIRD)
    events = [ANSWERS[:100], ANSWERS[100:110], RATED, ANSWERS[110:120], REVISED, ANSWERS[120:130]]
    made = []
    for event in [*events, ANSWERS[130:700]]:
        if isinstance(event, dict):
            assert steps.stored(keys.log_prefix(keys.course_prefix("algebra")))
            assert tell(steps, event).refusal is None
        else:
            made += learn(steps, event)
        steps = steps.restarted(THIRD)
    assert means_of(made) == in_memory(steps, *events, ANSWERS[130:700])


def test_a_bank_follows_the_answers_of_its_micro_batch_even_if_memory_is_short(
    tmp_path, monkeypatch
):
    monkeypatch.setattr("streambma.learner.state.partitions._BASE_MEMORY_MB", 1 << 20)
    steps = Steps(tmp_path, THIRD)
    first = dict(list(RATED.items())[:5])
    steps.route(ANSWERS[:10])
    steps.work += [(None, part.encode()) for part in bank_parts("b", "algebra", first)]
    made = predictions_in(steps.step(2)) + learn(steps, ANSWERS[10:200])
    assert means_of(made) == in_memory(steps, ANSWERS[:10], first, ANSWERS[10:200])


def test_courses_that_learn_together_each_follow_their_own_bank(tmp_path):
    steps = Steps(tmp_path, THIRD)
    reversed_ = {name: Entry(difficulty=-100 * one.difficulty) for name, one in RATED.items()}
    banks = {"a": RATED, "b": {}, "c": reversed_}
    for name in ("a", "c"):
        tell(steps, banks[name], name)
    steps.route([one | {"course_id": name} for one in ANSWERS[:60] for name in banks])
    made = predictions_in(steps.step(3))
    for name, entries in banks.items():
        own = [one for one in made if one["course_id"] == name]
        assert means_of(own) == in_memory(steps, entries, ANSWERS[:60], name=name)


def test_a_bank_that_lacks_a_part_or_is_damaged_or_never_ends_changes_nothing(
    tmp_path, monkeypatch
):
    steps = Steps(tmp_path, THIRD)
    tell(steps, RATED)
    before = set(steps.stored())
    first, *middle, last = bank_parts("b", "algebra", REVISED)
    assert "repeat the command" in send(steps, *middle, last).refusal
    damaged = replace(last, entries=[b"?"] * len(last.entries))
    assert "unreadable" in send(steps, first, *middle, damaged).refusal
    send(steps, first)
    assert sweep(steps)
    now = sweeping.time.time()
    monkeypatch.setattr(sweeping.time, "time", lambda: now + 90_000)
    assert not sweep(steps)
    assert set(steps.stored()) == before
    assert stored_bank(steps) == RATED


def test_a_learner_of_an_earlier_edition_or_without_room_refuses_a_bank(tmp_path):
    steps = Steps(tmp_path / "second", SECOND)
    assert "a bank needs edition 3" in tell(steps, RATED).refusal
    assert not steps.partitions[0].summaries
    steps = Steps(tmp_path / "full", THIRD | {"limits.courses": 1})
    assert tell(steps, RATED).refusal is None
    assert "limits.courses" in tell(steps, RATED, "biology").refusal
    assert list(steps.partitions[0].summaries) == ["algebra"]


def test_a_reset_keeps_the_bank_and_a_deletion_does_not(tmp_path):
    steps = Steps(tmp_path, THIRD)
    tell(steps, RATED)
    learn(steps, ANSWERS[:50])
    assert send(steps, Change("c1", "algebra", "RESET")).refusal is None
    while sweep(steps):
        pass
    assert means_of(learn(steps, ANSWERS[:50])) == in_memory(steps, RATED, ANSWERS[:50])
    assert send(steps, Change("c2", "algebra", "DELETE")).refusal is None
    tell(steps, {"new": Entry()})
    while sweep(steps):
        pass
    assert stored_bank(steps) == {"new": Entry()}


def test_a_migrating_course_takes_a_bank_and_follows_it_from_the_takeover(tmp_path):
    steps = Steps(tmp_path, SECOND)
    learn(steps, ANSWERS[:250])
    steps = steps.restarted(THIRD | MIGRATE)
    assert "only after the takeover" in tell(steps, RATED).outcome
    learn(steps, ANSWERS[250:300])
    assert f"({len(RATED)} with a new revision)" in tell(steps, REVISED).outcome
    learn(steps, ANSWERS[300:])
    while sweep(steps):
        pass
    assert "takeover" not in tell(steps, REVISED).outcome
    (ranked,) = rank(steps, examples.request("r", problems=PROBLEMS[:1]))[0]["problems"]
    assert ranked["skill_id"] == "k0"
    assert stored_bank(steps) == REVISED


def without_hints(answers):
    return [one | {"predictors": {}} if at % 2 else one for at, one in enumerate(answers)]


def with_hints(answers, value_of):
    """What `without_hints` should come to."""
    return [
        one | {"predictors": {"hints": value_of(one["problem_id"])}} if at % 2 else one
        for at, one in enumerate(answers)
    ]


def test_a_missing_value_is_the_banks_or_else_the_fill_under_which_it_was_routed(tmp_path):
    steps = Steps(tmp_path, THIRD | {"predictors.supplied": {"hints": {"fill": 9}}})
    told = {name: float(at) for at, name in enumerate(PROBLEMS[::2])}
    tell(steps, {name: Entry(values={"hints": value}) for name, value in told.items()})
    steps.route(without_hints(ANSWERS[:900]))
    steps = steps.restarted(HINTS)
    expected = with_hints(ANSWERS[:900], lambda problem: told.get(problem, 9.0))
    assert means_of(predictions_in(steps.step())) == in_memory(steps, expected)


def test_an_event_that_still_lacks_a_value_is_a_dead_letter_as_it_came(tmp_path, monkeypatch):
    monkeypatch.setattr(work_records, "MAX_RECORD_BYTES", 2_000)
    steps = Steps(tmp_path, HINTS)
    tell(steps, {name: Entry(values={"hints": 1.0}) for name in PROBLEMS[::2]})
    answers = without_hints(ANSWERS[:80])
    requests = [examples.request(f"r{n}", problems=PROBLEMS[:n]) for n in (1, 2)]
    steps.route(answers, requests)
    assert max(len(value) for _, value in steps.work) <= 2_000
    output = steps.step(len(steps.work))

    lost = [at for at in range(1, 80, 2) if answers[at]["problem_id"] in PROBLEMS[1::2]]
    events = [wire.encode("responses", answers[at]) for at in lost]
    letters = {int(one.headers["offset"]): one for one in output.dead_letters}
    assert sorted(letters) == [*lost, 81]
    assert [letters[at].value for at in lost] == events
    assert letters[81].value == wire.encode("requests", requests[1])
    assert {one.reason for one in letters.values()} == {"missing_field"}
    kept = [one for at, one in enumerate(with_hints(ANSWERS[:80], lambda _: 1.0)) if at not in lost]
    assert means_of(predictions_in(output)) == in_memory(steps, kept)
    assert (output.events["answer"], output.events["repeat"]) == (len(kept), 0)
    served, refused = (wire.decode("rankings", value) for _, value in output.rankings)
    assert served["status"] == "READY"
    assert "predictors.hints is missing" in refused["error"]
    assert repr(PROBLEMS[1]) in refused["error"]


def test_a_dead_letter_is_the_one_that_edition_2_would_write(tmp_path):
    def letter(edition, **more):
        steps = Steps(tmp_path / f"{edition}{len(more)}", HINTS | {"edition": edition})
        value = wire.encode("responses", ANSWERS[0] | {"predictors": more})
        headers = [("trace", b"\xff"), ("reason", None)]
        event = Message(steps.settings.topics.name("responses"), 2, 7, b"key", value, headers)
        steps._router.route([event], routed := PendingBatch())
        steps.work += [(key, value) for _, key, value in routed.work]
        (found,) = routed.dead_letters + steps.step().dead_letters
        assert not steps.partitions[0].summaries
        return replace(found, headers=found.headers | {"detail": ""})

    assert letter(3) == letter(2)
    assert letter(3, essay="x" * 400_000) == letter(2, essay="x" * 400_000)


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_the_stored_records_of_every_version_are_read(tmp_path, version):
    stored = json.loads((ROOT / f"tests/fixtures/bank/version-{version}.json").read_text())
    steps = Steps(tmp_path, THIRD)
    assert "3 added" in send(steps, *map(bytes.fromhex, stored["work"])).outcome
    records = {bytes.fromhex(key): value.encode() for key, value in stored["records"].items()}
    bank = Bank(Overlay(changes=records))
    assert stored_bank(steps) == bank.entries() == STORED_ENTRIES
    assert sorted(bank.listing().ratings.values()) == [-1, 1]
