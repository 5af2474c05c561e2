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


def launch(rig, name="a", settings=None, sabotage=None, port=None, verify=False):
    """The service and its caller. Neither may be ready."""
    port = port or free_port()
    settings = rig.settings | {"http.port": port} | (settings or {})
    scheme = "https" if "http.certificate_file" in settings else "http"
    caller = Caller(f"{scheme}://127.0.0.1:{port}", settings.get("http.token"), verify)
    return rig.launch(name, settings, sabotage), caller


def start(rig, *arguments, **keywords):
    service, caller = launch(rig, *arguments, **keywords)
    rig.until(service.is_ready, "the service to be ready")
    return service, caller


def await_settled(rig, caller, *courses):
    """A commit reaches the topics a moment before it reaches the store."""
    paths = [path(course, "posterior") for course in courses]
    rig.until(lambda: all(ok(caller.get(one))["settled"] for one in paths), "settled posteriors")
