"""What each route answers, from the reader of one member on real Kafka."""

import json
from collections import Counter

import jsonschema
import pandas as pd
import pytest
from pydantic import ValidationError

from streambma import KnowledgeTracer
from streambma.reader.http.bodies import RankingRequest
from tests.broker.rig import Rig
from tests.cli.running import run
from tests.course import examples
from tests.reader.calling import age_of, await_n, await_settled, candidates, ok, path, start

ANSWERS = [
    answer | {"event_id": f"id-{i}"}
    for i, answer in enumerate(examples.timed_answers(1_101, students=10))
]
PROBLEMS = sorted({answer["problem_id"] for answer in ANSWERS})
ODD_NAMES = ["a/b", "..", "50% é?#&+", "<b>"]
STUDENT_MODEL = {"student_lower", "student_upper", "chance_in_range", "problem_answers"}


@pytest.fixture(scope="module")
def served(broker, tmp_path_factory):
    with Rig(broker, tmp_path_factory.mktemp("routes")) as rig:
        rig.settings |= {"edition": 2, "log.level": "debug", "limits.candidates": 200}
        service, caller = start(rig)
        odd = [ANSWERS[0] | {"course_id": name, "student_id": name} for name in ODD_NAMES]
        rig.send("responses", [*ANSWERS, *(one | {"course_id": "later"} for one in ANSWERS), *odd])
        rig.settled({"algebra": len(ANSWERS), "later": len(ANSWERS)} | dict.fromkeys(ODD_NAMES, 1))
        with caller:
            for name, n in {"algebra": len(ANSWERS), "later": len(ANSWERS)}.items():
                await_n(rig, caller, name, n)
            await_settled(rig, caller, "algebra", *ODD_NAMES)
            yield rig, service, caller


@pytest.fixture
def caller(served):
    return served[2]


@pytest.mark.parametrize("student", ["student-001", "stranger"])
def test_a_ranking_equals_the_one_on_the_topic(served, caller, student):
    request = examples.request(student, student=student, problems=[*PROBLEMS, "unheard-of"])
    request |= {"wanted_lower": 0.5, "wanted_upper": 0.9, "timestamp": 1_700_009_000_000}
    ranking = ok(caller.rank(**request))
    assert ranking == served[0].reply_to(request, edition=2)
    assert ranking["student_answers"] == sum(one["student_id"] == student for one in ANSWERS)


def test_without_candidates_it_gives_the_best_of_the_known_problems(caller):
    whole = ok(caller.rank(candidates=candidates(*PROBLEMS)))["problems"]
    assert ok(caller.rank())["problems"] == whole[:10]
    assert ok(caller.rank(limit=200))["problems"] == whole
    assert ok(caller.rank(candidates=candidates(*PROBLEMS), limit=3))["problems"] == whole[:3]
    for skill in ("area", "algebra"):
        own = [one["problem_id"] for one in whole if skill in one["skill_id"].split("~~")]
        best = ok(caller.rank(skill_id=skill, limit=5))["problems"]
        assert [one["problem_id"] for one in best] == own[:5] != []
    assert ok(caller.rank(skill_id="unheard-of"))["problems"] == []


def test_recent_answers_count_once_before_and_after_they_are_learnt(served, caller):
    rig = served[0]
    recent = [
        ANSWERS[i] | {"course_id": "later", "student_id": "student-001", "event_id": f"new-{i}"}
        for i in (3, 4, 5)
    ]
    before = ok(caller.rank("later"))
    ahead = ok(caller.rank("later", recent=recent))
    assert ahead["student_answers"] == before["student_answers"] + 3
    assert ok(caller.rank("later")) == before
    for count, answer in enumerate(recent, len(ANSWERS) + 1):
        rig.send("responses", [answer])
        await_n(rig, caller, "later", count)
        assert ok(caller.rank("later", recent=recent)) == ahead
    assert ok(caller.rank("later")) == ahead


