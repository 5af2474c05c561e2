"""What topics, files and data frames each accept as a value.

The differences are released behaviour: a topic may not begin to refuse what it has accepted, or
the other way round, since a replay must give the same course. A new source picks one of these
policies, or derives its own with `dataclasses.replace`.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cache

from streambma.inference.terms import MAX_MAGNITUDE
from streambma.ingest.convert.cells import ANSWERS
from streambma.ingest.convert.units import COARSEST_FIRST, LIKELY, NAMED, Unit


@dataclass(frozen=True, slots=True)
class Policy:
    """What a source accepts. The defaults take typed values and ISO 8601 text, and nothing else."""

    # The types of which every value is an id, beside text, whole numbers and UUIDs.
    other_ids: tuple[type, ...] = ()
    # Whether text is checked for halves of surrogate pairs, which UTF-8 cannot hold.
    checks_unicode: bool = False
    most_skills: float = math.inf
    # Whether NaN and its kin are left out of a list of skills, as None is.
    skips_missing_skills: bool = False

    # Text is read as a number with the first of these decimal marks that fits, if there is any.
    decimal_marks: str = ""
    # The words, in lower case, for right (1), for wrong (0) and for no answer (NaN).
    answer_words: Mapping[str, float] = field(default_factory=dict)
    # Under a pass mark: whether text such as "0.7" is a score, and whether true stays right
    # whatever the mark, and is not a score of 1.
    reads_text_scores: bool = False
    flags_ignore_pass_mark: bool = False
    # The bound on typed scores and numbers, which is applied before they are rounded to floats.
    largest_typed: float = math.inf
    # The names that a factor's level may have for false and for true, the best first.
    flag_levels: tuple[tuple[str, str], ...] = (("false", "true"),)

    # The first unit whose range holds a number decides what time it is.
    time_units: tuple[Unit, ...] = (NAMED["ms"],)
    # The same for text of 9 to 19 digits. Other digits may be a date without its dashes.
    digit_units: tuple[Unit, ...] = ()
    # With "dmy" or "mdy", dates are read as people write them, and not only in ISO 8601.
    date_order: str = ""
    empty_text_is_no_time: bool = False
    # Whether a time must stay within the years 1 to 9999 once it is rounded, and in UTC.
    bounds_times: bool = False


EVENTS = Policy(
    other_ids=(bytes, Decimal),
    most_skills=32,
    answer_words={"0": 0.0, "1": 1.0, **ANSWERS},
    reads_text_scores=True,
    flags_ignore_pass_mark=True,
    time_units=(NAMED["ms"], LIKELY["us"], LIKELY["ns"]),
    digit_units=tuple(LIKELY.values()),
    bounds_times=True,
)
# A table settles the decimal mark and the order of dates for each column, from all its cells.
TABLES = Policy(
    other_ids=(float,),
    decimal_marks=".,",
    answer_words=ANSWERS,
    time_units=COARSEST_FIRST,
    date_order="dmy",
)
# The logs that `KnowledgeTracer` takes.
FRAMES = Policy(
    checks_unicode=True,
    skips_missing_skills=True,
    largest_typed=MAX_MAGNITUDE,
    flag_levels=(("False", "True"), ("false", "true")),
    empty_text_is_no_time=True,
)
# The X that `OnlineBMA` takes.
ARRAYS = Policy(flag_levels=(("False", "True"),))


@cache
def for_events(time_unit: str | None, *, guesses_seconds: bool = False) -> Policy:
    """The policy for events whose times are in this unit. Without one, a number's size decides."""
    if time_unit:
        return replace(EVENTS, time_units=(NAMED[time_unit],), digit_units=(NAMED[time_unit],))
    if guesses_seconds:
        return replace(EVENTS, time_units=(LIKELY["s"], *EVENTS.time_units))
    return EVENTS
