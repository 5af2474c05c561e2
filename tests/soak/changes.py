"""Migrate, set a bank, restore, reset and delete, with a kill in each kind of their transactions.

One run kills at one step of the commit order. Its predictions must be those of an undisturbed run.
"""

import shutil
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from threading import Event

from tests.broker.kafka import Cluster
from tests.broker.rig import BRISK, Rig
from tests.course import examples
from tests.faults.sabotage import CHANGES, STEPS
from tests.learner.changing import MIGRATE, SECOND

# Without event ids, nothing but the commit order can prevent a double count.
ANSWERS = examples.answers(3_500, students=12)
BAD = [answer | {"correct": not answer["correct"]} for answer in ANSWERS[2_500:3_000]]
BANK = [{"problem_id": f"area-0{i}", "skill_id": "angles", "difficulty": i} for i in range(1, 6)]
_FIELDS = ("course_id", "sequence", "status", "n", "mean", "lower", "student_lower")


def kills_in_changes(folder, steps=STEPS):
    """For each step: the kinds of transaction that it was killed in, and whether all was alike."""
    with Cluster(folder / "kafka") as cluster:
        expected, _ = _run(cluster.address, folder / "undisturbed", None)
        runs = {step: _run(cluster.address, folder / step, step) for step in steps}
    return {step: (struck, found == expected) for step, (found, struck) in runs.items()}


def has_passed(outcomes):
    return all(is_alike and struck == set(CHANGES) for struck, is_alike in outcomes.values())


def _run(broker, folder, step):
    settings = BRISK | SECOND | {"kafka.instance": "only", "topics.partitions": 1}
    settings["predictors.history"] = ["recent_skill_answer"]  # so that the shadow is soon better
    with Rig(broker, folder, settings) as rig:
        sent = []

        def teach(answers, course="algebra"):
            sent.extend(rig.send("responses", [one | {"course_id": course} for one in answers]))
            rig.read("predictions", len(sent))

        def course(*arguments):
            rig.command("course", *arguments, "--yes", "--timeout", 120)

        first = rig.start()
        teach(ANSWERS[:500])
        teach(ANSWERS[:100], "over")
        first.stop()
        rig.settings |= SECOND | MIGRATE | {"edition": 3}
        (marks := folder / "struck").mkdir()
        with _restarting(rig, step and f"kill-changes:{step}:{marks}"):
            rig.until(lambda: not step or (marks / "manifest").exists(), "the new manifest")
            teach(ANSWERS[500:600])
            teach(ANSWERS[600:2_500])
            rig.until(lambda: not step or (marks / "handover").exists(), "the records' handover")
            course("bank", "algebra", examples.write_csv(folder / "bank.csv", BANK))
            course("snapshot", "algebra", folder / "course.npz")
            if step:
                teach(BAD)
                course("restore", "algebra", folder / "course.npz")
            teach(ANSWERS[2_500:])
            for action in ("reset", "delete"):
                course(action, "over")
                teach(ANSWERS[:100], "over")
            assert rig.settled({"algebra": 3_500})["algebra"]["estimator"] == 2
        predictions = sorted(rig.read("predictions", 0), key=lambda one: one["source_offset"])
        assert [one["source_offset"] for one in predictions] == list(range(len(sent)))
        assert not rig.raw("dead_letters")
        if step:
            del predictions[2_600 : 2_600 + len(BAD)]
        struck = {mark.name for mark in marks.iterdir()}
        return [tuple(map(one.get, _FIELDS)) for one in predictions], struck


@contextmanager
def _restarting(rig, sabotage):
    """Keep a service running. Every other restart has lost its state folder."""
    halt = Event()

    def keep():
        while not halt.is_set():
            service = rig.launch(sabotage=sabotage)
            service.expected_to_end = True
            while service.process.poll() is None and not halt.wait(0.1):
                pass
            assert service.process.poll() in (None, -signal.SIGKILL), service.log
            assert "Traceback" not in service.log, service.log
            if len(rig.running) % 2 and not halt.is_set():
                shutil.rmtree(rig.state() / "rocksdb")

    with ThreadPoolExecutor(1) as thread:
        keeping = thread.submit(keep)
        try:
            yield
        finally:
            halt.set()
            keeping.result()
