"""What a tutor sees over HTTP, which came with 0.2.0.

A reply may lag behind the topics, so `Server.await_results` waits before any call is recorded.
The words of an `error` or a `note` are free to change, and only their presence is recorded.
"""

import httpx

from tests.broker.kafka import free_port
from tests.release import openapi
from tests.release.command_line import run_json

_ALGEBRA = "/v1/courses/algebra"
_RANKINGS = f"{_ALGEBRA}/rankings"
_CANDIDATES = [{"problem_id": problem} for problem in ("p0", "p1", "p2", "unseen")]
_LATER = 1_706_000_000_000
_HEADERS = (
    *("content-type", "cache-control", "referrer-policy", "x-content-type-options"),
    *("x-frame-options", "www-authenticate"),
)


class Server:
    """The settings that make a rig's service serve HTTP, and calls to it."""

    def __init__(self, rig, token=None):
        port = free_port()
        self.rig = rig
        self.url = f"http://127.0.0.1:{port}"
        self.settings = {"http.port": port, "http.token": token}
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}

    def call(self, path, body=None, headers=None):
        """A GET, or with a body a POST. Bytes are sent as they are."""
        with httpx.Client(base_url=self.url, trust_env=False, verify=False, timeout=60) as client:
            return client.request(
                "GET" if body is None else "POST",
                path,
                headers=self._headers if headers is None else headers,
                **{"content" if isinstance(body, bytes) else "json": body},
            )

    def reply(self, path, body=None):
        reply = self.call(path, body)
        assert reply.status_code == 200, f"{path}: {reply.status_code} {reply.text}"
        record = reply.json()
        note = record.pop("note", None)
        return record | ({"has a note": True} if note else {})

    def await_results(self, posteriors, rankings):
        """Wait until the replies are as far on as these records of the topics."""

        def shows(expected, path, body=None):
            try:
                reply = self.call(f"/v1/courses{path}", body)
            except httpx.TransportError:
                return False
            assert reply.status_code in (200, 404, 503), reply.text
            return reply.status_code == 200 and expected(reply.json())

        def wait(*call):
            self.rig.until(lambda: shows(*call), f"/v1/courses{call[1]} to catch up")

        sizes = {course: one["n"] for course, one in posteriors.items()}
        wait(lambda got: {one["course_id"]: one["n"] for one in got["courses"]} == sizes, "")
        for course, n in sizes.items():
            wait(lambda got, n=n: got["settled"] and got["n"] == n, f"/{course}/posterior")
        for one in rankings:
            path = f"/{one['course_id']}/rankings"
            wait(lambda got, n=one["n"]: got["n"] == n, path, {"student_id": "s3"})


def observe(server, results, learnt):
    """`results` are those of the topics, after the answers in `learnt`."""
    server.await_results(results["posteriors"], [results["ranking"]])
    mastery = {
        student: server.reply(f"{_ALGEBRA}/students/{student}/mastery")
        for student in ("s3", "a%2Fnewcomer")
    }
    options = ("--url", server.url, "--course", "algebra", "--student", "s3")
    pages = ("/", "/?course=algebra", "/?course=algebra&student=s3")
    return {
        "replies": _replies(server, learnt) | {"mastery": mastery},
        "commands": {
            "ranking": run_json("rank", *options, "--skill", "k1", "--limit", 2),
            "mastery": run_json("mastery", *options),
        },
        "statuses": {
            name: _outline(server.call(*call))
            for name, call in (_REFUSED | {page: (page,) for page in pages} | _ACCEPTED).items()
        },
        "openapi": openapi.describe(server.reply("/openapi.json")),
    }


def observe_edition_1(server, results, learnt):
    server.await_results(results["posteriors"], [results["ranking"]])
    calls = {
        "mastery": (f"{_ALGEBRA}/students/s3/mastery",),
        "no token": ("/v1/courses", None, {}),
        "a wrong token": ("/v1/courses", None, {"Authorization": "Bearer wrong"}),
        "the page without a token": ("/", None, {}),
        # The user is "any", and the password is the token.
        "the token as a password": ("/", None, {"Authorization": "Basic YW55OmludmVudGVk"}),
    }
    candidates = [{"problem_id": "p0"}, {"problem_id": "p1", "predictors": {"hints": 0}}]
    supplied = {
        "for each": _ranking(candidates=candidates),
        "for all": _ranking(candidates=candidates, predictors={"hints": 3}),
        "without candidates": _ranking(predictors={"hints": 3}, limit=3),
    }
    return {
        "replies": _replies(server, learnt),
        "supplied": {"ranking": {name: server.reply(*call) for name, call in supplied.items()}},
        "statuses": {name: _outline(server.call(*call)) for name, call in calls.items()},
    }


