from decimal import Decimal
from uuid import UUID

from streambma.ingest.filters import Allowed, Where

# Every value in a group equals the others, and none in another group.
GROUPS = [
    [1, 1.0, "1", " 1.00 ", True, "TRUE", Decimal("1.0"), b"1"],
    [0, -0.0, "0", False, "false"],
    [0.1, "0.1", Decimal("0.10")],
    [7, "+7"],
    ["007"],
    [2**63 + 1, str(2**63 + 1)],
    [2**63],
    ["", None, float("nan")],
    ["quiz", b"quiz"],
    ["Quiz"],
    [str(UUID(int=5)), UUID(int=5)],
]


def test_values_match_however_they_are_typed():
    for group in GROUPS:
        for wanted in group:
            allowed = Allowed([wanted])
            assert [v for other in GROUPS for v in other if v in allowed] == group


def test_a_list_is_allowed_by_any_item_and_a_record_never():
    assert ["a", "b"] in Allowed(["b"])
    assert [] not in Allowed(["b"])
    assert {"b": 1} not in Allowed(["b"])


def test_every_named_column_must_hold_an_allowed_value():
    where = Where({"verb": "answered", "part": [1, 2]})
    assert where.keeps({"verb": "answered", "part": "2"}.get)
    assert where.failed({"verb": "answered", "part": 3}.get) == "part"
    assert where.failed({"verb": "a", "part": 1}.get) == "verb"
    assert where
    assert not Where({})
