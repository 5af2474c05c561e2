"""Choose the rows or events that are answers, for `--where` and `responses.where` alike."""

import re
from collections.abc import Callable, Hashable, Iterable, Mapping
from decimal import Decimal

from streambma.settings.responses import Scalar

# A code with leading zeros, such as 007, is text.
_NUMERAL = re.compile(r"[-+]?(?:0|[1-9][0-9]*)(?:\.[0-9]+)?")
_TRUTHS = {"true": 1, "false": 0}


class Allowed:
    """The values that one column or path may hold, however each is typed or spelt.

    Text keeps its letter case, but for true and false, which equal 1 and 0. The empty text stands
    for a missing value. A list is allowed if any of its items is.

    >>> [value in Allowed(["1", "quiz"]) for value in (1, 1.0, "1.0", True, "quiz", "Quiz", "01")]
    [True, True, True, True, True, False, False]
    """

    def __init__(self, values: Iterable[Scalar]) -> None:
        self.values = tuple(values)
        self._forms = frozenset(map(_form, self.values))

    def __contains__(self, value: object) -> bool:
        if isinstance(value, list | tuple):
            return any(item in self for item in value)
        return _form(value) in self._forms


class Where:
    """A row or event is kept if each named column or path holds one of its allowed values.

    To test a column at a time, use `allowed`.

    >>> where = Where({"op": ["c", "r"], "graded": True})
    >>> where.keeps({"op": "c", "graded": 1}.get), where.failed({"op": "d"}.get)
    (True, 'op')
    """

    def __init__(self, rule: Mapping[str, Scalar | Iterable[Scalar]]) -> None:
        self.allowed = {
            name: Allowed([values] if isinstance(values, Scalar) else values)
            for name, values in rule.items()
        }

    def __bool__(self) -> bool:
        return bool(self.allowed)

    def keeps(self, value_of: Callable[[str], object]) -> bool:
        return self.failed(value_of) is None

    def failed(self, value_of: Callable[[str], object]) -> str | None:
        """The first column or path whose value is not allowed."""
        for name, allowed in self.allowed.items():
            if value_of(name) not in allowed:
                return name
        return None


def _form(value: object) -> Hashable:
    """What equal values have in common. Python's numbers compare and hash alike across types."""
    match value:
        case None:
            return ""
        case int():
            return value
        case float() | Decimal():
            number = Decimal(str(value))
            return "" if number.is_nan() else number
        case bytes():
            return _form(value.decode("utf-8", "backslashreplace"))
        case _:
            text = str(value).strip()
            return Decimal(text) if _NUMERAL.fullmatch(text) else _TRUTHS.get(text.lower(), text)
