"""Find a bank's columns by their usual names."""

from collections.abc import Mapping, Sequence

from streambma.ingest.columns.names import USUAL_NAMES
from streambma.ingest.columns.search import find_columns

_PROBLEM_IDS = [name for name in USUAL_NAMES["problem"] if name.endswith("id")]
# As in `USUAL_NAMES`, our own name comes first. Beside an `id`, a `question` is likely its text.
BANK_NAMES: dict[str, tuple[str, ...]] = {
    "problem": tuple(dict.fromkeys((*_PROBLEM_IDS, "id", *USUAL_NAMES["problem"]))),
    "skill": USUAL_NAMES["skill"],
    "title": (
        *("title", "problem_title", "question_title", "item_title"),
        *("problem_name", "question_name", "item_name", "exercise_name", "name", "label"),
    ),
    "difficulty": ("difficulty", "difficulty_level", "difficulty_rating"),
    "active": ("active", "is_active", "enabled", "is_enabled", "published", "is_published"),
    "revision": ("revision", "version", "rev"),
}
_NAMES_SHOWN = 30


def find_bank_columns(
    names: Sequence[str], others: Sequence[str], known: Mapping[str, str] = {}
) -> tuple[dict[str, str], list[str]]:
    """The column of each role that is there, and notes on those that were guessed or left out.

    `others` have a use already, as a supplied predictor's has. One of them takes a role too only if
    it has the role's own name. `known` has the columns that the user has chosen.
    """
    own = [usual[0] for usual in BANK_NAMES.values()]
    free = [name for name in names if name not in others or name.lower() in own]
    found = find_columns(free, BANK_NAMES, known=known)
    notes = [
        f"the bank's column {name!r} is taken as its {BANK_NAMES[role][0]}"
        for role, name in found.items()
        if role not in known and name.lower() != BANK_NAMES[role][0]
    ]
    if ignored := [name for name in names if name not in {*others, *found.values()}]:
        more = len(ignored) - _NAMES_SHOWN
        notes.append(
            f"ignored in the bank: {', '.join(f'{name!r:.60}' for name in ignored[:_NAMES_SHOWN])}"
            + (f" and {more:,} more" if more > 0 else "")
            + f". A bank's columns are {', '.join(own)}, and the supplied predictors"
        )
    return found, notes
