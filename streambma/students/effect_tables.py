"""Each edition's table of effects. docs/how-it-works/method.md gives them in words."""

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

_FORGETTING = (
    Effect(e.ON_SKILL, e.AWAY_FROM_SKILL + e.TEN_DAYS, e.SKILL_ABILITY, 0.03),
    Effect(e.SKILL, e.AWAY_FROM_SKILL + e.DAY, e.EASE, 0.01),
    Effect(e.COURSE, e.AWAY_FROM_SKILL + e.HALF_HOUR, e.EASE, 0.25),
    Effect(e.COURSE, e.AWAY_FROM_SKILL + e.DAY, e.EASE, 0.25),
    Effect(e.COURSE, e.AWAY_FROM_SKILL + e.TEN_DAYS, e.EASE, 0.25),
    Effect(e.COURSE, e.AWAY_FROM_SKILL + e.HUNDRED_DAYS, e.EASE, 0.5),
    Effect(e.COURSE, e.WINS_AWAY + e.DAY, e.EASE, 0.05),
    Effect(e.COURSE, e.WINS_AWAY + e.TEN_DAYS, e.EASE, 0.05),
    Effect(e.COURSE, e.WINS_AWAY + e.HUNDRED_DAYS, e.EASE, 0.05),
    Effect(e.COURSE, e.AWAY_FROM_PROBLEM + e.HALF_HOUR, e.EASE, 0.25),
    Effect(e.COURSE, e.AWAY_FROM_PROBLEM + e.DAY, e.EASE, 0.25),
    Effect(e.COURSE, e.AWAY_FROM_PROBLEM + e.TEN_DAYS, e.EASE, 0.25),
)
_RATING = Effect(e.COURSE, e.RATING, e.EASE, 0.1, mean=-0.5)

# No two editions share a letter, so that a course can hold the records of both while it migrates.
SECOND_TABLE = EffectTable(
    _FIRST_EFFECTS,
    b"SKPPKC",
    Rules(clock_jump=366 * e.DAY_MS, learns_unseen_variances=True),
    unused_of_skill=1,
)
THIRD_TABLE = EffectTable(
    (*_FIRST_EFFECTS, *_FORGETTING, _RATING),
    b"TLQQLD",
    Rules(clock_jump=e.DAY_MS / 24, learns_unseen_variances=False),
)
