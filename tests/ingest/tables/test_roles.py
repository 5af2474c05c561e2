"""Columns are known by their usual names and by the layouts of platforms."""

import numpy as np
import pandas as pd
import pytest

from streambma.errors import InputError
from streambma.ingest.tables.formats.read import read_table
from streambma.ingest.tables.topic_records import candidate_records
from tests.ingest.tables import exports
from tests.ingest.tables.exports import answers_in, answers_of, milliseconds, said, taken

LOG = exports.invented()
ANSWERS = answers_of(LOG)
TIMES = milliseconds(LOG).tolist()
NUMBERED = LOG[["student_id", "problem_id", "correct"]].set_axis(
    ["user_id", "item_id", "correct"], axis=1
)


def renamed(frame, *names):
    return frame.set_axis([*names, *frame.columns[len(names) :]], axis=1)


def with_skills_apart_by(mark):
    return LOG.assign(skill_id=LOG.skill_id.str.replace("~~", mark))


def datashop_transactions():
    outcomes = np.where(LOG.correct, "CORRECT", np.where(LOG.index % 2, "HINT", "INCORRECT"))
    skills = LOG.skill_id.str.split("~~")
    frame = pd.DataFrame(
        {
            "Transaction Id": [f"t{i}" for i in LOG.index],
            "Anon Student Id": LOG.student_id,
            "Problem Start Time": LOG.timestamp.min(),
            "Time": LOG.timestamp,
            "Problem Name": LOG.problem_id,
            "Outcome": outcomes,
            "KC (Single-KC)": "all",
            "KC Category (Fine)": "x",
            "KC (Fine)": skills.str[0],
            "again": skills.str[1],
        }
    )
    study = frame[::7].assign(Outcome="STUDY", **{"Transaction Id": "s"})
    return pd.concat([study, frame]).sort_index().rename(columns={"again": "KC (Fine)"})


def ednet():
    frame = renamed(with_skills_apart_by(";"), "user_id", "question_id", "tags")
    choices = np.where(frame.pop("correct"), "b", "d")
    return frame.assign(
        timestamp=TIMES, solving_id=LOG.index // 3, user_answer=choices, correct_answer="b"
    )


def riiid():
    frame = with_skills_apart_by(" ").assign(timestamp=milliseconds(LOG) - TIMES[0])
    frame = renamed(frame, "user_id", "content_id", "tags", "answered_correctly")
    return pd.concat([frame, frame[::9].assign(answered_correctly=-1)]).sort_index()


DAY_AND_HOUR = LOG.assign(
    timestamp=LOG.timestamp.dt.strftime("%d/%m/%Y"), Time=LOG.timestamp.dt.strftime("%I:%M:%S %p")
)
EXPORTS = {
    "DataShop": datashop_transactions(),
    "DataShop by step": renamed(
        LOG.assign(correct=np.where(LOG.correct, "correct", "hint")),
        *("Anon Student Id", "Problem Name", "KC(Default)", "First Attempt"),
        "First Transaction Time",
    ),
    "EdNet": ednet(),
    "Junyi": renamed(LOG, "uuid", "upid", "ucid", "is_correct", "timestamp_TW")[::-1],
    "a spreadsheet": renamed(DAY_AND_HOUR, "Pupil", "Question", "Topic", "Correct?", "Date")[::-1],
    "lists": renamed(
        LOG.assign(skill_id=[str(list(map(int, cell.split("~~")))) for cell in LOG.skill_id]),
        *("user.id", "item.id", "item.skills", "result.success", "answeredAt"),
    ),
}


@pytest.mark.parametrize("edition", [1, 2])
@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_that_our_own_names_cannot_read_is_known_in_each_edition(tmp_path, name, edition):
    data = taken(tmp_path, EXPORTS[name], edition)
    assert answers_in(data) == ANSWERS
    assert data.attempts.times.tolist() == TIMES
    assert "for the student" in said(data)


def test_datashops_hints_and_study_rows_are_counted_and_its_steps_are_problems(tmp_path):
    frame = datashop_transactions()
    hints = (frame.Outcome == "HINT").sum()
    frame["Step Name"] = np.where(frame.index % 2, "x", "")
    frame["Attempt At Step"] = frame.index % 2 + 1
    data = taken(tmp_path, frame, sep="\t")
    assert data.attempts.problems[:2] == [f"{LOG.problem_id[0]}", f"{LOG.problem_id[1]} / x"]
    assert f"{hints} rows with 'HINT' in 'Outcome' count as wrong" in said(data)
    assert "skipped 9 rows with 'STUDY'" in said(data)
    assert "--where 'Attempt At Step=1'" in said(data)
    whole = taken(tmp_path, frame, named={"problem": "Problem Name"}, where={"Attempt At Step": 1})
    assert answers_in(whole) == ANSWERS[::2]
    assert "--where 'Attempt" not in said(whole)


def test_riiids_lectures_are_skipped_and_its_times_are_milliseconds(tmp_path):
    data = taken(tmp_path, riiid())
    assert answers_in(data) == ANSWERS
    assert (data.attempts.times + TIMES[0]).tolist() == TIMES