@pytest.mark.parametrize("student", ["student-001", "stranger"])
def test_mastery_equals_that_of_the_library(caller, student):
    tracer = KnowledgeTracer()
    tracer.learn(pd.DataFrame(ANSWERS), keep_order=True)
    reply = ok(caller.mastery(student))
    expected = tracer.mastery(student).reset_index()
    given = pd.DataFrame(reply["skills"])
    pd.testing.assert_frame_equal(given, expected[given.columns], check_dtype=False, rtol=1e-12)
    assert reply["student_answers"] == sum(one["student_id"] == student for one in ANSWERS)


def test_the_posterior_is_the_latest_on_the_topic(served, caller):
    assert ok(caller.get(path("algebra", "posterior"))) == served[0].settled({})["algebra"]


def test_courses_come_in_pages(caller):
    pages = [ok(caller.get("/v1/courses", params={"limit": 2}))]
    while pages[-1]["next"]:
        pages.append(ok(caller.get("/v1/courses", params={"limit": 2, "after": pages[-1]["next"]})))
    listed = [one for page in pages for one in page["courses"]]
    assert len(pages) == 3
    assert [one["course_id"] for one in listed] == sorted(["algebra", "later", *ODD_NAMES])
    assert {"course_id": "algebra", "n": len(ANSWERS)} in listed


@pytest.mark.parametrize("name", ODD_NAMES)
def test_any_id_can_be_in_a_path_and_a_young_course_says_that_it_is_not_ready(caller, name):
    assert ok(caller.mastery(name, course=name))["student_answers"] == 1
    ranking = ok(caller.rank(name, student_id=name))
    assert (ranking["course_id"], ranking["status"], ranking["problems"]) == (name, "NOT_READY", [])
    assert ranking["student_answers"] == 1


def test_an_unknown_course_or_route_is_404_and_reading_makes_no_course(caller):
    replies = [caller.rank("algbera"), caller.mastery("a", "algbera")]
    for reply in (*replies, caller.get(path("algbera", "posterior"))):
        assert reply.status_code == 404
        assert reply.json() == {
            "error": "the course 'algbera' has had no answers, or has been deleted"
        }
    assert "algbera" not in caller.get("/v1/courses").text
    assert caller.get("/v1/course").status_code == 404
    assert caller.get(path("algebra", "rankings")).status_code == 405


@pytest.mark.parametrize(
    ("body", "status", "named"),
    [
        ({"student_id": None}, 422, "student_id"),
        ({"student_id": 7}, 422, "student_id"),
        ({"student_id": "s" * 257}, 422, "student_id"),
        ({"student_id": "\ud800"}, 422, "student_id"),
        ({"studnet": "a"}, 422, "studnet"),
        ({"course_id": "other"}, 422, "course_id"),
        ({"candidates": "area-01"}, 422, "candidates"),
        ({"candidates": [{"problem_id": "a"}, {}]}, 422, "candidates[1].problem_id"),
        ({"candidates": [{"problem_id": "a", "skill_id": 1}]}, 422, "candidates[0].skill_id"),
        ({"candidates": candidates("a"), "skill_id": "area"}, 422, "skill_id"),
        ({"candidates": candidates(*"a" * 201)}, 413, "limits.candidates"),
        ({"limit": 0}, 422, "limit"),
        ({"limit": 201}, 413, "limits.candidates"),
        ({"wanted_lower": 0.9}, 422, "wanted_lower"),
        ({"wanted_upper": 80}, 422, "wanted_upper"),
        ({"wanted_upper": float("nan")}, 422, "wanted_upper"),
        ({"timestamp": "yesterday"}, 422, "timestamp"),
        ({"timestamp": 10**30}, 422, "timestamp"),
        ({"timestamp": 10**400}, 422, "timestamp"),
        ({"recent": [{"problem_id": "a", "correct": True, "timestamp": 10**400}]}, 422, "recent"),
        ({"predictors": {"hints": 10**400}}, 422, "predictors"),
        ({"wanted_upper": 10**400}, 422, "wanted_upper"),
        ({"limit": 10**400}, 413, "limits.candidates"),
        ({"candidates": [0] * 300_000}, 413, "300,000 candidates"),
        ({"candidates": [{"problem_id": "a", "skill_id": [0] * 300_000}]}, 422, "candidates[0]"),
        ({"recent": [0] * 300_000}, 422, "recent"),
        ({"predictors": dict.fromkeys(range(50_000), ())}, 422, "body"),
        ({"\ud800": 1}, 422, ""),
        (b'{"limit": ' + b"9" * 5_000 + b"}", 400, "not JSON"),
        ({"recent": [{"problem_id": "a"}]}, 422, "recent[0].correct"),
        ({"recent": [{"correct": True}]}, 422, "recent[0].problem_id"),
        ({"recent": [ANSWERS[0] | {"student_id": "other"}]}, 422, "recent[0].student_id"),
        ({"recent": [{"problem_id": "a", "correct": True}] * 101}, 422, "recent"),
        (b"{", 400, "not JSON"),
        (b'{"student_id": "\xff"}', 400, "UTF-8"),
        (b"[" * 100_000, 400, "not JSON"),
        (b"[]", 422, "body"),
        (b"", 422, "body"),
    ],
    ids=lambda value: ascii(value)[:40],
)
def test_a_bad_body_is_refused_by_the_name_of_its_field(caller, body, status, named):
    content = body if isinstance(body, bytes) else json.dumps({"student_id": "a"} | body)
    reply = caller.post(path("algebra", "rankings"), content=content)
    assert reply.status_code == status, reply.text
    assert named in reply.json()["error"]
    assert reply.json()["field"].startswith(named) or status == 413 or isinstance(body, bytes)


