"""State that the release has learnt moves to edition 2, after its input has been deleted."""

import numpy as np
from confluent_kafka import OFFSET_END, TopicPartition

from benchmarks.log import events, source
from benchmarks.migration import AFTER, BEFORE, log_loss
from tests.broker.rig import BRISK, Rig
from tests.learner.commands import command

_MIGRATE = {"edition": 2, "state.migrate": True}


def to_edition_2(broker, folder, released):
    """A second installation stays with the release, and shows what edition 1 would have given."""
    answers = [one | {"event_id": None, "timestamp": None} for one in events(BEFORE + AFTER)]
    with Rig(broker, folder / "staying", BRISK) as rig:
        rig.start(code=released)
        rig.send("responses", answers)
        staying = _in_order(rig.read("predictions", len(answers)))
    with Rig(broker, folder / "moving", BRISK) as rig:
        old = rig.start(code=released)
        rig.send("responses", answers[:BEFORE])
        rig.settled({"course-0": BEFORE})
        old.stop()
        ends = [TopicPartition(rig.topic("responses"), number, OFFSET_END) for number in range(3)]
        for deleted in rig.admin.delete_records(ends).values():
            deleted.result()
        assert not rig.raw("responses")
        print(command(rig, "check", settings=_MIGRATE).stdout)
        new = rig.start(settings=_MIGRATE)
        rig.send("responses", answers[BEFORE:])
        last = rig.settled({"course-0": len(answers)})["course-0"]
        moving = _in_order(rig.read("predictions", len(answers)))
        posteriors = [one for one in rig.read("posteriors", 1) if one["n"] >= BEFORE]
        new.stop()
        refusal = rig.launch("other", code=released).refusal()
    assert "upgrade streambma" in refusal, refusal

    later = moving[BEFORE:]
    is_whole = [(one["sequence"], one["source_offset"]) for one in moving] == [
        (number + 1, number) for number in range(len(answers))
    ]
    is_ready = all(one["status"] == "READY" for one in (*later, *posteriors))
    waited = sum(one["student_lower"] is None for one in later)
    moved, stayed = _loss(later), _loss(staying[BEFORE:])
    print(
        f"To edition 2 after {BEFORE:,} answers of {source()}: each once: {is_whole}, always "
        f"ready: {is_ready}, estimator {last['estimator']} took over after {waited:,}, log loss "
        f"{moved:.4f} against edition 1's {stayed:.4f}"
    )
    return is_whole and is_ready and waited < AFTER and moved <= stayed


def _in_order(predictions):
    return sorted(predictions, key=lambda one: one["sequence"])


def _loss(predictions):
    return log_loss(*np.array([(one["mean"], one["correct"]) for one in predictions]).T)