def test_the_layouts_of_assistments(tmp_path):
    bare = LOG.drop(columns="timestamp").assign(order_id=LOG.index + 5)
    by_skill = exports.row_per_skill(bare).sort_values("skill_id", kind="stable")
    assert answers_in(taken(tmp_path, renamed(by_skill, "user_id"))) == ANSWERS
    collapsed = bare.assign(skill_id=with_skills_apart_by("_").skill_id)
    assert answers_in(taken(tmp_path, renamed(collapsed, "user_id"))) == ANSWERS
    sets = renamed(bare.drop(columns="skill_id"), "user_id", "sequence_id", "correct", "log_id")
    expected = answers_of(LOG.assign(skill_id=LOG.problem_id))
    assert answers_in(taken(tmp_path, sets[::-1])) == expected


def test_junyis_first_layout_counts_microseconds(tmp_path):
    frame = LOG.drop(columns="skill_id").assign(timestamp=milliseconds(LOG) * 1000)
    data = taken(tmp_path, renamed(frame, "user_id", "exercise", "correct", "time_done"))
    assert data.attempts.problems == LOG.problem_id.astype(str).tolist()
    assert data.attempts.times.tolist() == TIMES


def test_ednet_without_its_key_is_refused_with_what_to_add(tmp_path):
    with pytest.raises(InputError, match=r"correct_answer of its questions\.csv"):
        taken(tmp_path, ednet().drop(columns=["correct_answer", "user_id"]))
    with pytest.raises(InputError, match="under a column user_id"):
        taken(tmp_path, ednet().drop(columns="user_id"))


def test_problems_without_students_are_pointed_out(tmp_path):
    frame = NUMBERED.rename(columns={"user_id": "who"})
    assert "no column names the students" in said(taken(tmp_path, frame))


def test_edition_1_reads_a_table_as_released_and_names_the_flags(tmp_path):
    data = taken(tmp_path, NUMBERED, 1)
    assert [(p.name, p.levels) for p in data.predictors.all()] == [("user_id", ()), ("item_id", ())]
    assert "--student 'user_id' --problem 'item_id'" in said(data)
    assert "fitted as a number: 'user_id', 'item_id'" in said(data)
    assert taken(tmp_path, NUMBERED, 2).predictors.history


@pytest.mark.parametrize("columns", [{"named": {"student": "user_id"}}, {"predictors": ["streak"]}])
def test_edition_1_guesses_once_history_is_asked_for(tmp_path, columns):
    data = taken(tmp_path, NUMBERED, 1, **columns)
    assert data.attempts.problems == LOG.problem_id.astype(str).tolist()


def test_edition_1_guesses_when_the_students_are_too_many_for_a_factor(tmp_path):
    frame = pd.DataFrame({"user": [f"u{i // 2}" for i in range(700)], "item": "i", "correct": 1})
    assert taken(tmp_path, frame, 1).predictors.history


def test_a_skill_stands_for_a_missing_problem_in_edition_2(tmp_path):
    frame = LOG.drop(columns="problem_id")
    data = taken(tmp_path, frame)
    assert answers_in(data) == answers_of(LOG.assign(problem_id=LOG.skill_id))
    assert "stands for the problem" in said(data)
    assert not taken(tmp_path, frame.assign(skill_id="k"), 1).predictors.history
    # As numbers, these skills could not have been read at all.
    assert taken(tmp_path, frame, 1).predictors.history


def test_an_identifier_is_fitted_only_on_request_and_never_in_silence(tmp_path):
    frame = pd.DataFrame({"school_id": LOG.problem_id, "paid": LOG.problem_id, "correct": 1})
    data = taken(tmp_path, frame)
    assert [p.name for p in data.predictors.supplied] == ["paid"]
    assert "'school_id' looks like an identifier, so it is not used" in said(data)
    assert "fitted as a number" in said(taken(tmp_path, frame, predictors=["school_id"]))
    assert taken(tmp_path, frame, factors=["school_id"]).warnings == []


@pytest.mark.parametrize("students", [LOG.index, np.where(LOG.index % 2, "yes", "no")])
def test_a_table_without_returning_students_is_no_log(tmp_path, students):
    frame = pd.DataFrame({"student": students, "topic": list("ab") * 30, "correct": LOG.correct})
    predictors = taken(tmp_path, frame).predictors
    assert (predictors.history, predictors.supplied[-1].name) == ((), "topic")


def test_a_guess_is_not_taken_where_it_would_lose_answers_or_misread_a_duration(tmp_path):
    data = taken(tmp_path, NUMBERED.assign(transaction_id=LOG.index // 5, time=LOG.problem_id))
    assert (any(data.event_ids), data.attempts.times) == (False, None)


def test_an_empty_name_turns_a_guess_off(tmp_path):
    frame = NUMBERED.assign(course=list("ab") * 30, topic="t")
    assert taken(tmp_path, frame).courses[:2] == ["a", "b"]
    data = taken(tmp_path, frame, named={"course": "", "skill": ""})
    assert (data.courses, any(data.attempts.skills)) == (None, False)
    assert not taken(tmp_path, frame, named={"student": ""}).predictors.history


def test_candidates_may_have_usual_names(tmp_path):
    predictors = taken(tmp_path, LOG, 1).predictors
    (tmp_path / "c.csv").write_text("Question ID,Topic\nq1,area\n")
    table = read_table(tmp_path / "c.csv")
    records = candidate_records(table, predictors, None)
    assert records == [{"problem_id": "q1", "skill_id": "area", "predictors": {}}]
    assert "took 'Question ID' for the problem" in table.notes
