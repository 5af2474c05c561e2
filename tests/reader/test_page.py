"""The page of `streambma demo --serve`, in a real browser."""

import re
import shutil
import subprocess
import sys
import time

import pytest
from playwright.sync_api import sync_playwright

from tests.broker.rig import Running
from tests.cli.running import run
from tests.course import examples
from tests.reader.calling import Caller, ok

COURSE = '<img src=x onerror="alert(1)"> & 100%/é'
STUDENT = '"><script>alert(2)</script>'
SKILL = "</td><script>alert(3)</script>"
PROBLEM = "<a href=//example.org>"
QUIET = ["--disable-quic", "--disable-background-networking", "--disable-component-update"]

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def browser(lacking):
    names = ("chromium", "google-chrome", "chromium-browser")
    if not (program := next(filter(None, map(shutil.which, names)), None)):
        lacking("Chromium or Chrome on the PATH: apt-get install chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=QUIET)


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    names = {"student-001": STUDENT, "area": SKILL}
    answers = [
        {field: names.get(value, value) for field, value in one.items()}
        | {"problem_id": PROBLEM + one["problem_id"]}
        for one in examples.answers(800, COURSE, students=10)
    ]
    answers += examples.answers(40, "second")
    log = examples.write_csv(folder / "answers.csv", answers)
    command = [sys.executable, "-m", "streambma", "demo", log, "--edition", "2", "--serve"]
    running = Running(command, folder / "demo.log", None, {})
    try:
        while not (found := re.search(r"The page is at (\S+)/ ", running.log)):
            with pytest.raises(subprocess.TimeoutExpired):
                running.process.wait(0.1)
        with Caller(found[1]) as caller:
            caller.broker = re.search(r"The broker is at (\S+)\. ", running.log)[1]
            yield caller
        running.stop()
    finally:
        running.kill()


def test_a_teacher_goes_from_the_courses_to_a_students_next_problems(browser, demo):
    page = browser.new_page()
    loaded = []
    mishaps = []
    page.on("request", lambda request: loaded.append(request.url))
    page.on("dialog", lambda dialog: (mishaps.append(dialog.message), dialog.dismiss()))
    page.on("console", lambda message: mishaps.append(message.text))

    page.goto(demo.url)
    assert page.locator("tbody tr").all_inner_texts() == [f"{COURSE}\t800", "second\t40"]
    page.get_by_role("link", name=COURSE).click()
    assert page.locator("h1").inner_text() == f"Course {COURSE}"
    assert page.locator("svg").count() > 3

    page.get_by_label("Student", exact=True).fill(STUDENT)
    page.get_by_role("button").click()
    assert page.locator("h1").inner_text() == f"Student {STUDENT}"
    assert page.get_by_label("Student", exact=True).input_value() == STUDENT
    skills = ok(demo.mastery(STUDENT, COURSE))["skills"]
    assert SKILL in [one["skill_id"] for one in skills]
    for one in skills:
        row = page.locator("#mastery tbody tr", has_text=one["skill_id"])
        assert f"{one['mean']:.0%}" in row.text_content()
    problems = ok(demo.rank(COURSE, student_id=STUDENT))["problems"]
    rows = page.locator("#problems tbody tr").all_text_contents()
    assert len(rows) == len(problems) == 10
    assert all(one["problem_id"] in row for one, row in zip(problems, rows, strict=True))
    assert page.locator("script, img, main td a").count() == 0

    page.get_by_label("Student", exact=True).fill("nobody")
    page.keyboard.press("Enter")
    page.get_by_text("new to the course").wait_for()
    assert mishaps == []
    assert len(loaded) == 4
    assert all(url.startswith(demo.url) for url in loaded)


def test_answers_that_are_sent_to_the_demos_broker_reach_its_reader(demo):
    flags = ["--bootstrap-servers", demo.broker, "--edition", 2, "--course", "second"]
    run("produce", "--simulate", 30, *flags)
    while ok(demo.get("/v1/courses"))["courses"][1]["n"] != 70:
        time.sleep(0.05)
    assert ok(demo.mastery("student-001", "second"))["student_answers"]


def test_an_unknown_course_has_a_page_that_says_so(demo):
    reply = demo.get("/", params={"course": "<b>"})
    assert reply.status_code == 404
    assert "&lt;b&gt;" in reply.text


def test_without_a_token_it_answers_only_to_a_loopback_name(demo):
    for host, status in (("localhost:1", 200), ("[::1]", 200), ("example.org", 403), ("[", 403)):
        assert demo.get("/v1/courses", headers={"Host": host}).status_code == status
