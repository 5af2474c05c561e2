"""State that 0.2.0 has learnt moves to edition 3, while answers go on arriving."""

import subprocess
import sys
from dataclasses import replace

import numpy as np

from streambma.settings.loading import load_settings
from tests.broker.rig import BRISK, Rig
from tests.course.migrating import Migrating
from tests.faults.load import EDITIONS
from tests.faults.replay import by_course, learn
from tests.learner.commands import command
from tests.soak.load import COURSES, SteadyLoad

_BEFORE = 60  # answers of each course
_MIGRATE = {"state.migrate": True}


def to_edition_3(broker, folder, released):
    """Afterwards the release must refuse the state, and a snapshot of it."""
    with Rig(broker, folder, BRISK | EDITIONS[2] | {"model.sample_size": 256}) as rig:
        second = load_settings(rig.config(), {}).specification
        old = rig.launch(code=released)
        # The release may have its kernels to compile.
        rig.until(old.is_ready, "the release", 900)
        with SteadyLoad(rig, seed=0) as load:
            rig.until(lambda: _count(rig, "n", _BEFORE) == len(COURSES), "the first answers")
            old.stop()
            rig.settings |= {"edition": 3}
            print(command(rig, "check", settings=_MIGRATE).stdout)
            new = rig.start(settings=_MIGRATE)
            rig.until(lambda: _count(rig, "estimator", 2) >= len(COURSES) / 2, "takeovers", 600)
        # `analyze` cannot follow a migration, so a course in memory gives the expected numbers.
        audit = load.audit()
        audit = replace(audit, gap=float(np.max([_gap(rig, second, one) for one in _latest(rig)])))
        moved = _count(rig, "estimator", 2)
        command(rig, "course", "snapshot", COURSES[0], file := folder / "course.npz")
        new.stop()
        for running in rig.running:
            assert "Traceback" not in running.log, running.log
        refusal = rig.launch("other", {"edition": 2}, code=released).refusal()
    assert "has format 4, and this release reads up to 3: upgrade" in refusal, refusal
    program = "import sys, streambma; streambma.KnowledgeTracer.load(sys.argv[1])"
    loading = [sys.executable, "-c", program, file]
    said = subprocess.run(loading, cwd=released, capture_output=True, text=True).stderr
    assert "has format 3, and this release reads up to 2: upgrade" in said, said
    print(f"From 0.2.0 to edition 3, with {moved} of {len(COURSES)} courses taken over: {audit}")
    return audit.passed


def _latest(rig):
    return {one["course_id"]: one for one in rig.reader("posteriors").poll()}.values()


def _count(rig, field, least):
    """The courses whose latest posterior has at least this value."""
    return sum(one[field] >= least for one in _latest(rig))


def _gap(rig, second, posterior):
    """How far a course's forecasts since the upgrade are from those of one that never stopped."""
    name = posterior["course_id"]
    learnt = by_course(rig.read("predictions", 0))[name]
    cut = len(learnt) - (posterior["successor_n"] or posterior["estimator_n"])
    course = Migrating(second, name)
    learn(course, learnt[:cut])
    course.change_to(load_settings(rig.config(), {}).specification)
    expected = learn(course, learnt[cut:]).values[:, 0]
    return float(np.abs(expected - [one["mean"] for one in learnt[cut:]]).max())
