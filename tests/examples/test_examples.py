"""The programs in examples/, run as a user would, against real Kafka and the real service."""

import ast
import re
import signal
import subprocess
import sys

import pytest
from confluent_kafka import Producer

from tests.broker import wire
from tests.broker.kafka import free_port
from tests.broker.rig import ROOT, Rig

EXAMPLES = ROOT / "examples"


@pytest.fixture(scope="module")
def served(broker, tmp_path_factory):
    """A service that has learnt what the producer sent."""
    with Rig(broker, tmp_path_factory.mktemp("examples")) as rig:
        rig.settings |= {"edition": 3, "http.port": free_port()}
        rig.start()
        assert run(rig, "producer", "--count", 1500).stdout == "Sent 1500 answers.\n"
        rig.settled({"times-tables": 1500})
        yield rig


def command(rig, name, *arguments):
    place = ["--broker", rig.broker, "--prefix", rig.prefix]
    return [sys.executable, EXAMPLES / f"{name}.py", *place, *map(str, arguments)]


def run(rig, name, *arguments, typed="", expect=0):
    done = subprocess.run(
        command(rig, name, *arguments), input=typed, capture_output=True, text=True, timeout=200
    )
    assert done.returncode == expect, done.stderr
    return done


def of_student(records, student):
    return [record for record in records if record["student_id"] == student]


@pytest.mark.parametrize("name", ["producer", "subscriber", "tutor"])
def test_an_example_needs_only_the_kafka_client_and_fastavro(name):
    nodes = list(ast.walk(ast.parse((EXAMPLES / f"{name}.py").read_text())))
    modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    modules += [one.name for node in nodes if isinstance(node, ast.Import) for one in node.names]
    packages = {module.split(".")[0] for module in modules}
    assert packages - sys.stdlib_module_names == {"confluent_kafka", "fastavro"}


def test_the_service_learns_what_the_producer_simulates(served):
    posterior = served.settled({"times-tables": 1500})["times-tables"]
    assert posterior["pips"]["ease"] > 0.99
    assert posterior["coefficients"]["ease"] > 0
    assert served.raw("dead_letters") == []


def test_the_subscriber_prints_committed_posteriors_alone(served):
    posterior = served.settled({"times-tables": 1500})["times-tables"]
    # One key, so one partition: the aborted record lies before the one that is waited for.
    writer = Producer(
        {"bootstrap.servers": served.broker, "transactional.id": f"{served.prefix}-other"}
    )
    writer.init_transactions(60)
    for course, end in (("aborted", writer.abort_transaction), ("kept", writer.commit_transaction)):
        writer.begin_transaction()
        value = wire.encode("posteriors", posterior | {"course_id": course})
        writer.produce(served.topic("posteriors"), value, "other")
        writer.flush(60)
        end(60)

    pips = ", ".join(f"{t} {posterior['pips'][t]:.2f}" for t in posterior["median_model"])
    wanted = {
        f"{course}, {posterior['n']} answers: {pips}\n" for course in ("times-tables", "kept")
    }
    printed = served.folder / "subscriber.txt"
    with printed.open("w") as output:
        subscriber = subprocess.Popen(command(served, "subscriber"), stdout=output)
    try:
        served.until(lambda: wanted <= set(printed.read_text().splitlines(True)), "its lines")
        subscriber.send_signal(signal.SIGINT)
        assert subscriber.wait(60) == 0
    finally:
        subscriber.kill()
    assert "aborted" not in printed.read_text()


def test_the_tutor_sets_the_best_problem_of_each_ranking(served):
    shown = run(served, "tutor", "--student", "ada", "--questions", 4, typed="0\n" * 4).stdout
    asked = [f"{a}x{b}" for a, b in re.findall(r"(\d) x (\d)\?", shown)]
    rankings = of_student(served.read("rankings", 4), "ada")
    rankings.sort(key=lambda ranking: -len(ranking["problems"]))
    assert [len(ranking["problems"]) for ranking in rankings] == [64, 63, 62, 61]
    assert asked == [ranking["problems"][0]["problem_id"] for ranking in rankings]

    learnt = of_student(served.read("predictions", 1504), "ada")
    assert [(p["problem_id"], p["correct"]) for p in learnt] == [(p, False) for p in asked]
    # Each ranking knew of the wrong answers before it, so every chance in it has fallen.
    chances = [{p["problem_id"]: p["mean"] for p in ranking["problems"]} for ranking in rankings]
    assert all(chance < chances[0][problem] for problem, chance in chances[-1].items())


def test_the_tutor_has_a_ranking_from_a_courses_first_answer_on(served):
    shown = run(served, "tutor", "--course", "new", "--student", "di", typed="4\n").stdout
    assert re.match(r"2 x 2\? \(.*course bank.*\) Right.\n\d x \d\? \(chance", shown)


def test_the_tutor_goes_on_in_a_course_that_is_not_ready(rig):
    rig.settings |= {"edition": 2}
    rig.start()
    shown = run(rig, "tutor", "--course", "new", "--student", "bo", typed="4\n").stdout
    assert shown.startswith("2 x 2? (the course 'new' has had no answers) Right.\n2 x 3?")
    assert "too few answers to choose" in shown
    assert [p["correct"] for p in of_student(rig.read("predictions", 1), "bo")] == [True]


def test_the_tutor_says_when_the_service_has_never_run(rig):
    assert "start `streambma run` first" in run(rig, "tutor", expect=1).stderr


def test_the_http_tutor_is_told_the_chances_that_its_answers_are_then_given(served):
    place = [f"http://127.0.0.1:{served.settings['http.port']}", served.broker]
    loop = [sys.executable, EXAMPLES / "http_tutor.py", *place, served.topic("responses"), "cy"]
    shown = subprocess.check_output(loop, input="0\n" * 5, text=True, timeout=200)
    asked = re.findall(r"(\d) x (\d)\? \(chance ([\d.]+)%\)", shown)
    served.until(lambda: len(of_student(served.reader("predictions").poll(), "cy")) == 5, "five")
    learnt = of_student(served.reader("predictions").seen, "cy")
    assert [p["problem_id"] for p in learnt] == [f"{a}x{b}" for a, b, _ in asked]
    chances = [float(chance) / 100 for *_, chance in asked]
    assert [p["mean"] for p in learnt] == pytest.approx(chances, abs=0.0005)
