"""A small log of answers, and what two tracers are compared by."""

import numpy as np
import pandas as pd

from streambma import KnowledgeTracer
from streambma.course.simulate import simulate

DEVICES = ["phone", "laptop", "tablet"]
# Few terms keep the enumeration short. One of them needs times.
FEW = {
    "history": ["ability", "skill_ability", "ease", "recency"],
    "supplied": ["hints", "device"],
    "levels": {"device": DEVICES},
    "draws": 200,
}


def log(count=400, seed=0):
    """Some answers have two skills or none, lack a time, or repeat an event id."""
    attempts, answers = simulate(count, seed, students=12)
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "student_id": attempts.students,
            "problem_id": attempts.problems,
            "skill_id": attempts.skills,
            "correct": answers == 1,
            "timestamp": pd.to_datetime(attempts.times.astype(np.int64), unit="ms", utc=True),
            "event_id": np.arange(count),
            "hints": random.poisson(1, count),
            "device": random.choice(DEVICES, count),
        }
    )
    frame.loc[::5, "skill_id"] += "~~reading"
    frame.loc[3::17, "skill_id"] = None
    frame.loc[4::13, "timestamp"] = pd.NaT
    frame.loc[50::50, "event_id"] -= 45
    return frame


def trained(frame, **parameters):
    tracer = KnowledgeTracer(**FEW | parameters)
    tracer.learn(frame)
    return tracer


def results(tracer):
    """Everything that a tracer can be asked, as plain data."""
    ranking = tracer.rank("student-003", supplied={"hints": 1, "device": "phone"})
    posterior = tracer.posterior()
    return {
        "n": tracer.n,
        "pips": posterior.pips,
        "coefficients": posterior.coefficients,
        "warnings": posterior.warnings,
        "evaluation": tracer.evaluation(),
        "ranking": ranking.to_csv(),
        "mastery": tracer.mastery("student-003").to_csv(),
    }


def assert_same(left, right):
    pd.testing.assert_frame_equal(left, right, check_exact=True)
