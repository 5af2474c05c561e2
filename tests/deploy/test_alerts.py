"""Each alert fires when it should and only then, by promtool's own unit tests."""

import json
import re

import pytest

from tests.broker.rig import ROOT
from tests.deploy.files import ALERTS, DEPLOY, RULES

# A series has one value a minute: "5+2x60" is 5, 7, 9 and so on for an hour.
COMMITS = 'streambma_transactions_total{outcome="committed"}'
TURNS = 'streambma_stage_seconds_count{stage="poll"}'
LAG = 'streambma_lag{topic="t", partition="0"}'
OTHER_LAG = 'streambma_lag{topic="t", partition="1"}'
WITHIN_5_S = 'streambma_end_to_end_seconds_bucket{le="5.0"}'
WITHIN_10_S = 'streambma_end_to_end_seconds_bucket{le="10.0"}'
WITHIN_ANY = 'streambma_end_to_end_seconds_bucket{le="+Inf"}'
LETTERS = 'streambma_dead_letters_total{reason="bad_avro"}'
ANSWERS = 'streambma_course_answers{course="c"}'
RECENT_LOSS = 'streambma_course_recent_log_loss{course="c"}'
STARTED = "process_start_time_seconds{}"
STALLED = "streambma_stalled_seconds{}"
END = 'streambma_responses_end_offset{topic="answers",partition="0"}'
OTHER_END = 'streambma_responses_end_offset{topic="quizzes",partition="0"}'
# A series is the learner's unless it names another instance.
OF_READER = 'instance="r", role="reader"'
READER_UP = f"up{{{OF_READER}}}"
READER_READY = f"streambma_reader_ready{{{OF_READER}}}"
READER_AGE = f"streambma_reader_age_seconds{{{OF_READER}}}"
ANSWERED, NOT_FOUND, TURNED_AWAY, UNAVAILABLE = (
    f'streambma_http_calls_total{{{OF_READER}, code="{code}"}}' for code in (200, 404, 429, 503)
)
PROMPT_CALLS, ALL_CALLS = (
    f'streambma_http_seconds_bucket{{{OF_READER}, route="rankings", le="{top}"}}'
    for top in ("0.5", "+Inf")
)
HEALTHY = {
    READER_UP: "1x90",
    READER_READY: "1x90",
    READER_AGE: "0.3x90",
    ANSWERED: "0+100x90",
    UNAVAILABLE: "0+1x90",
    PROMPT_CALLS: "0+99x90",
    ALL_CALLS.replace("+Inf", "1.0"): "0+100x90",
    ALL_CALLS: "0+100x90",
    STARTED: "0x90",
    STALLED: "0x90",
    END: "0+100x90",
    OTHER_END: "0x90",
    "up{}": "1x90",
    "streambma_ready{}": "1x90",
    COMMITS: "0+100x90",
    TURNS: "0+600x90",
    LAG: "50x90",
    WITHIN_5_S: "0+97x90",
    WITHIN_10_S: "0+100x90",
    WITHIN_ANY: "0+100x90",
    LETTERS: "3x90",
    ANSWERS: "20000+100x90",
    'streambma_course_log_loss{course="c"}': "0.5x90",
    RECENT_LOSS: "0.53x90",
}
PROCESS = {"job": "streambma", "instance": "a"}
READER = {"job": "streambma", "instance": "r", "role": "reader"}
JOB = {"job": "streambma"}
BAD_AVRO = JOB | {"reason": "bad_avro"}
# How the series differ from HEALTHY, and the one alert that fires after 90 minutes, if any.
CASES = {
    "all is well": ({}, None, None),
    "it is idle": (
        {LAG: "0x90", **dict.fromkeys((COMMITS, WITHIN_5_S, WITHIN_10_S, WITHIN_ANY), "9x90")},
        None,
        None,
    ),
    "a process is down": ({"up{}": "1x80 0x9"}, "Down", PROCESS),
    "there is no process": ({"up{}": "_x90", READER_UP: "_x90"}, "Down", {}),
    "only readers are left": ({"up{}": "1x70 stale _x18"}, "Down", {}),
    "a reader is down": ({READER_UP: "1x80 0x9"}, "ReaderDown", READER),
    "a reader restarts": ({READER_UP: "1x86 0 0 1 1", READER_READY: "1x86 0x3"}, None, None),
    "every reader has gone": ({READER_UP: "1x70 stale _x18"}, "ReaderDown", JOB),
    "there never was a reader": (dict.fromkeys((READER_UP, READER_READY), "_x90"), None, None),
    "a reader is replaced": (
        {READER_UP: "1x70 stale _x18", READER_UP.replace('"r"', '"s"'): "_x70 1x20"},
        None,
        None,
    ),
    "a reader refuses calls": ({READER_READY: "1x80 0x9"}, "ReaderNotReady", READER),
    "a learner's own reader does": (
        {"streambma_reader_ready{}": "0x90"},
        "ReaderNotReady",
        PROCESS,
    ),
    "a reader falls behind": ({READER_AGE: "0.3x86 60+60x3"}, "ReaderLagging", READER),
    "Kafka is away for a minute": ({READER_AGE: "0.3x88 35 70"}, None, None),
    "a process restarts": ({"up{}": "1x88 0 0", LETTERS: "3x87 0 0 0"}, None, None),
    "it waits long": ({"streambma_ready{}": "0x90", COMMITS: "0x90"}, "NotReady", PROCESS),
    "it restores briefly": ({"streambma_ready{}": "1x81 0x8", COMMITS: "0+1x81 81x8"}, None, None),
    "input waits uncommitted": ({COMMITS: "0+1x80 80x9"}, "Stalled", PROCESS),
    "the loop hangs": ({TURNS: "0+600x80 48000x9", LAG: "0x90"}, "Stalled", PROCESS),
    "one batch is long": ({COMMITS: "0+1x87 87 87 87"}, None, None),
    "a backlog grows": ({LAG: "0+100x90", OTHER_LAG: "0+100x90"}, "Lagging", JOB | {"topic": "t"}),
    "a backlog stays": ({LAG: "50000x90"}, "Lagging", JOB | {"topic": "t"}),
    "a backlog shrinks": ({LAG: "900000-5000x90"}, None, None),
    "a burst arrives": ({LAG: "0x85 50000x4"}, None, None),
    "a tenth are slow": ({WITHIN_5_S: "0+90x90"}, "Slow", JOB),
    "they are slow briefly": ({WITHIN_5_S: "0+100x85 8500x4"}, None, None),
    "calls are turned away": ({TURNED_AWAY: "0+10x90"}, "CallsFailing", JOB),
    "a sixth of calls fail": ({UNAVAILABLE: "0+20x90"}, "CallsFailing", JOB),
    "calls fail briefly": ({UNAVAILABLE: "0x86 100x3"}, None, None),
    "callers name unknown courses": ({NOT_FOUND: "0+50x90"}, None, None),
    "nobody calls": (dict.fromkeys((ANSWERED, UNAVAILABLE), "0x90"), None, None),
    "a tenth of calls are slow": ({PROMPT_CALLS: "0+90x90"}, "CallsSlow", JOB),
    "one letter dies": ({LETTERS: "0x80 1x9"}, "DeadLetters", BAD_AVRO),
    "one dies before the first scrape": ({LETTERS: "_x85 1x5"}, "DeadLetters", BAD_AVRO),
    "as many die just after a restart": ({STARTED: "0x85 5150x4"}, "DeadLetters", BAD_AVRO),
    "scrapes were missed": ({LETTERS: "3x60 stale _x20 3x8"}, None, None),
    "it makes no progress": ({STALLED: "0x85 60+60x4"}, "NoProgress", PROCESS),
    "it pauses": ({STALLED: "0x88 60 120"}, None, None),
    "no input has come": ({END: "0x90"}, "NoInput", JOB),
    "it is newly installed": ({END: "_x80 0x10", OTHER_END: "_x80 0x10"}, None, None),
    "input pauses": ({END: "500x90"}, None, None),
    "one died long ago": ({LETTERS: "0x60 1x29"}, None, None),
    "quality falls": ({RECENT_LOSS: "0.5x50 0.57x39"}, "QualityFalling", JOB | {"course": "c"}),
    "quality dips": ({RECENT_LOSS: "0.5x70 0.57x19"}, None, None),
    "a small course varies": ({RECENT_LOSS: "0.57x90", ANSWERS: "100+10x90"}, None, None),
    "a poor course is quiet": ({RECENT_LOSS: "0.57x90", ANSWERS: "20000x90"}, None, None),
}
# These are judged after 25 hours, on their own series and `up`.
LONG_CASES = {
    "input has stopped": ({END: "0+1x30 30x1469", OTHER_END: "0x1500"}, "InputStopped", JOB),
    "one partition is quiet": ({END: "30x1500", OTHER_END: "0x900 1x599"}, None, None),
    "input has never come": ({END: "0x1500"}, "NoInput", JOB),
}


