"""Choose a column for each role, among a table's headers, a frame's labels or an event's paths."""

from collections.abc import Callable, Iterable, Mapping, Sequence

from streambma.ingest.columns.layouts import NO_LAYOUT, Layout
from streambma.ingest.columns.names import USUAL_NAMES, matches

# It takes a role, a column that is named like one, and the roles that have their column so far.
Suits = Callable[[str, str, Mapping[str, str]], bool]


def find_columns(
    names: Iterable[str],
    roles: Mapping[str, Sequence[str]] = USUAL_NAMES,
    *,
    known: Mapping[str, str] = {},
    layout: Layout = NO_LAYOUT,
    suits: Suits = lambda role, name, found: True,
) -> dict[str, str]:
    """The `known` columns, and one for each other role that seems to be there.

    `roles` has each role's usual names, in the order in which the roles choose. A role takes the
    first free column that suits it: of those that the layout names, and then of the usual ones.

    >>> find_columns(["User ID", "after.item.id", "isCorrect", "hints"])
    {'student': 'User ID', 'problem': 'after.item.id', 'correct': 'isCorrect'}
    """
    names = list(names)
    found = dict(known)
    for role, usual in roles.items():
        if role in found:
            continue
        taken = set(found.values())
        free = [name for name in names if name not in taken]
        for name in layout.candidates(role, free) + matches(free, usual):
            if suits(role, name, found):
                found[role] = name
                break
    return found