def _replies(server, learnt):
    own = [row for row in learnt if (row["course_id"], row["student_id"]) == ("algebra", "s3")]
    known = {field: value for field, value in own[-1].items() if field != "predictors"}
    new = [
        {"problem_id": "p1", "skill_id": "k1", "correct": False, "timestamp": _LATER},
        {"problem_id": "p2", "skill_id": ["k1", "k2"], "correct": True, "event_id": "new"},
    ]
    bodies = {
        "candidates": {"candidates": _CANDIDATES, "request_id": "next", "course_id": "algebra"},
        "the best of the candidates": {"candidates": _CANDIDATES, "limit": 2},
        "candidates with skills": {
            "candidates": [
                {"problem_id": "p0", "skill_id": "k1"},
                {"problem_id": "unseen", "skill_id": ["k1", "k2"]},
            ]
        },
        "no candidates": {},
        "by skill": {"skill_id": "k1"},
        "by an unknown skill": {"skill_id": "k9"},
        "another range": {"wanted_lower": 0.3, "wanted_upper": 0.5, "limit": 3},
        "a time": {"timestamp": _LATER, "limit": 3},
        "a time as text": {"timestamp": "2024-02-01T09:00:00Z", "limit": 3},
        "a new student": {"student_id": "newcomer", "limit": 3},
        "recent": {"candidates": _CANDIDATES, "recent": new},
        "recent without candidates": {"recent": new, "limit": 3},
        "recent that was learnt": {"candidates": _CANDIDATES, "recent": [known]},
    }
    rankings = {
        name: server.reply(_RANKINGS, {"student_id": "s3"} | body) for name, body in bodies.items()
    }
    rankings["not ready"] = server.reply("/v1/courses/art/rankings", {"student_id": "s3"})
    first_page = server.reply("/v1/courses?limit=2")
    return {
        "ranking": rankings,
        "posteriors": {
            course: server.reply(f"/v1/courses/{course}/posterior") for course in ("biology", "art")
        },
        "courses": {
            "all": server.reply("/v1/courses"),
            "the first page": first_page,
            "the last page": server.reply(f"/v1/courses?limit=2&after={first_page['next']}"),
        },
    }


def _ranking(**body):
    return _RANKINGS, {"student_id": "s3"} | body


_ANSWER = {"problem_id": "p0", "correct": True}
_MOST_CANDIDATES = [{"problem_id": f"p{number}"} for number in range(2_000)]
_REFUSED = {
    "a body that is not JSON": (_RANKINGS, b"{"),
    "another host's name": ("/v1/courses", None, {"Host": "tutor.example"}),
    "an unknown route": ("/v1/nothing",),
    "an unknown course's ranking": ("/v1/courses/latin/rankings", {"student_id": "s3"}),
    "an unknown course's mastery": ("/v1/courses/latin/students/s3/mastery",),
    "an unknown course's posterior": ("/v1/courses/latin/posterior",),
    "a ranking by GET": (_RANKINGS,),
    "a body past the limit": (_RANKINGS, b" " * 1_000_001),
    "too many candidates": _ranking(candidates=[*_MOST_CANDIDATES, {"problem_id": "more"}]),
    "a limit above the most candidates": _ranking(limit=2_001),
    "a limit of 0": _ranking(limit=0),
    "no student": (_RANKINGS, {}),
    "a long name": _ranking(student_id="s" * 257),
    "a long name in the path": (f"{_ALGEBRA}/students/{'s' * 257}/mastery",),
    "an unknown field": _ranking(studnet="s3"),
    "another course": _ranking(course_id="biology"),
    "a range upside down": _ranking(wanted_lower=0.9, wanted_upper=0.1),
    "a chance above 1": _ranking(wanted_upper=1.5),
    "a time that is none": _ranking(timestamp="yesterday"),
    "a skill beside candidates": _ranking(candidates=_CANDIDATES, skill_id="k1"),
    "a candidate without a problem": _ranking(candidates=[{"skill_id": "k1"}]),
    "a recent answer without its outcome": _ranking(recent=[{"problem_id": "p0"}]),
    "another student's recent answer": _ranking(recent=[_ANSWER | {"student_id": "s4"}]),
    "too many recent answers": _ranking(recent=[_ANSWER] * 101),
    "a page of no courses": ("/v1/courses?limit=0",),
}
# The far end of each limit.
_ACCEPTED = {
    "the most candidates": _ranking(candidates=_MOST_CANDIDATES, limit=1),
    "the most recent answers": _ranking(recent=[_ANSWER] * 100, limit=1),
    "the longest name": _ranking(student_id="s" * 256, limit=1),
    "the longest page of courses": ("/v1/courses?limit=1000",),
}


def _outline(reply):
    """All that a caller's code may act on, short of the results."""
    outline = {"status": reply.status_code}
    outline["headers"] = {name: reply.headers[name] for name in _HEADERS if name in reply.headers}
    if reply.is_error and reply.headers["content-type"] == "application/json":
        refusal = reply.json()
        outline["has an error"] = bool(refusal["error"])
        if refusal.get("field"):
            outline["field"] = refusal["field"]
    return outline
