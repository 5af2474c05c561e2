"""However a log's rows were ordered or multiplied, its answers come back as they were given."""

import numpy as np
import pandas as pd
import pytest

from streambma.errors import InputError
from tests.ingest.tables.exports import answers_in, answers_of, invented, row_per_skill, said, taken

LOG = invented()
ANSWERS = answers_of(LOG)
each_edition = pytest.mark.parametrize("edition", [1, 2])


@each_edition
@pytest.mark.parametrize("stamp", ["timestamp", "order_id", "event_id"])
@pytest.mark.parametrize("seed", range(5))
def test_shuffled_rows_for_each_skill_give_the_answers_back(tmp_path, edition, stamp, seed):
    log = invented(seed=seed)
    frame = log
    if stamp == "order_id":  # too large for a float, and of two lengths
        frame = log.drop(columns="timestamp").assign(order_id=10**17 - 30 + log.index)
    if stamp == "event_id":
        frame = log.assign(event_id=[f"e{i}" for i in log.index])
    frame = row_per_skill(frame).sample(frac=1, random_state=seed)
    data = taken(tmp_path, frame, edition)
    assert answers_in(data) == answers_of(log)
    assert data.rows.tolist() == [frame.index.tolist().index(i) for i in log.index]
    assert f"merged {len(frame) - len(log)} of {len(frame)} rows" in said(data)
    assert "--keep-order" in said(data)
    assert "not used" not in said(data)


def test_a_log_in_which_each_student_is_in_order_stays_as_it_is(tmp_path):
    frame = LOG.sort_values("student_id", kind="stable")
    data = taken(tmp_path, frame)
    assert (answers_in(data), data.warnings) == (answers_of(frame), [])


def test_the_order_can_be_kept(tmp_path):
    data = taken(tmp_path, LOG[::-1], keep_order=True)
    assert (answers_in(data), data.warnings) == (ANSWERS[::-1], [])


def test_disorder_by_a_date_of_an_unknown_name_is_pointed_out(tmp_path):
    frame = LOG.rename(columns={"timestamp": "Datum"})
    assert "--time" not in said(taken(tmp_path, frame))
    assert "--time 'Datum'" in said(taken(tmp_path, frame[::-1]))
    assert answers_in(taken(tmp_path, frame[::-1], 1, named={"time": "Datum"})) == ANSWERS


def test_equal_times_of_a_log_that_runs_backwards_are_turned_too(tmp_path):
    dated = LOG.assign(timestamp=LOG.timestamp.dt.date)
    assert answers_in(taken(tmp_path, dated[::-1])) == ANSWERS
    numbered = dated.assign(order_id=dated.index).sample(frac=1, random_state=0)
    assert answers_in(taken(tmp_path, numbered)) == ANSWERS


def test_a_row_without_a_time_stays_with_its_students_neighbour(tmp_path):
    frame = pd.DataFrame(
        {
            "student_id": list("aabbbac"),
            "problem_id": range(7),
            "correct": 1,
            "timestamp": [50, None, None, 20, 30, 10, None],
        }
    )
    assert taken(tmp_path, frame).rows.tolist() == [5, 6, 2, 3, 4, 0, 1]


def test_only_the_course_that_is_out_of_order_is_sorted(tmp_path):
    grouped = LOG.sort_values("student_id", kind="stable")
    frame = pd.concat([grouped.assign(course_id="a"), LOG[::-1].assign(course_id="b")])
    assert answers_in(taken(tmp_path, frame)) == answers_of(grouped) + ANSWERS
    assert taken(tmp_path, frame, course="a").warnings == []


def test_an_event_that_is_sent_again_is_no_disorder(tmp_path):
    frame = LOG.assign(event_id=LOG.index).iloc[[*range(60), 0]]
    data = taken(tmp_path, frame)
    assert (data.rows.tolist(), data.warnings) == (list(range(61)), [])


def test_edition_1_still_reads_a_log_whose_times_are_unreadable(tmp_path):
    frame = LOG.assign(timestamp="01/02/2024")
    data = taken(tmp_path, frame, 1)
    assert answers_in(data) == ANSWERS
    assert "not checked" in said(data)
    with pytest.raises(InputError, match=r"--date-order.*--time ''"):
        taken(tmp_path, frame)
    assert taken(tmp_path, frame, named={"time": ""}).attempts.times is None


def test_repeats_on_one_date_are_not_taken_for_copies(tmp_path):
    twice = LOG.loc[LOG.index.repeat(2)].assign(timestamp=lambda f: f.timestamp.dt.date)
    assert answers_in(taken(tmp_path, row_per_skill(twice))) == answers_of(twice)


def test_an_order_id_makes_one_answer_of_identical_rows_unless_it_is_a_place_in_a_quiz(tmp_path):
    bare = LOG.drop(columns="timestamp")
    twice = bare.assign(order_id=bare.index).loc[bare.index.repeat(2)]
    assert answers_in(taken(tmp_path, twice)) == ANSWERS
    assert answers_in(taken(tmp_path, bare.assign(order_id=bare.problem_id))) == ANSWERS


def test_skills_that_are_marked_apart_stay_apart(tmp_path):
    frame = row_per_skill(LOG)
    frame["correct"] = np.where(frame.skill_id == "9", 1 - frame.correct, frame.correct)
    assert answers_in(taken(tmp_path, frame)) == answers_of(frame)


@pytest.mark.parametrize("change", ["no times", "times of 0", "an id for each row"])
def test_copies_that_nothing_proves_are_kept_with_a_warning(tmp_path, change):
    frame = row_per_skill(LOG)
    frame = {
        "no times": frame.drop(columns="timestamp"),
        "times of 0": frame.assign(timestamp=0),
        "an id for each row": frame.assign(event_id=range(len(frame))),
    }[change]
    data = taken(tmp_path, frame)
    assert answers_in(data) == answers_of(frame)
    assert f"{len(frame) - len(LOG)} of {len(frame)} rows repeat" in said(data)
    assert "--event-id" in said(data)


def test_without_problems_a_time_joins_copies_but_a_date_does_not(tmp_path):
    frame = row_per_skill(LOG).drop(columns="problem_id")
    assert answers_in(taken(tmp_path, frame)) == answers_of(LOG.assign(problem_id=LOG.skill_id))
    dated = LOG.drop(columns="problem_id").assign(timestamp=LOG.timestamp.dt.date)
    assert len(taken(tmp_path, dated).answers) == len(LOG)