def with_target(series):
    instance = "" if "instance=" in series else 'instance="a", '
    return series.replace("{", f'{{job="streambma", {instance}')


@pytest.mark.parametrize("case", CASES | LONG_CASES)
def test_the_right_alert_fires_and_no_other(promtool, tmp_path, case):
    changes, alert, labels = (CASES | LONG_CASES)[case]
    usual = HEALTHY if case in CASES else {"up{}": "1x1500"}
    when = "90m" if case in CASES else "25h"
    series = [
        {"series": with_target(name), "values": values}
        for name, values in (usual | changes).items()
    ]
    expected = []
    if alert:
        rule = ALERTS[f"Streambma{alert}"]
        labels = labels | rule["labels"] | {"alertname": rule["alert"], "alertstate": "firing"}
        pairs = ", ".join(f'{name}="{value}"' for name, value in labels.items())
        expected = [{"labels": f"ALERTS{{{pairs}}}", "value": 1}]
        assert set(re.findall(r"\$labels\.(\w+)", rule["annotations"]["summary"])) <= set(labels)
    firing = {"expr": 'ALERTS{alertstate="firing"}', "eval_time": when, "exp_samples": expected}
    test = {"interval": "1m", "input_series": series, "promql_expr_test": [firing]}
    (tmp_path / "test.yml").write_text(json.dumps({"rule_files": [str(RULES)], "tests": [test]}))
    assert "SUCCESS" in promtool("test", "rules", tmp_path / "test.yml")


@pytest.mark.parametrize("name", ["prometheus.yml", "kubernetes.yml"])
def test_the_configuration_is_valid_and_loads_the_alerts(promtool, name):
    assert f"{len(ALERTS)} rules found" in promtool("check", "config", DEPLOY / "prometheus" / name)


def test_each_alert_has_a_case_and_an_entry_in_the_runbook():
    cases = (CASES | LONG_CASES).values()
    assert {f"Streambma{alert}" for _, alert, _ in cases if alert} == set(ALERTS)
    runbook = (ROOT / "docs" / "operating/runbook.md").read_text()
    assert re.findall(r"^## (Streambma\w+)$", runbook, re.M) == list(ALERTS)
    for name, rule in ALERTS.items():
        assert rule["annotations"]["runbook"] == f"docs/operating/runbook.md#{name.lower()}"
