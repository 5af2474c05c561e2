"""`watch`, on posteriors that the tests put on a real topic."""

import io
import json
import os
import pty
import signal
import subprocess
import sys

import pytest
from click.testing import CliRunner
from confluent_kafka.admin import NewTopic
from rich.console import Console

from streambma.cli import commands
from streambma.cli.tables import live_view
from tests.broker.rig import ROOT
from tests.course import examples


@pytest.fixture(scope="module")
def record(tmp_path_factory):
    path = examples.write_csv(tmp_path_factory.mktemp("watch") / "log.csv", examples.answers(300))
    return json.loads(CliRunner().invoke(commands, ["analyze", str(path), "--json"]).stdout)


@pytest.fixture
def topic(rig):
    (created,) = rig.admin.create_topics([NewTopic(rig.topic("posteriors"), 2)]).values()
    created.result()


@pytest.fixture
def watch(rig, topic):
    started = []

    def start(*flags, stdout=subprocess.PIPE):
        command = [sys.executable, "-m", "streambma", "watch", *flags, "--config", rig.config()]
        environment = os.environ | {"TERM": "xterm", "COLUMNS": "80", "LINES": "24"}
        how = {"stdout": stdout, "stderr": subprocess.PIPE, "cwd": ROOT, "env": environment}
        started.append(subprocess.Popen(command, text=True, **how))
        return started[-1]

    yield start
    for process in started:
        with process:
            process.kill()


def screen(record, width=80, height=24):
    terminal = Console(file=io.StringIO(), width=width, height=height)
    terminal.print(live_view(record, terminal))
    return terminal.file.getvalue()


def test_once_prints_the_latest_record_or_names_the_courses_that_have_one(rig, topic, record):
    def once(*flags):
        return CliRunner().invoke(commands, ["watch", "--once", "--config", rig.config(), *flags])

    assert "holds no posterior yet" in once().stderr
    rig.send("posteriors", [record | {"n": 7}, record])
    assert json.loads(once().stdout) == record
    rig.send("posteriors", [record | {"course_id": "biology", "n": 9}])
    assert json.loads(once("--course", "biology").stdout)["n"] == 9
    refused = once()
    assert (refused.exit_code, refused.stdout) == (1, "")
    assert "It has 'algebra', 'biology': choose one with --course" in refused.stderr


def test_a_pipe_gets_each_new_record_of_its_course_until_it_closes(rig, watch, record):
    other = record | {"course_id": "biology"}
    rig.send("posteriors", [other])
    process = watch("--course", "algebra")
    assert "no posterior of the course 'algebra' yet. It has 'biology'" in process.stderr.readline()
    rig.send("posteriors", [record | {"n": 1}, other, record | {"n": 2}])
    assert [json.loads(process.stdout.readline())["n"] for _ in range(2)] == [1, 2]
    rig.producer.produce(rig.topic("posteriors"), None, "algebra")
    rig.producer.flush()
    assert process.stderr.readline() == "The course 'algebra' has been deleted.\n"
    process.stdout.close()
    assert (process.wait(30), process.stderr.read()) == (0, "")


def test_a_terminal_is_redrawn_and_ctrl_c_gives_its_cursor_back(rig, watch, record):
    rig.send("posteriors", [record])
    ours, theirs = pty.openpty()
    process = watch(stdout=theirs)
    os.close(theirs)
    with os.fdopen(ours, "rb", buffering=0) as terminal:

        def read_until(wanted):
            seen = b""
            while wanted not in seen:
                seen += terminal.read(65536)

        read_until(b"Course algebra: 300 answers, settled")
        rig.send("posteriors", [record | {"n": 1234, "settled": False}])
        read_until(b"1,234 answers, quick")
        process.send_signal(signal.SIGINT)
        read_until(b"\x1b[?25h")
        assert (process.wait(30), process.stderr.read()) == (0, "")


def test_the_view_holds_every_history_pip_the_best_model_and_the_quality(record):
    words = screen(record).split()
    for term, pip in record["pips"].items():
        assert words[words.index(term) + 1] == f"{pip:.3f}"
    assert f"1  {record['models'][0]['probability']:.3f}" in screen(record)
    assert f"AUC {record['evaluation']['auc']:.4f}" in screen(record)


@pytest.mark.parametrize(("width", "height"), [(80, 24), (40, 16), (160, 50)])
def test_the_view_fits_the_screen_and_shows_names_as_text(record, width, height):
    pips = {"[red]\x1b[2J": 1.0} | {f"提示{'长' * 50}{i}": i / 200 for i in range(100)}
    shown = screen(record | {"pips": pips, "warnings": ["w" * 300] * 5}, width, height)
    assert len(shown.splitlines()) < height
    assert "[red]\\x1b[2J" in shown
    assert "more, at most" in shown


def test_a_course_that_is_not_ready_says_why(record):
    shown = screen(record | {"status": "NOT_READY", "pips": {}, "warnings": ["needs 20 rows"]})
    assert "Not ready yet.\nWarning: needs 20 rows" in shown
