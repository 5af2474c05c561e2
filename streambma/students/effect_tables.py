"""Each edition's table of effects. docs/how-it-works/method.md gives them in words."""

from functools import partial

from streambma.students import effects as e
from streambma.students.effects import Effect, EffectTable, Rules

_FIRST_EFFECTS = (
    Effect(e.STUDENT, e.ONE, e.ABILITY, 0.4),
    Effect(e.STUDENT, e.ONE, e.FORM, 0.02, persistence=0.995),
    Effect(e.STUDENT, e.ONE, e.FORM, 0.02, persistence=0.8),
    Effect(e.STUDENT, e.EASINESS, e.ABILITY, 0.005),
    Effect(e.STUDENT, e.NEW_SKILL, e.ABILITY, 0.005),
    Effect(e.STUDENT, e.SKILL_ODDS, e.ABILITY, 0.005),
    Effect(e.STUDENT, e.PRACTICE, e.ABILITY, 0.005),
    Effect(e.ON_SKILL, e.ONE, e.SKILL_ABILITY, 0.25),
    Effect(e.ON_SKILL, e.ONE, e.SKILL_ABILITY, 0.03, persistence=0.8),
    Effect(e.ON_PROBLEM, e.ONE, e.PROBLEM_ABILITY, 0.03),
    Effect(e.PROBLEM, e.ONE, e.EASE, 0.6),
    Effect(e.PROBLEM, e.PROFICIENCY, e.EASE, 0.01),
    Effect(e.PROBLEM, e.LAST_SKILL_SURPRISE, e.EASE, 0.005),
    Effect(e.PROBLEM, e.SECOND_LAST_SKILL_SURPRISE, e.EASE, 0.005),
    Effect(e.PROBLEM, e.LAST_SURPRISE, e.EASE, 0.005),
    Effect(e.PROBLEM, e.SECOND_LAST_SURPRISE, e.EASE, 0.005),
    Effect(e.PROBLEM, e.THIRD_LAST_SURPRISE, e.EASE, 0.005),
    Effect(e.PROBLEM, e.SKILL_ODDS, e.EASE, 0.005),
    Effect(e.PROBLEM, e.NEW_SKILL, e.EASE, 0.005),
    Effect(e.PROBLEM, e.PROBLEM_RECENCY, e.EASE, 0.005),
    Effect(e.SKILL, e.ONE, e.EASE, 0.3),
    Effect(e.SKILL, e.PRACTICE, e.EASE, 0.01),
    Effect(e.SKILL, e.PROFICIENCY, e.EASE, 0.005),
    Effect(e.SKILL, e.SKILL_ODDS, e.EASE, 0.005),
    Effect(e.SKILL, e.SKILL_NEARNESS, e.EASE, 0.005),
    Effect(e.SKILL, e.EXPERIENCE, e.EASE, 0.005),
    Effect(e.COURSE, e.ONE, e.EASE, 4.0),
    Effect(e.COURSE, e.PRACTICE, e.EASE, 0.25),
    Effect(e.COURSE, e.REPEATS, e.EASE, 0.25),
    Effect(e.COURSE, e.SKILL_NEARNESS, e.EASE, 0.25),
    Effect(e.COURSE, e.PROBLEM_RECENCY, e.EASE, 0.25),
)

_DAY, _FORTNIGHT = e.SPANS.index(1.0), e.SPANS.index(16.0)
# The inputs of neighbouring spans are much alike, and the filter keeps no covariances. At full
# firmness it would be sure of each effect before they had settled among themselves.
_LOOSE = 0.25
_of_course = partial(Effect, e.COURSE, part=e.EASE, variance=0.25, firmness=_LOOSE)
_FORGETTING = (
    Effect(e.ON_SKILL, e.AWAY_FROM_SKILL + _FORTNIGHT, e.SKILL_ABILITY, 0.03),
    Effect(e.SKILL, e.AWAY_FROM_SKILL + _DAY, e.EASE, 0.01),
    *(_of_course(e.AWAY_FROM_SKILL + span) for span in range(len(e.SPANS))),
    *(_of_course(e.AWAY_FROM_PROBLEM + span) for span in (0, _DAY, _FORTNIGHT)),
    *(_of_course(e.FADED + span) for span in range(_DAY, len(e.SPANS))),
    _of_course(e.LONG_PRACTICE, variance=0.1),
    Effect(e.COURSE, e.NEW_SKILL, e.EASE, 0.05),  # which is 0 days away, and yet not fresh
)
_RATING = Effect(e.COURSE, e.RATING, e.EASE, 0.1, mean=-0.5)

# The days away after which half of what was known of a student's level is in doubt again.
_LAPSES = {e.STUDENT: 365.0, e.ON_SKILL: 100.0}


def _with_time(effect: Effect) -> Effect:
    """One of the first effects, in a table that has forgetting."""
    if effect.input == e.ONE and effect.record in _LAPSES:
        return effect._replace(lapse=_LAPSES[effect.record])
    if (effect.record, effect.input) == (e.COURSE, e.PROBLEM_RECENCY):
        return effect._replace(firmness=_LOOSE)
    return effect


# No two editions share a letter, so that a course can hold the records of both while it migrates.
SECOND_TABLE = EffectTable(
    _FIRST_EFFECTS,
    b"SKPPKC",
    Rules(clock_jump=366 * e.DAY_MS),
    unused_of_skill=1,
)
THIRD_TABLE = EffectTable(
    (*map(_with_time, _FIRST_EFFECTS), *_FORGETTING, _RATING),
    b"TLQQLD",
    Rules(clock_jump=7 * e.DAY_MS, most_unseen=0.9, longest_run=10.0, forgets=True),
)
