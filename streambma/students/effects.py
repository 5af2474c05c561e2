"""The student model's effects, and where they are stored. See docs/how-it-works/method.md.

An answer's log odds are a sum of effects, each times an input. An effect belongs to one record.
Stored records follow their edition's table, so a change to a table is a change of format.

The kernel compiles in the numbers of the kinds, inputs, parts and first fields below. numba's cache
does not notice a change to those until effects_kernel.py changes too.
"""

import math
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streambma.inference.arrays import Floats
from streambma.students.records import UnreadableRecordError, pack

# Kinds of record.
STUDENT, ON_SKILL, ON_PROBLEM, PROBLEM, SKILL, COURSE = KINDS = range(6)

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
    RATING,  # the author's, times the share of the problem's prior variance that is left
) = range(16)
# For each of these spans h, in days, there are three inputs of the form gap / (gap + h).
SPANS = (0.02, 1.0, 10.0, 100.0)
HALF_HOUR, DAY, TEN_DAYS, HUNDRED_DAYS = range(len(SPANS))
AWAY_FROM_SKILL = 16
WINS_AWAY = AWAY_FROM_SKILL + len(SPANS)  # the same, times log(1 + wins on the skill)
AWAY_FROM_PROBLEM = WINS_AWAY + len(SPANS)
INPUTS = AWAY_FROM_PROBLEM + len(SPANS)

# The parts into which the log odds are split. Each is a term of the model average.
ABILITY, FORM, SKILL_ABILITY, PROBLEM_ABILITY, EASE = range(5)
PARTS = 5

# Every record begins with these fields: its answers, the right ones, the last one and its time.
ATTEMPTS, WINS, LAST, TIME = range(4)

DAY_MS = 86_400_000.0


class Effect(NamedTuple):
    record: int
    input: int
    part: int
    variance: float  # of the prior, before the course has learnt its own
    persistence: float = 1.0  # the share that outlasts each answer of the record
    lapse: float = math.inf  # the days away that bring its variance half way back to the prior's
    mean: float = 0.0  # of the prior, for an effect of the course


class Rules(NamedTuple):
    """How the filter learns, where editions differ."""

    clock_jump: float  # a time this many ms from the course's clock needs a second student's word
    learns_unseen_variances: bool  # whether a record's first answer counts toward its variance
    most_share: float = math.inf
    most_repeats: float = math.inf


class KernelTable(NamedTuple):
    """An `EffectTable` as the kernel takes it. A row of `effects` also has the effect's column."""

    effects: NDArray[Any]
    learnt: int
    surprises: int
    skill_surprises: int
    log_scales: int
    rules: Rules


_ROW = np.dtype(
    [(name, "i8") for name in ("column", "record", "input", "part")]
    + [(name, "f8") for name in ("variance", "persistence", "lapse", "mean")]
)


class EffectTable:
    """An edition's effects, and the layout of its records.

    After its first four fields, a record has two for each of its effects: the precision τ that
    answers have added to the prior's, and the mean times the whole precision, ν. Both are 0 when
    new, so a change in a prior variance reaches every record at once. Last come a few fields that
    only one kind has.

    Attributes:
        letters: For each kind of record, the letter of its keys.
        column: For each effect, the place of its τ in its record.
        learnt: How many effects have a variance that is learnt. The course's come after them: there
            is only one of each, so their variances cannot be.
        surprises: Where a student's last three begin, the latest first.
        skill_surprises: Where the last two on a skill begin. The student's count of answers after
            the last one on the skill follows them.
        log_scales: Where the course's log(variance / starting variance) of each learnt effect
            begin. The scores for their next steps follow, and then the informations.
        blanks: For each kind, a new record.
    """

    def __init__(
        self, effects: Sequence[Effect], letters: bytes, rules: Rules, unused_of_skill: int = 0
    ) -> None:
        self.effects = tuple(sorted(effects, key=lambda effect: effect.record))
        self.letters = tuple(bytes([letter]) for letter in letters)
        ends = [TIME + 1] * len(KINDS)
        self.column = []
        for effect in self.effects:
            self.column.append(ends[effect.record])
            ends[effect.record] += 2
        self.learnt = sum(effect.record != COURSE for effect in self.effects)
        self.surprises = ends[STUDENT]
        self.skill_surprises = ends[ON_SKILL]
        self.log_scales = ends[COURSE]
        further = (3, 3, 0, 0, unused_of_skill, 3 * self.learnt)
        blanks = [
            [0.0, 0.0, 0.5, math.nan] + [0.0] * (end + more - TIME - 1)
            for end, more in zip(ends, further, strict=True)
        ]
        for column, effect in zip(self.column, self.effects, strict=True):
            blanks[effect.record][column + 1] = effect.mean / effect.variance
        self.blanks = tuple(map(pack, blanks))
        rows = np.array([(at, *one) for at, one in zip(self.column, self.effects, strict=True)])
        self.for_kernel = KernelTable(
            np.array(list(map(tuple, rows)), _ROW),
            self.learnt, self.surprises, self.skill_surprises, self.log_scales, rules,
        )  # fmt: skip

    def of_kind(self, kind: int) -> list[int]:
        return [at for at, effect in enumerate(self.effects) if effect.record == kind]

    def level(self, kind: int) -> int:
        """The lasting effect of this kind of record whose input is ONE."""
        return self.of_kind(kind)[0]

    def fields(self, kind: int, records: Collection[bytes]) -> Floats:
        """Records of one kind, each as a row of fields."""
        size = len(self.blanks[kind])
        if len(joined := bytearray().join(records)) != size * len(records):
            raise UnreadableRecordError("a history record has the wrong length")
        return np.frombuffer(joined, "<f8").reshape(-1, size // 8)

    def priors(self, course: Floats) -> Floats:
        """Each effect's prior variance, given the fields of the course's record."""
        priors: Floats = self.for_kernel.effects["variance"].copy()
        priors[: self.learnt] *= np.exp(course[self.log_scales :][: self.learnt])
        return priors

    def moments(self, effect: int, records: Floats, priors: Floats) -> tuple[Floats, Floats]:
        """An effect's mean and variance in each of these records, which are rows of fields."""
        variances = 1 / (1 / priors[effect] + records[..., self.column[effect]])
        return variances * records[..., self.column[effect] + 1], variances

    def set_moments(
        self, effect: int, records: Floats, priors: Floats, means: Floats, variances: Floats | float
    ) -> None:
        """Give an effect these means and variances, which must not be above its prior's."""
        records[..., self.column[effect]] = 1 / variances - 1 / priors[effect]
        records[..., self.column[effect] + 1] = means / variances
