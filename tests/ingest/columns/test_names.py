from streambma.ingest.columns.names import SCORE_NAMES, USUAL_NAMES, matches, plain
from streambma.ingest.columns.search import find_columns
from streambma.settings.responses import FieldSettings


def test_our_own_names_come_first_and_no_name_has_two_roles():
    own = {role: getattr(FieldSettings(), role) for role in USUAL_NAMES}
    names = [name for usual in USUAL_NAMES.values() for name in usual]
    assert find_columns(reversed(names)) == own
    assert len({plain(name) for name in (*names, *SCORE_NAMES)}) == len(names) + len(SCORE_NAMES)


def test_the_ends_of_paths_are_matched():
    paths = ["id", "actor.account.name", "verb.id", "object.id", "result.success", "course[0].id"]
    assert find_columns(paths) == {
        "course": "course[0].id",
        "student": "actor.account.name",
        "problem": "object.id",
        "correct": "result.success",
    }


def test_a_whole_name_beats_a_path_and_a_short_path_a_long_one():
    names = ["a.b.student_id", "a.student_id", "User", "teacher_id", "No. student"]
    assert matches(names, USUAL_NAMES["student"]) == ["User", "a.student_id", "a.b.student_id"]