def test_a_long_list_is_refused_at_its_first_fault():
    """Naming every fault of a list that fills the body took seconds, and 570 MB."""
    for body in (
        {"candidates": [0] * 9},
        {"candidates": [{"problem_id": "a", "skill_id": [0] * 9}]},
    ):
        with pytest.raises(ValidationError) as refusal:
            RankingRequest.model_validate(body)
        assert refusal.value.error_count() <= 2  # one for each form that a skill may take


def test_a_candidate_that_is_sent_three_times_is_ranked_once(served, caller):
    request = examples.request("thrice", problems=["area-01", "area-02", "area-01", "area-01"])
    request["candidates"] += [{"problem_id": "area-01", "skill_id": one} for one in ("area", "x")]
    ranking = ok(caller.rank(**request))
    ranked = sorted((one["problem_id"], one["skill_id"]) for one in ranking["problems"])
    assert ranked == sorted(set(ranked))
    assert len(ranked) in (3, 4)  # with another skill, it is another candidate
    assert ranking == served[0].reply_to(request, edition=2)


def test_a_rankings_own_long_skill_id_can_be_sent_back(served, caller):
    skills = [f"a-skill-with-a-long-name-{number:02}" for number in range(20)]
    (first,) = ok(caller.rank(candidates=[{"problem_id": "p", "skill_id": skills}]))["problems"]
    joined = {"problem_id": "p", "skill_id": first["skill_id"]}
    assert ok(caller.rank(candidates=[joined]))["problems"] == [first]
    assert caller.rank(recent=[joined | {"correct": True}]).status_code == 200
    request = examples.request("joined") | {"candidates": [joined]}
    assert served[0].reply_to(request, edition=2)["problems"] == [first]
    too_long = joined | {"skill_id": "a~~" + "b" * 257}
    assert "identifier_length" in caller.rank(candidates=[too_long]).text


def test_every_reply_says_how_old_it_may_be_and_head_is_answered(caller):
    for target in ("/", "/v1/courses", path("algebra", "posterior"), "/?course=algebra"):
        whole, head = caller.get(target), caller.head(target)
        assert (head.status_code, head.content) == (200, b"")
        assert head.headers["Content-Type"] == whole.headers["Content-Type"]
        assert 0 < age_of(whole) < 300
    for reply in (caller.rank(), caller.mastery("a"), caller.rank("algbera")):
        assert 0 < age_of(reply) < 300


