"""The student model's effects, and where they are stored. See docs/how-it-works/method.md.

An answer's log odds are a sum of effects, each times an input. An effect belongs to one record.
Stored records follow this table, so a change to it is a change of format. The kernel holds a
copy, and numba's cache does not notice a change here until effects_kernel.py changes too.
"""

import math
from typing import NamedTuple

import numpy as np

from streambma.students.records import pack

# Kinds of record.
STUDENT, ON_SKILL, ON_PROBLEM, PROBLEM, SKILL, COURSE = range(6)

# Inputs. A *surprise* is twice the difference between an answer and its forecast.
(
    ONE,
    PRACTICE,  # log(1 + the student's answers on the skill) − 1
    REPEATS,  # log(1 + the student's answers to the problem)
    EXPERIENCE,  # log(1 + the student's answers) / 2 − 2
    NEW_SKILL,  # 1 if the student has not yet answered on the skill
    SKILL_ODDS,  # log((1 + the student's wins on the skill) / (1 + fails))
    SKILL_NEARNESS,  # 1 / √(1 + the student's answers since the last one on the skill)
    PROBLEM_RECENCY,  # 1 / √(1 + minutes since the student last answered the problem)
    LAST_SKILL_SURPRISE,
    SECOND_LAST_SKILL_SURPRISE,
    LAST_SURPRISE,
    SECOND_LAST_SURPRISE,
    THIRD_LAST_SURPRISE,
    # These are sums of the means of effects whose input is ONE.
    PROFICIENCY,  # the student's, and the student's on the skill
    EASINESS,  # the problem's and the skill's
) = range(15)
INPUTS = 15

# The parts into which the log odds are split. Each is a term of the model average.
ABILITY, FORM, SKILL_ABILITY, PROBLEM_ABILITY, EASE = range(5)


class Effect(NamedTuple):
    record: int
    input: int
    part: int
    variance: float  # of the prior, before the course has learnt its own
    persistence: float = 1.0  # the share that outlasts each answer of the record


EFFECTS = (
    Effect(STUDENT, ONE, ABILITY, 0.4),
    Effect(STUDENT, ONE, FORM, 0.02, persistence=0.995),
    Effect(STUDENT, ONE, FORM, 0.02, persistence=0.8),
    Effect(STUDENT, EASINESS, ABILITY, 0.005),
    Effect(STUDENT, NEW_SKILL, ABILITY, 0.005),
    Effect(STUDENT, SKILL_ODDS, ABILITY, 0.005),
    Effect(STUDENT, PRACTICE, ABILITY, 0.005),
    Effect(ON_SKILL, ONE, SKILL_ABILITY, 0.25),
    Effect(ON_SKILL, ONE, SKILL_ABILITY, 0.03, persistence=0.8),
    Effect(ON_PROBLEM, ONE, PROBLEM_ABILITY, 0.03),
    Effect(PROBLEM, ONE, EASE, 0.6),
    Effect(PROBLEM, PROFICIENCY, EASE, 0.01),
    Effect(PROBLEM, LAST_SKILL_SURPRISE, EASE, 0.005),
    Effect(PROBLEM, SECOND_LAST_SKILL_SURPRISE, EASE, 0.005),
    Effect(PROBLEM, LAST_SURPRISE, EASE, 0.005),
    Effect(PROBLEM, SECOND_LAST_SURPRISE, EASE, 0.005),
    Effect(PROBLEM, THIRD_LAST_SURPRISE, EASE, 0.005),
    Effect(PROBLEM, SKILL_ODDS, EASE, 0.005),
    Effect(PROBLEM, NEW_SKILL, EASE, 0.005),
    Effect(PROBLEM, PROBLEM_RECENCY, EASE, 0.005),
    Effect(SKILL, ONE, EASE, 0.3),
    Effect(SKILL, PRACTICE, EASE, 0.01),
    Effect(SKILL, PROFICIENCY, EASE, 0.005),
    Effect(SKILL, SKILL_ODDS, EASE, 0.005),
    Effect(SKILL, SKILL_NEARNESS, EASE, 0.005),
    Effect(SKILL, EXPERIENCE, EASE, 0.005),
    Effect(COURSE, ONE, EASE, 4.0),
    Effect(COURSE, PRACTICE, EASE, 0.25),
    Effect(COURSE, REPEATS, EASE, 0.25),
    Effect(COURSE, SKILL_NEARNESS, EASE, 0.25),
    Effect(COURSE, PROBLEM_RECENCY, EASE, 0.25),
)
# The table by column, as kernels read it.
RECORD, INPUT, PART, STARTING_VARIANCE, PERSISTENCE = map(np.array, zip(*EFFECTS, strict=True))
# The course's effects come last. There is only one of each, so their variances cannot be learnt.
LEARNT_VARIANCES = int((RECORD != COURSE).sum())
# Mastery is made of the effects that last, and that hold for any problem of a skill at any time.
IN_MASTERY = (
    (PERSISTENCE == 1)
    & np.isin(RECORD, (STUDENT, ON_SKILL, SKILL, COURSE))
    & np.isin(INPUT, (ONE, PRACTICE))
)

# Every record begins with these fields: its answers, the right ones, the last one and its time.
ATTEMPTS, WINS, LAST, TIME = range(4)
# Then come two fields for each of its effects: the precision τ that answers have added to the
# prior's, and the mean times the whole precision, ν. Both are 0 when new, so a change in a prior
# variance reaches every record at once.
COLUMN = np.array([4 + 2 * (RECORD[:i] == RECORD[i]).sum() for i in range(len(EFFECTS))])
_AFTER_EFFECTS = [4 + 2 * int(np.sum(kind == RECORD)) for kind in range(6)]
# Last come a few fields that only one kind has.
SURPRISES = _AFTER_EFFECTS[STUDENT]  # the last three, latest first
SKILL_SURPRISES = _AFTER_EFFECTS[ON_SKILL]  # the last two
ATTEMPTS_THEN = SKILL_SURPRISES + 2  # the student's, after the last answer on the skill
USUAL_REST = _AFTER_EFFECTS[SKILL]  # a moving average of the log odds that mastery leaves out
LOG_SCALES = _AFTER_EFFECTS[COURSE]  # for each learnt variance: log(variance / starting variance)
SCORES = LOG_SCALES + LEARNT_VARIANCES  # and the score and information for its next step
INFORMATION = SCORES + LEARNT_VARIANCES

WIDTHS = (
    SURPRISES + 3,
    ATTEMPTS_THEN + 1,
    _AFTER_EFFECTS[ON_PROBLEM],
    _AFTER_EFFECTS[PROBLEM],
    USUAL_REST + 1,
    INFORMATION + LEARNT_VARIANCES,
)
BLANKS = tuple(pack((0.0, 0.0, 0.5, math.nan, *[0.0] * (width - 4))) for width in WIDTHS)
