from streambma.ingest.columns.layouts import layout_of
from streambma.ingest.columns.search import find_columns


def test_a_known_column_keeps_its_role_and_gets_no_other():
    found = find_columns(["student_id", "item_id", "task"], known={"student": "item_id"})
    assert found == {"student": "item_id", "problem": "task"}


def test_a_column_that_does_not_suit_gives_way_to_the_next():
    names = ["timestamp", "created_at", "date"]
    found = find_columns(names, suits=lambda role, name, found: name != "timestamp")
    assert found == {"time": "created_at"}


def test_a_layout_comes_before_the_usual_names():
    names = ["uuid", "ucid", "upid", "user_id"]
    assert find_columns(names) == {"student": "user_id"}
    found = find_columns(names, layout=layout_of(names))
    assert found == {"student": "uuid", "problem": "upid", "skill": "ucid"}
