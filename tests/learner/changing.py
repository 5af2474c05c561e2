"""Settings, answers and steps for tests that change a course."""

from streambma.client.courses.change import stored_records
from streambma.learner.state.pending import PendingBatch
from streambma.library.course_file import read_course
from streambma.wire.changes import Change
from tests.broker import wire
from tests.course import examples

FIRST = {"predictors.history": ["ability", "difficulty", "streak"], "model.sample_size": 256}
SECOND = FIRST | {"edition": 2, "predictors.history": ["ability", "skill_ability", "ease"]}
THIRD = SECOND | {"edition": 3}
MIGRATE = {"state.migrate": True}
ANSWERS = [
    answer | {"event_id": f"e{i}", "predictors": {"hints": float(i % 3)}}
    for i, answer in enumerate(examples.answers(3_000, students=8))
]


def learn(steps, answers):
    """The predictions, without their places in the input."""
    steps.route(answers)
    return predictions_in(steps.step())


def predictions_in(output):
    records = (wire.decode("predictions", value) for _, value in output.predictions)
    return [record | {"source_offset": None} for record in records]


def posterior_of(steps):
    steps.updater.posteriors.begin()
    return wire.decode("posteriors", steps.commit(steps.finish_posteriors()).posteriors[-1][1])


def sweep(steps):
    """One slice."""
    output = PendingBatch()
    steps.updater.sweeper.sweep(output)
    steps.commit(output)
    return bool(steps.partitions[0].garbage())


def restoring(path, name="algebra", change_id="c1"):
    """The records of a restore, in order."""
    saved, _ = read_course(path)
    change = Change(change_id, name, "RESTORE", lineage=saved.lineage.encode())
    parts = list(change.parts_of(stored_records(saved)))
    return [*parts, Change(change_id, name, "RESTORE", len(parts), change.lineage)]
