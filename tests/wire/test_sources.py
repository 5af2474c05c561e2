"""Each answer keeps its topic and its order on the way through the work topic."""

import random

import pytest
from confluent_kafka import Message

from streambma.learner.pipeline.route import Router
from streambma.learner.state.letter_headers import kept_headers
from streambma.learner.state.pending import PendingBatch
from streambma.settings.loading import load_settings
from streambma.wire.outputs import OutputEncoder
from streambma.wire.rejection import RejectedError
from streambma.wire.sources import WORK_HEADER
from streambma.wire.work import WorkCodec
from tests.broker import wire
from tests.course import examples
from tests.learner.steps import Steps


def routed(messages, edition=1, **topics):
    settings = load_settings(None, {}, {"edition": edition, "topics": topics})
    output = PendingBatch()
    Router(settings, None, OutputEncoder(settings, None), 1).route(messages, output)
    return WorkCodec(settings.chosen_predictors), output


@pytest.mark.parametrize(("seed", "topics"), [(0, 1), (1, 3), (2, 900)])
def test_sources_survive_in_order_whatever_the_number_of_topics(seed, topics):
    draw = random.Random(seed)
    sent = {"algebra": [], "biology": []}
    messages = [
        Message("streambma.requests", 0, 0, value=wire.encode("requests", examples.request("r")))
    ]
    for answer in examples.answers(900):
        course = draw.choice(list(sent))
        place = (f"{draw.randrange(topics):t>249}", draw.choice([0, 5, 2**31 - 1]), len(messages))
        sent[course].append(place)
        value = wire.encode("responses", answer | {"course_id": course})
        messages.append(Message(*place, value=value))
    codec, output = routed(messages, responses_pattern="t.*")
    found = {course: [] for course in sent}
    asked_after = []
    for at, (_, _, value) in enumerate(output.work):
        letter = Message(headers=kept_headers([(WORK_HEADER, output.work_sources[at].encode())]))
        work = codec.decode(value).with_topics(letter)
        found[work.course] += zip(work.topics, *work.sources.T[:2].tolist(), strict=True)
        asked_after += [len(found[work.course]) for _ in work.requests]
        with pytest.raises(RejectedError, match="lacks a topic"):
            codec.decode(value).with_topics(Message())
    assert found == sent
    assert asked_after == [len(sent["algebra"])]


def test_one_topic_leaves_no_mark():
    value = wire.encode("responses", examples.answers(1)[0])
    codec, output = routed([Message("quizzes", 3, 8, value=value)], responses=["quizzes"])
    assert not output.work_sources
    assert codec.decode(output.work[0][2]).sources[0, :2].tolist() == [3, 8]


@pytest.mark.parametrize("edition", [1, 2])
def test_each_prediction_has_its_own_topic_among_repeats_courses_and_records(edition, tmp_path):
    draw = random.Random(edition)
    steps = Steps(tmp_path, {"edition": edition})
    expected = {}
    records = []
    for number, chunk in enumerate([examples.answers(12)] * 5):
        given = {"responses": ["a", "b", "c"] if number else ["a"]}
        messages = []
        for answer in chunk:
            names = {"course_id": draw.choice("xyz"), "event_id": str(draw.randrange(15))}
            topic = draw.choice(given["responses"])
            expected.setdefault(tuple(names.values()), topic if number else "")
            messages.append(Message(topic, 0, 0, value=wire.encode("responses", answer | names)))
        output = routed(messages, edition, **given)[1]
        for at, (_, key, value) in enumerate(output.work):
            headers = [(WORK_HEADER, output.work_sources[at].encode())] if number else []
            records.append(Message("streambma.work", 0, len(records), key, value, headers))
    output = PendingBatch()
    steps.updater.update(records, output)
    steps.store.close()
    made = [wire.decode("predictions", value) for _, value in output.predictions]
    events = [(prediction["course_id"], prediction["event_id"]) for prediction in made]
    assert dict(zip(events, output.prediction_sources, strict=True)) == expected
