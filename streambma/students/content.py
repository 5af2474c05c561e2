"""What a course knows of its problems and skills, with nothing that tells of one student.

Each record is built from a blank one and a list of what is kept. So a field or a kind of record
that is added later stays out until it is listed here.
"""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from streambma.students import effects, ratings
from streambma.students.bank import BANK
from streambma.students.effects import EffectTable
from streambma.students.history import SKILL_OF
from streambma.students.inheritance import TABLES, HistoryKey, blank_of, converted, unpacked
from streambma.students.records import pack

# The records that are kept as they are: the bank, and the skill of each problem.
_KEPT_WHOLE = (BANK, SKILL_OF)
# The shared record to which each of a student's own adds its answers.
_ADDS_TO = {
    effects.STUDENT: effects.COURSE,
    effects.ON_SKILL: effects.SKILL,
    effects.ON_PROBLEM: effects.PROBLEM,
}
# The variance, in log odds, of how much a new class as a whole may differ from the last.
_CLASS_VARIANCE = 0.1


def content_of(records: Mapping[bytes, bytes], edition: int, wanted: int) -> dict[bytes, bytes]:
    """The content of a course whose history is of this edition, as records of the wanted one.

    A problem or skill that only one student has answered keeps its name alone, as its counts and
    effects would give away that student's answers.
    """
    table = TABLES[edition]
    shared = {}
    most_of_one: dict[tuple[int, bytes], float] = defaultdict(lambda: 1.0)
    for key, record in records.items():
        if (parts := HistoryKey.of(key)) is None or parts.edition != edition:
            continue
        fields = unpacked(record, blank_of(table, parts.kind))
        if parts.student:
            about = (_ADDS_TO[parts.kind], parts.name)
            most_of_one[about] = max(most_of_one[about], fields[effects.ATTEMPTS])
        else:
            shared[key] = parts, fields
    content = {}
    for key, (parts, fields) in shared.items():
        blank = blank_of(table, parts.kind)
        kept = unpacked(blank, blank)
        if fields[effects.ATTEMPTS] > most_of_one[parts.kind, parts.name]:
            for at in _kept_fields(table, parts.kind):
                kept[at] = fields[at]
        content[key] = pack(kept)
    if wanted != edition:
        content = converted(content, wanted)
    if table := TABLES[wanted]:
        _loosen_level(content, table)
    return content | {key: value for key, value in records.items() if key.startswith(_KEPT_WHOLE)}


def _kept_fields(table: EffectTable | None, kind: int) -> list[int]:
    """The places of a shared record's counts and effects, and of the course's learnt variances."""
    if table is None:
        return [ratings.ATTEMPTS, ratings.WINS, ratings.RATING]
    kept = [effects.ATTEMPTS, effects.WINS]
    kept += [table.column[effect] + half for effect in table.of_kind(kind) for half in (0, 1)]
    if kind == effects.COURSE:
        for first in (table.places.log_scales, table.places.informations):
            kept += range(first, first + table.learnt)
    return kept


def _loosen_level(content: dict[bytes, bytes], table: EffectTable) -> None:
    """Leave the course's intercept free to follow a class that is stronger or weaker."""
    if record := content.get(key := table.letters[effects.COURSE]):
        (course,) = table.fields(effects.COURSE, [record])
        level = table.level(effects.COURSE)
        priors = table.priors(course)
        mean, variance = table.moments(level, course, priors)
        if variance < _CLASS_VARIANCE and not np.isclose(variance, _CLASS_VARIANCE):
            table.set_moments(level, course, priors, mean, _CLASS_VARIANCE)
            content[key] = course.tobytes()
