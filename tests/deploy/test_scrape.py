"""The dashboard and the alerts, against a real Prometheus that scrapes a learner and a reader."""

import json
import math
import re
import subprocess
import urllib.parse
import urllib.request

import pytest

from tests.broker.kafka import free_port
from tests.broker.rig import FEW_PREDICTORS, Rig
from tests.course import examples
from tests.deploy.files import ALERTS, DASHBOARD, PROMETHEUS, RULES
from tests.reader import calling

VARIABLES = {"$job": "streambma", "$course": "algebra", "$__rate_interval": "5m", "$__range": "5m"}
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class Prometheus:
    """The shipped configuration, with other targets and a quicker pace."""

    def __init__(self, folder, processes):
        self._address = f"127.0.0.1:{free_port()}"
        (job,) = PROMETHEUS["scrape_configs"]
        targets = [
            shipped | {"targets": [f"127.0.0.1:{process.port}"]}
            for shipped, process in zip(job["static_configs"], processes, strict=True)
        ]
        config = PROMETHEUS | {
            "global": {"scrape_interval": "500ms", "evaluation_interval": "500ms"},
            "rule_files": [str(RULES)],
            "scrape_configs": [job | {"static_configs": targets}],
        }
        (folder / "prometheus.yml").write_text(json.dumps(config))
        self.process = subprocess.Popen(
            [
                "prometheus",
                f"--config.file={folder / 'prometheus.yml'}",
                f"--storage.tsdb.path={folder / 'series'}",
                f"--web.listen-address={self._address}",
                "--log.level=warn",
            ]
        )

    def query(self, expression):
        assert self.process.poll() is None, "Prometheus has ended"
        for name, value in VARIABLES.items():
            expression = expression.replace(name, value)
        form = urllib.parse.urlencode({"query": expression}).encode()
        with _DIRECT.open(f"http://{self._address}/api/v1/query", form, timeout=10) as reply:
            return json.load(reply)["data"]["result"]

    def has(self, expression):
        try:
            return bool(self.query(expression))
        except OSError:  # it is still starting
            return False


@pytest.fixture(scope="module")
def scraped(promtool, broker, tmp_path_factory):
    """A learner that has learnt 600 answers and refused one, a reader, and their Prometheus."""
    with Rig(broker, tmp_path_factory.mktemp("scrape")) as rig:
        rig.settings |= FEW_PREDICTORS
        port = free_port()
        learner = rig.start()
        reader = rig.start("reader", {"http.port": port}, role="serve")
        prometheus = Prometheus(rig.folder, (learner, reader))
        try:
            rig.until(lambda: prometheus.has("streambma_ready == 1"), "a scrape")
            rig.until(lambda: prometheus.has("streambma_reader_ready == 1"), "one of the reader")
            rig.send("responses", [b"junk", *examples.answers(600)])
            rig.settled({"algebra": 600})
            with calling.Caller(f"http://127.0.0.1:{port}") as caller:
                rig.until(lambda: calling.ok(caller.get("/v1/courses"))["courses"], "the course")
                calling.ok(caller.rank())
            called = 'streambma_http_seconds_count{route="rankings"} == 1'
            rig.until(lambda: prometheus.has(called), "a scrape after the call")
            done = 'streambma_events_total{kind="answer"} == 600 and on () sum(streambma_lag) == 0'
            rig.until(lambda: prometheus.has(done), "a scrape without lag")
            rig.until(lambda: prometheus.has('ALERTS{alertstate="firing"}'), "an alert")
            yield (learner, reader), prometheus
        finally:
            prometheus.process.kill()
            prometheus.process.wait()


def test_promtool_finds_no_fault_in_the_metrics(promtool, scraped):
    own = ("streambma_course_pip{", "streambma_reader_lag{")
    for process, series in zip(scraped[0], own, strict=True):
        text = process.get("/metrics")[1]
        assert series in text
        promtool("check", "metrics", given=text)


def test_every_dashboard_query_gives_numbers_and_the_labels_of_its_legend(scraped):
    targets = [target for panel in DASHBOARD["panels"] for target in panel.get("targets", [])]
    assert targets
    for target in targets:
        found = scraped[1].query(target["expr"])
        assert found, target["expr"]
        for series in found:
            assert math.isfinite(float(series["value"][1])), target["expr"]
            assert set(re.findall(r"{{(\w+)}}", target["legendFormat"])) <= set(series["metric"])


def test_the_dashboards_menus_offer_the_job_and_the_course(scraped):
    offered = {}
    for variable in DASHBOARD["templating"]["list"]:
        if variable["type"] == "query":
            series, label = re.fullmatch(r"label_values\((.+), (\w+)\)", variable["query"]).groups()
            offered[variable["name"]] = [s["metric"][label] for s in scraped[1].query(series)]
    assert offered == {"job": ["streambma"], "course": ["algebra"]}


@pytest.mark.parametrize("alert", ALERTS)
def test_every_series_that_an_alert_reads_exists(scraped, alert):
    selectors = re.findall(r"\b(?:up|streambma_\w+)\b(?:{[^}]*})?", ALERTS[alert]["expr"])
    assert selectors
    assert [selector for selector in selectors if not scraped[1].query(selector)] == []


def test_the_one_dead_letter_fires_its_alert_and_nothing_else_does(scraped):
    (firing,) = (series["metric"] for series in scraped[1].query('ALERTS{alertstate="firing"}'))
    assert (firing["alertname"], firing["reason"]) == ("StreambmaDeadLetters", "bad_framing")
