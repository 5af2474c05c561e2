"""The student model's effects, and where they are stored. See docs/how-it-works/method.md.

An answer's log odds are a sum of effects, each times an input. An effect belongs to one record.
Stored records follow their edition's table, so a change to a table is a change of format.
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
    PROFICIENCY,  # the sum of the means with input ONE: the student's, alone and on the skill
    EASINESS,  # the same of the problem, with its rating, and of the skill
    RATING,  # the author's, times the share of the problem's prior variance that is left
    LONG_PRACTICE,  # log(1 + the student's answers on the skill / 6), if the answer has a time
) = range(17)
# There are three more for each of these spans h, in days.
SPANS = (0.02, 1.0, 4.0, 16.0, 64.0)
AWAY_FROM_SKILL = 17  # gap / (gap + h), since the student's last answer on the skill
AWAY_FROM_PROBLEM = AWAY_FROM_SKILL + len(SPANS)  # the same, since the last one to the problem
FADED = AWAY_FROM_PROBLEM + len(SPANS)  # how much practice on the skill is lost, if h halves it
INPUTS = FADED + len(SPANS)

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
    firmness: float = 1.0  # the share of an answer's information by which its variance falls


class Rules(NamedTuple):
    """How the filter learns, where editions differ."""

    clock_jump: float  # a time this many ms from the course's clock needs a second student's word
    # A variance grows only while at most this share of answers are the first on their record.
    most_unseen: float = 1.0
    # After this many wrong answers running, a student teaches the shared records half as much.
    longest_run: float = math.inf
    forgets: bool = False  # whether LONG_PRACTICE and the inputs with a span are worked out


class Places(NamedTuple):
    """Where the fields that follow a record's effects begin.

    A field that the rules do not need takes no room.
    """

    surprises: int  # the student's last three, the latest first
    run: int  # the length of the student's run of wrong answers
    skill_surprises: int  # the student's last two on the skill
    attempts_then: int  # the student's, after the last answer on the skill
    faded: int  # for each span, how many answers on the skill had faded by then
    log_scales: int  # the course's log(variance / starting variance), for each learnt effect
    scores: int  # and the score and information for its next step
    informations: int
    unseen: int  # for each other kind, the course's share of answers that are a record's first


class KernelTable(NamedTuple):
    """An `EffectTable` as the kernel takes it. A row of `effects` also has the effect's column."""

    effects: NDArray[Any]
    learnt: int
    places: Places
    rules: Rules


_ROW = np.dtype(
    [(name, "i8") for name in ("column", "record", "input", "part")]
    + [(name, "f8") for name in ("variance", "persistence", "lapse", "mean", "firmness")]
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
        places: Where the last fields are.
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
        student, on_skill, _, _, _, course = ends
        self.places = places = Places(
            student, student + 3,
            on_skill, on_skill + 2, on_skill + 3,
            *range(course, course + 4 * self.learnt, self.learnt),
        )  # fmt: skip
        ends[STUDENT] = places.run + (rules.longest_run < math.inf)
        ends[ON_SKILL] = places.faded + len(SPANS) * rules.forgets
        ends[SKILL] += unused_of_skill
        ends[COURSE] = places.unseen + COURSE * (rules.most_unseen < 1)
        blanks = [[0.0, 0.0, 0.5, math.nan] + [0.0] * (end - TIME - 1) for end in ends]
        for column, effect in zip(self.column, self.effects, strict=True):
            blanks[effect.record][column + 1] = effect.mean / effect.variance
        self.blanks = tuple(map(pack, blanks))
        rows = [(at, *effect) for at, effect in zip(self.column, self.effects, strict=True)]
        self.for_kernel = KernelTable(np.array(rows, _ROW), self.learnt, places, rules)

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
        priors[: self.learnt] *= np.exp(course[self.places.log_scales :][: self.learnt])
        return priors

    def moments(self, effect: int, records: Floats, priors: Floats) -> tuple[Floats, Floats]:
        """An effect's mean and variance in each of these records, which are rows of fields."""
        variances = 1 / (1 / priors[effect] + records[..., self.column[effect]])
        return variances * records[..., self.column[effect] + 1], variances

    def rating_effect(self, course: Floats) -> float:
        """The prior mean of a problem whose author's rating is 1. It is 0 in a table without it."""
        priors = self.priors(course)
        rated = (at for at, effect in enumerate(self.effects) if effect.input == RATING)
        return float(sum(self.moments(effect, course, priors)[0] for effect in rated))

    def set_moments(
        self, effect: int, records: Floats, priors: Floats, means: Floats, variances: Floats | float
    ) -> None:
        """Give an effect these means and variances, which must not be above its prior's."""
        records[..., self.column[effect]] = 1 / variances - 1 / priors[effect]
        records[..., self.column[effect] + 1] = means / variances
