"""The routes, and the status of each way in which a call can fail."""

from importlib.metadata import version
from typing import Annotated, Any
from urllib.parse import unquote

from fastapi import FastAPI, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse
from pydantic_core import to_json
from starlette.exceptions import HTTPException

from streambma.errors import StateError
from streambma.learner.committed import UnavailableError, UnknownCourseError
from streambma.reader.http import bodies
from streambma.reader.http.answers import Answers
from streambma.reader.http.dispatch import Dispatcher, Lane
from streambma.reader.http.refusal import RefusedError
from streambma.report.html import live

_COURSES_ON_A_PAGE = 100
_MOST_IN_A_SHORT_CALL = 500
_REFUSALS: dict[int | str, dict[str, Any]] = {
    status: {"model": bodies.Problem, "description": meaning}
    for status, meaning in {
        400: "The body is not JSON.",
        401: "The token is missing or wrong.",
        404: "The course has had no answers, or has been deleted.",
        409: "It needs the student model.",
        413: "The body is too large, or has too many candidates.",
        422: "A field cannot be used.",
        429: "Too many calls are under way. See Retry-After.",
        503: "A partition is moving, or being restored. See Retry-After.",
    }.items()
}


def application(answers: Answers, dispatcher: Dispatcher) -> FastAPI:
    # FastAPI's own pages would load scripts from elsewhere, and its traces would name students.
    app = FastAPI(
        title="streambma",
        version=version("streambma"),
        docs_url=None,
        redoc_url=None,
        telemetry={"tracing": False, "metrics": False, "logs": False, "auto_configure": False},
        redirect_slashes=False,
        responses=_REFUSALS,
        generate_unique_id_function=lambda route: route.name,
    )

    @app.post("/v1/courses/{course}/rankings", response_model=bodies.Ranking)
    async def rankings(call: Request, course: str, body: bodies.RankingRequest) -> Response:
        """Which problems suit a student now."""
        name = unquote(course)
        is_short = body.candidates is not None and len(body.candidates) <= _MOST_IN_A_SHORT_CALL
        lane: Lane = "short" if is_short else "long"
        return await dispatcher.for_course(
            call, name, lane, lambda: _json(answers.ranking(name, body))
        )

    @app.get(
        "/v1/courses/{course}/students/{student}/mastery", response_model=bodies.StudentMastery
    )
    async def mastery(call: Request, course: str, student: str) -> Response:
        """The student's chance on a usual problem of each skill."""
        name = unquote(course)
        return await dispatcher.for_course(
            call, name, "short", lambda: _json(answers.mastery(name, unquote(student)))
        )

    @app.get("/v1/courses/{course}/posterior", response_model=bodies.Posterior)
    async def posterior(call: Request, course: str) -> Response:
        """The course's latest posterior."""
        name = unquote(course)
        return await dispatcher.for_course(
            call, name, "long", lambda: _json(answers.posterior(name))
        )

    @app.get("/v1/courses", response_model=bodies.Courses)
    async def courses(
        call: Request,
        after: str = "",
        limit: Annotated[int, Query(ge=1, le=1_000)] = _COURSES_ON_A_PAGE,
    ) -> Response:
        """The courses of all members, with the answers that each has learnt."""
        sizes, last = await dispatcher.courses(call, after, limit)
        return _json({"courses": [{"course_id": name, "n": n} for name, n in sizes], "next": last})

    @app.get("/", include_in_schema=False)
    async def page(
        call: Request, course: str = "", quoted: str = "", student: str = "", after: str = ""
    ) -> Response:
        if not (course := course or unquote(quoted)):
            listed = await dispatcher.courses(call, after, _COURSES_ON_A_PAGE)
            return HTMLResponse(live.courses_page(*listed))
        return await dispatcher.for_course(
            call, course, "long", lambda: HTMLResponse(answers.page(course, student))
        )

    _declare_token(app)
    for kind in (
        *(HTTPException, RequestValidationError, RefusedError),
        *(StateError, UnavailableError, UnknownCourseError, Exception),
    ):
        app.add_exception_handler(kind, _refuse)
    return app


def _json(record: object) -> Response:
    return Response(to_json(record, inf_nan_mode="null"), media_type="application/json")


def _declare_token(app: FastAPI) -> None:
    description = app.openapi()
    description["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    description["security"] = [{"token": []}, {}]


async def _refuse(call: Request, error: Exception) -> Response:
    refusal = _refusal_of(error)
    reply = refusal.reply()
    if call.scope["path"] != "/":
        return reply
    headers = {name: value for name, value in reply.headers.items() if "content" not in name}
    return HTMLResponse(live.refusal_page(str(refusal)), refusal.status, headers)


def _refusal_of(error: Exception) -> RefusedError:
    match error:
        case RefusedError():
            return error
        case UnknownCourseError():
            return RefusedError(404, str(error))
        case UnavailableError():
            return RefusedError(503, str(error))
        case StateError():
            return RefusedError(500, f"the course's state cannot be read: {error}")
        case RequestValidationError():
            return _invalid(error.errors()[0])
        case HTTPException(status_code=400):
            return RefusedError(400, "the body is not JSON in UTF-8", "body")
        case HTTPException():
            text = f"{error.detail}: /openapi.json describes the routes"
            return RefusedError(error.status_code, text, headers=error.headers)
    return RefusedError(500, "the call failed, and the log says where")


def _invalid(fault: dict[str, Any]) -> RefusedError:
    if fault["type"] == "json_invalid":
        return RefusedError(400, f"the body is not JSON: {fault['ctx']['error']}", "body")
    where, *path = fault["loc"]
    # pydantic names each branch of a union that it has tried.
    if fault["type"] != "extra_forbidden":
        path = [part for part in path if not _is_branch(part)]
    field = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in path)
    field = field.removeprefix(".") or where
    return RefusedError(422, f"{field}: {fault['msg']}", field)


def _is_branch(part: object) -> bool:
    return part in ("bool", "float", "int") or "constrained-str" in str(part)