def test_the_replies_fit_the_openapi_description(caller):
    description = ok(caller.get("/openapi.json"))
    replies = {
        "rankings": [caller.rank(), caller.rank(".."), caller.rank(limit=0)],
        "mastery": [caller.mastery("student-001"), caller.mastery("a", "algbera")],
        "posterior": [caller.get(path(name, "posterior")) for name in ("algebra", "..")],
        "courses": [caller.get("/v1/courses"), caller.get("/v1/courses?limit=0")],
    }
    for route in description["paths"].values():
        (operation,) = route.values()
        for reply in replies.pop(operation["operationId"]):
            content = operation["responses"][str(reply.status_code)]["content"]
            schema = content["application/json"]["schema"]
            jsonschema.validate(reply.json(), schema | {"components": description["components"]})
    assert not replies


def test_the_commands_ask_over_http(caller):
    asking = ["--url", caller.url, "--course", "algebra", "--student", "student-001"]
    assert json.loads(run("mastery", *asking, "--json").stdout) == ok(caller.mastery("student-001"))
    assert "fractions" in run("mastery", *asking).stdout
    ranking = json.loads(run("rank", *asking, "--skill", "area", "--limit", 3, "--json").stdout)
    assert ranking == ok(caller.rank(skill_id="area", limit=3))
    assert "in range" in run("rank", *asking, "area-01", "area-02").stdout
    assert "has had no answers" in run("rank", *asking, "--course", "x", expect=1).stderr
    assert "--url" in run("mastery", "--student", "a", expect=1).stderr


def test_calls_are_counted_and_no_log_or_label_names_a_student(served, caller):
    service = served[1]

    def counted():
        samples = service.samples("streambma_http_calls_total", route="mastery")
        return Counter({sample.labels["code"]: sample.value for sample in samples})

    caller.get("/v1/courses")  # a call is counted just after its reply
    before = counted()
    caller.mastery("Lovelace")
    caller.mastery("Lovelace", "algbera")
    caller.get("/v1/Lovelace")
    caller.get("/", params={"course": "algebra", "student": "Lovelace"})
    caller.rank(student_id="Lovelace", limit=0)
    assert counted() - before == {"200": 1, "404": 1}
    assert "Lovelace" not in service.log + service.get("/metrics")[1]


def test_edition_1_says_what_it_leaves_out_and_takes_supplied_predictors(rig):
    _, caller = start(rig, settings={"predictors.supplied.hints.fill": 0})
    hinted = [
        one | {"predictors": {"hints": 1.0 - one["correct"] * (i % 3)}}
        for i, one in enumerate(ANSWERS)
    ]
    rig.send("responses", hinted[:500])
    await_n(rig, caller, "algebra", 500)
    listed = [{"problem_id": problem, "predictors": {"hints": -1.0}} for problem in PROBLEMS]
    request = examples.request("r") | {"candidates": listed}
    with caller:
        ranking = ok(caller.rank(**request))
        on_the_topic = rig.reply_to(request)
        assert {field: ranking[field] for field in on_the_topic} == on_the_topic
        assert not STUDENT_MODEL & ranking["problems"][0].keys()
        assert "edition 2" in ranking["note"]
        shared = caller.rank(candidates=candidates(*PROBLEMS), predictors={"hints": -1})
        assert ok(shared)["problems"] == ranking["problems"]
        assert ok(caller.rank())["problems"][0]["mean"] != ranking["problems"][0]["mean"]
        assert "hints" not in ok(shared)["note"]
        misspelt = [{"problem_id": "area-01", "predictors": {"hnits": 2}}]
        assert "'hnits'" in ok(caller.rank(candidates=misspelt))["note"]
        assert "predictors.hints" in caller.rank(predictors={"hints": "many"}).json()["error"]
        refused = caller.mastery("student-001")
        assert (refused.status_code, "edition 2" in refused.text) == (409, True)
        assert "edition 2" in caller.get("/?course=algebra&student=student-001").text
