"""`analyze` and `produce` on exports that need sorting, merging, --where and --pass-mark."""

import shlex

import numpy as np
import pandas as pd
import pytest

from tests.cli.running import analysed, run
from tests.ingest.tables.exports import answers_of, invented, milliseconds, row_per_skill

LOG = invented(120).assign(hints=np.arange(120) % 5)
FEW = ("--predictors", "ability,skill_ability,hints", "--draws", 100)
CHOICE = ("--where", "kind=question,quiz", "--pass-mark", "60%")


def messy(frame):
    """Newest first, with a row for each skill, scores, and lectures that hold no numbers."""
    scores = np.where(frame.correct, "60%", "59.5%")
    answers = row_per_skill(frame.assign(correct=scores, kind=["question", "quiz"] * 60))
    lectures = frame[::10].assign(kind="lecture", correct="seen", hints="many")
    return pd.concat([answers, lectures]).sort_index(kind="stable")[::-1]


@pytest.fixture
def save(tmp_path):
    def save(frame, name="log.csv"):
        frame.to_csv(tmp_path / name, index=False)
        return tmp_path / name

    return save


@pytest.mark.parametrize("edition", [1, 2])
def test_a_messy_export_gives_the_results_of_the_clean_log(save, tmp_path, edition):
    held = invented(120, seed=1).assign(hints=1)
    found = {}
    for name, change, flags in (("clean", pd.DataFrame, ()), ("messy", messy, CHOICE)):
        out = tmp_path / "out.csv"
        files = (save(change(LOG)), "--holdout", save(change(held), "held.csv"))
        record = analysed(*files, "--predictions", out, "--edition", edition, *FEW, *flags)
        found[name] = record, record.pop("warnings"), pd.read_csv(out)
    (clean, _, expected), (record, warnings, lines) = found.values()
    assert record == clean
    pd.testing.assert_frame_equal(lines.drop(columns="row"), expected.drop(columns="row"))
    source = messy(LOG).iloc[lines.row - 1]
    assert source.index.tolist() == LOG.index.tolist()
    assert "lecture" not in set(source.kind)
    assert sum(warning.startswith("held.csv: sorted") for warning in warnings) == 1


def test_produce_sends_each_answer_once_in_order_with_its_own_columns(save, monkeypatch):
    class Producer:
        topic = "responses"
        sent = 0

        def __init__(self, clients, role):
            self.send = lambda key, record: records.append(record)
            self.flush = lambda: None

    records = []
    monkeypatch.setattr("streambma.client.producer.InputProducer", Producer)
    done = run("produce", save(messy(LOG)), *CHOICE)
    sent = pd.DataFrame(records)
    assert answers_of(sent) == answers_of(LOG)
    assert sent.timestamp.tolist() == milliseconds(LOG).tolist()
    assert [values["hints"] for values in sent.predictors] == LOG.hints.tolist()
    assert "sorted the answers" in done.stderr


def test_the_rule_that_a_refusal_proposes_reads_the_file(save):
    path = save(pd.concat([LOG.assign(kind="a b"), LOG[:9].assign(kind="video", correct=-1)]))
    message = run("analyze", path, *FEW, expect=1).stderr
    assert "--pass-mark" in message
    (rule,) = shlex.split(message.split("--where")[1].strip().rstrip("."))
    assert (rule, analysed(path, *FEW, "--where", rule)["n"]) == ("kind=a b", 120)


def test_where_takes_quoted_values_gaps_numbers_and_several_conditions(save):
    frame = LOG.assign(unit=["a, b", "NA", "c"] * 40, part=[1.0, 2.0] * 60)
    rules = ("--where", 'Unit="a, b",', "--where", "part=1", "--where", "part=7")
    found = analysed(save(frame), *FEW, *rules)
    assert found["n"] == 40
    assert "no row has '7' in 'part'" in found["warnings"][0]


def test_where_tells_of_values_that_it_misses_only_by_their_spelling(save):
    found = analysed(save(LOG.assign(kind=["quiz", "Quiz."] * 60)), *FEW, "--where", "kind=quiz")
    assert (found["n"], found["warnings"][0][:25]) == (60, "'kind' also holds 'Quiz.'")


def test_scores_may_be_typed_in_full_width(save):
    typed = save(
        LOG.assign(correct=np.where(LOG.correct, "\uff10\uff0e\uff15", "0.4")), "typed.csv"
    )
    assert analysed(typed, *FEW, "--pass-mark", 0.5) == analysed(save(LOG), *FEW)


def test_a_pass_mark_that_nobody_reaches_is_noticed(save):
    warnings = analysed(save(LOG), *FEW, "--pass-mark", 50)["warnings"]
    assert "runs from 0 to 1" in warnings[0]


@pytest.mark.parametrize(
    ("frame", "flags", "code", "message"),
    [
        (LOG.assign(correct=0.5), [], 1, "--pass-mark"),
        (LOG.rename(columns={"correct": "score"}).assign(score=80), [], 1, "--pass-mark"),
        (LOG.rename(columns={"correct": "y"}), [], 1, "--response"),
        (LOG.assign(correct=["late", 3] * 60), ["--pass-mark", 2], 1, "--where 'correct=3'"),
        (LOG, ["--where", "hints=9"], 1, "leaves no row: no row has '9' in 'hints'"),
        (LOG, ["--where", "hint=1"], 1, "Did you mean 'hints'"),
        (LOG, ["--where", "hints"], 2, "COLUMN=A,B"),
        (LOG, ["--where", "hints!=1"], 2, "list what to keep"),
        (LOG, ["--pass-mark", "nan"], 2, "not a number"),
    ],
)
def test_a_refusal_names_what_would_help(save, frame, flags, code, message):
    assert message in run("analyze", save(frame), *flags, expect=code).stderr
