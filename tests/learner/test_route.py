"""Routing, against a plain regrouping that fastavro writes."""

import json
import random

import fastavro
import numpy as np
import pytest
from confluent_kafka import Message

from streambma.learner.pipeline.resent import Address
from streambma.learner.pipeline.route import Router
from streambma.learner.state.pending import PendingBatch
from streambma.settings.sections import Settings
from streambma.wire.answers import NO_TIME
from streambma.wire.outputs import OutputEncoder
from streambma.wire.work import WorkCodec
from tests.broker import wire
from tests.ingest.events.events import message

SUPPLIED = {"hints": {"fill": 2.5}, "device": {"levels": ["desk", "phone"]}}


def routed(settings, messages):
    output = PendingBatch()
    Router(settings, None, OutputEncoder(settings, None), 3).route(messages, output)
    return output


def some_answer(chance):
    return {
        "course_id": chance.choice([None, "", "default", "é", *map(str, range(300))]),
        "student_id": chance.choice(["ada", "Zoë", "s" * 256, "é" * 256, "s" * 257, None]),
        "problem_id": "p",
        "skill_id": chance.choice([None, "a", [], ["a", "", "b"]]),
        "event_id": chance.choice([None, str(chance.random())]),
        "correct": chance.random() < 0.5,
        "timestamp": chance.choice([None, chance.getrandbits(41)]),
        "predictors": {"hints": chance.choice([None, True, chance.random()]), "device": "phone"},
    }


@pytest.mark.parametrize("edition", [1, 2])
def test_work_records_have_the_bytes_that_fastavro_would_write(edition):
    chance = random.Random(edition)
    settings = Settings(edition=edition, predictors={"supplied": SUPPLIED})
    answers = [some_answer(chance) for _ in range(2_000)]
    values = (wire.encode("responses", answer, 2) for answer in answers)
    topic = settings.topics.name("responses")
    messages = [
        Message(topic, i % 5, i, value=v, timestamp=(1, 7 + i)) for i, v in enumerate(values)
    ]
    output = routed(settings, messages)

    by_course, refused = {}, []
    for offset, answer in enumerate(answers):
        if 0 < len(answer["student_id"] or "") <= 256:
            by_course.setdefault(answer["course_id"] or "default", []).append((offset, answer))
        else:
            refused.append(str(offset))
    assert [letter.headers["offset"] for letter in output.dead_letters] == refused
    schema = fastavro.parse_schema(json.loads(work_schema(edition).read_text()))
    layout = WorkCodec(settings.chosen_predictors)._layout
    expected = {}
    for course, pairs in by_course.items():
        rows = [answer for _, answer in pairs]
        hints = (row["predictors"]["hints"] for row in rows)
        skills = (row["skill_id"] or "" for row in rows)
        sources = [(at % 5, at, 7 + at, row["timestamp"] or NO_TIME) for at, row in pairs]
        record = {
            "course": course,
            "layout": layout,
            "students": [row["student_id"] for row in rows],
            "problems": ["p"] * len(rows),
            "skills": ["a~~b" if type(skill) is list else skill for skill in skills],
            "event_ids": [row["event_id"] or "" for row in rows],
            "answers": bytes(row["correct"] for row in rows),
            "supplied": np.array([[2.5 if h is None else h, 1] for h in hints], "<f8").tobytes(),
            "sources": np.array(sources, "<i8").tobytes(),
            "requests": [],
            "erasures": [],
        }
        expected[course.encode()] = wire.header_of(schema) + wire.body_of(schema, record)
    assert {key: value for _, key, value in output.work} == expected


def work_schema(edition):
    return wire.SCHEMAS / ("work.avsc" if edition == 1 else f"edition-{edition}/work.avsc")


def test_a_resent_event_does_not_take_the_time_of_its_resending():
    settings = Settings(responses={"record_time": True})
    name = settings.topics.name
    answer = {"student_id": "s", "problem_id": "p", "correct": True, "predictors": {}}
    value = wire.encode("responses", answer)
    headers = Address(name("work"), name("responses"), 4, 9).before([])
    resent = message(value, topic=name("requests"), headers=headers, timestamp=(1, 600))
    ((_, _, work),) = routed(settings, [message(value, timestamp=(1, 500)), resent]).work
    sources = WorkCodec(settings.chosen_predictors).decode(work).sources
    assert sources.tolist() == [[0, 0, 500, 500], [4, 9, 600, NO_TIME]]


@pytest.mark.parametrize("values", [[], [None], [b""], [b"\0"], [None, b"junk"]])
def test_a_batch_without_any_answer_gives_no_work(values):
    output = routed(Settings(), list(map(message, values)))
    assert (output.work, len(output.dead_letters)) == ([], len(values))
