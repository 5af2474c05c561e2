"""Services that serve HTTP, and a caller that knows nothing of streambma."""

from urllib.parse import quote

import httpx

from tests.broker.kafka import free_port

TOKEN = "s3cret-t0ken"


class Caller(httpx.Client):
    def __init__(self, url, token=None, verify=False):
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        super().__init__(base_url=url, headers=headers, verify=verify, trust_env=False, timeout=60)
        self.url = url

    def __enter__(self):
        """Unlike httpx's own, also after a first call."""
        return self

    def rank(self, course="algebra", **body):
        return self.post(path(course, "rankings"), json={"student_id": "student-001"} | body)

    def mastery(self, student, course="algebra"):
        return self.get(path(course, "students", student, "mastery"))


def path(*parts):
    return "/v1/courses/" + "/".join(quote(part, safe="").replace(".", "%2E") for part in parts)


def ok(reply):
    assert reply.status_code == 200, reply.text
    return reply.json()


def candidates(*problems):
    return [{"problem_id": problem} for problem in problems]


def age_of(reply):
    return float(reply.headers["Streambma-Age"])


def start(rig, name="a", settings=None, sabotage=None, verify=False, role="run", wait=True):
    """A learner with its child, or with the role "serve" a reader alone, and its caller."""
    port = free_port()
    settings = rig.settings | {"http.port": port} | (settings or {})
    scheme = "https" if "http.certificate_file" in settings else "http"
    caller = Caller(f"{scheme}://127.0.0.1:{port}", settings.get("http.token"), verify)
    service = rig.launch(name, settings, sabotage, role=role)
    if wait:
        rig.until(service.is_ready, "the service to be ready")
    return service, caller


def await_n(rig, caller, course, n):
    """A commit reaches the topics a moment before it reaches a reader."""

    def reached():
        return {"course_id": course, "n": n} in ok(caller.get("/v1/courses"))["courses"]

    rig.until(reached, f"the reader to show {n} answers of {course}")


def await_settled(rig, caller, *courses):
    paths = [path(course, "posterior") for course in courses]
    rig.until(lambda: all(caller.get(one).json().get("settled") for one in paths), "posteriors")
