"""The names that people give to the parts of an answer, in tables and in Avro records."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from streambma.inference.arrays import Floats

# The roles are the keys of `responses.fields`. Each has our own name first, and then the others
# from the surest to the least sure.
USUAL_NAMES: dict[str, tuple[str, ...]] = {
    "course": ("course_id", "course", "course_name", "course_code"),
    "student": (
        *("student_id", "anon_student_id", "learner_id", "user_id", "pupil_id"),
        *("student", "learner", "user", "pupil", "student_name", "user_name", "uid"),
        *(
            "actor.account.name",
            "actor.account",
            "actor.mbox",
            "actor.id",
            "email",
            "email_address",
        ),
    ),
    "problem": (
        *("problem_id", "question_id", "item_id", "exercise_id", "task_id"),
        *("problem", "question", "item", "exercise", "task"),
        *("problem_name", "question_name", "item_name", "exercise_name", "qid", "object.id"),
    ),
    "skill": (
        *("skill_id", "skill_ids", "skill", "skills", "skill_name"),
        *("kc_id", "kc", "kcs", "KC (Default)", "knowledge_component"),
        *("concept_id", "concept", "concepts", "topic_id", "topic", "standard"),
    ),
    "correct": (
        *("correct", "is_correct", "answered_correctly", "was_correct", "correctness"),
        *("result.success", "success", "passed", "outcome"),
    ),
    "time": (
        *("timestamp", "time", "answered_at", "submitted_at", "event_time", "occurred_at"),
        *("date_answered", "created_at", "datetime", "start_time", "submitted", "ts", "date"),
    ),
    "event_id": ("event_id", "transaction_id", "log_id"),
}
# These give the answer once there is a pass mark.
SCORE_NAMES = ("score", "score.scaled", "score.raw", "grade", "points", "mark", "credit")
# These number the answers in the order in which they were given.
ORDER_NAMES = ("order_id", "problem_log_id", "log_id")

# A full stop before a space ends an abbreviation, as in "No. correct".
_STEP = re.compile(r"\.(?!\s)")
_PUNCTUATION = re.compile(r"\[\d+\]|[\W_]")
_ID = re.compile(
    r"""(?i: (.*[\W_])?(id|uid|uuid|guid) | id[\W_].*
           | (school|class|teacher|session|subject|participant|person|assignment|quiz|test|group)id
           | (student|user|pupil|learner|subject|participant)[\W_]?(no\.?|nr|num|number|code|key|\#)
           | subject | participant )
        | .*[a-z](Id|ID)""",
    re.X,
)


def matches(names: Iterable[str], usual: Sequence[str]) -> list[str]:
    """The names that spell a usual one, whatever their letter case and punctuation, best first.

    A whole name is better than the end of a path. Then the order of `usual` decides, then the
    shorter path, and then the order of `names`.
    """
    places = {plain(name): place for place, name in enumerate(usual)}
    ranks = {}
    for name in names:
        steps = _STEP.split(name)
        for dropped in range(len(steps)):
            if (place := places.get(plain("".join(steps[dropped:])))) is not None:
                ranks[name] = (dropped > 0, place, dropped)
                break
    return sorted(ranks, key=ranks.__getitem__)


def names_an_id(name: str) -> bool:
    """Whether numbers under this name are likely to be labels, and not amounts.

    >>> [names_an_id(name) for name in ("school_id", "itemid", "Student No.", "paid", "hints")]
    [True, True, True, False, False]
    """
    usual = (USUAL_NAMES[role] for role in ("course", "student", "problem", "skill"))
    return bool(_ID.fullmatch(name)) or any(matches([name], names) for names in usual)


def could_be_ids(numbers: Floats) -> bool:
    """Whether these numbers could be ids: all whole, and not a flag of 0 and 1."""
    known = numbers[np.isfinite(numbers)]
    return bool((known == known.round()).all() and not np.isin(known, (0, 1)).all())


def plain(name: str) -> str:
    """The name without letter case, punctuation and array indexes."""
    return _PUNCTUATION.sub("", name).casefold()
