"""Several topics of answers, whose partitions and offsets are the same numbers, on real Kafka."""

import time
from collections import Counter

import pytest

from tests.broker.rig import FEW_PREDICTORS
from tests.learner.commands import command
from tests.learner.test_reading import create, send_to
from tests.learner.test_recover_offsets import answers, expire_offsets


@pytest.fixture
def rig(rig):
    rig.settings |= FEW_PREDICTORS | {"topics.partitions": 1}
    return rig


class Topics:
    """Remembers where each answer was put."""

    def __init__(self, rig, *labels):
        self.rig, self.places, self._ends = rig, {}, Counter()
        for label in labels:
            create(rig, rig.topic(label), 1)

    def send(self, label, records, times=None):
        send_to(self.rig, self.rig.topic(label), 0, records, times)
        for record in records:
            self.places[record["problem_id"]] = (self.rig.topic(label), 0, self._ends[label])
            self._ends[label] += 1
        return [record["problem_id"] for record in records]

    def learnt(self, count, former=None):
        """In order, once each prediction is seen to name its true source."""
        predictions = self.rig.read("predictions", count)
        for prediction, message in zip(predictions, self.rig.raw("predictions"), strict=True):
            topic = dict(message.headers() or ()).get("source_topic", b"").decode() or former
            source = (topic, prediction["source_partition"], prediction["source_offset"])
            assert source == self.places[prediction["problem_id"]]
        return [prediction["problem_id"] for prediction in predictions]


def test_a_pattern_is_merged_followed_erased_and_resent_by_topic(rig):
    topics = Topics(rig, "a", "b")
    rig.settings["topics.responses_pattern"] = f"{rig.prefix}.*"
    rig.settings |= {"edition": 2, "predictors.history": ["ability", "ease"]}
    now = int(1000 * time.time())
    first = topics.send("a", answers("a", 6), [now - 100 + 2 * i for i in range(6)])
    second = topics.send("b", answers("b", 6), [now - 99 + 2 * i for i in range(6)])
    expected = [problem for pair in zip(first, second, strict=True) for problem in pair]
    topics.send("a", answers("a" * 40, 1, student_id="ada"))
    kept = topics.send("b", answers("b" * 40, 1, student_id="bo"))
    service = rig.start(settings={"limits.identifier_length": 30})
    assert topics.learnt(12) == expected

    create(rig, rig.topic("c"), 1)
    expected += topics.send("c", answers("c", 2, student_id="ada"))
    assert topics.learnt(14) == expected
    assert "Erased 'ada' from 1 course" in command(rig, "erase", "--student", "ada").stdout
    # Its offset is below where the other topics ended.
    expected += topics.send("c", answers("back", 1, student_id="ada"))
    assert topics.learnt(15) == expected
    ends = {rig.topic(label): end for label, end in zip("abc", (7, 7, 3), strict=True)}

    def shown_ends():
        samples = service.samples("streambma_responses_end_offset")
        return {sample.labels["topic"]: sample.value for sample in samples if sample.value}

    rig.until(lambda: shown_ends() == ends, "each topic's end")
    service.stop()

    command(rig, "dead-letters", "resend")
    expire_offsets(rig)
    plan = command(rig, "recover-offsets", "--execute").stdout
    assert all(f"{topic}:0  none -> {end} " in plan for topic, end in ends.items())
    report = command(rig, "check").stdout
    assert all(f"of the latest {end} in {topic}" in report for topic, end in ends.items())
    service = rig.start()
    assert topics.learnt(16) == expected + kept
    rig.until(lambda: service.metric("streambma_events_total", kind="erased") == 1, "the erased")


def test_a_second_topic_joins_later_and_recovery_asks_which_was_the_first(rig):
    topics = Topics(rig, "a", "b")
    first, second = rig.topic("a"), rig.topic("b")
    expected = topics.send("a", answers("a", 5))
    service = rig.start(settings={"topics.responses": first})
    assert topics.learnt(5, former=first) == expected
    service.stop()
    assert not any(message.headers() for message in rig.raw("predictions"))

    rig.settings["topics.responses"] = [second, first]
    topics.send("a", answers("unread", 2))
    topics.send("b", answers("b", 8))
    expire_offsets(rig)
    assert "Name it with --former-topic" in command(rig, "recover-offsets", expect=1).stderr
    mistyped = command(rig, "recover-offsets", "--former-topic", "c", expect=1).stderr
    assert "names no topic of answers" in mistyped
    mistaken = command(rig, "recover-offsets", "--former-topic", second, expect=1).stderr
    assert f"{first}:0: the record at offset 4 is like one" in mistaken
    plan = command(rig, "recover-offsets", "--former-topic", first).stdout
    assert f"{first}:0  none -> 5 " in plan
    assert f"{second}:0  none -> 0 " in plan
    assert f"to {second}," in command(rig, "produce", "--simulate", 20).stdout
