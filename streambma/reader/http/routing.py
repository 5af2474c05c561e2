"""What a route is, which one a call is for, and how its input becomes checked values."""

import json
import re
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeVar
from urllib.parse import parse_qsl, unquote

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from streambma.reader.http.replies import RefusedError, Reply

_Model = TypeVar("_Model", bound=BaseModel)
# Of one JSON object. Checking names each field that is wrong, which is slow for very many.
_MOST_FIELDS = 1_000


class Call(NamedTuple):
    ids: dict[str, str]  # from the path
    query_string: bytes
    body: bytes

    def query(self, model: type[_Model]) -> _Model:
        pairs = parse_qsl(self.query_string.decode("latin-1"), keep_blank_values=True)
        return checked(model, dict(pairs))

    def json(self) -> Any:
        """Every body is taken as JSON, whatever its content type."""
        try:
            return json.loads(self.body or b"null", object_hook=_with_few_fields)
        except json.JSONDecodeError as error:
            raise RefusedError(400, f"the body is not JSON: {error.msg}", "body") from None
        except (ValueError, RecursionError):
            raise RefusedError(400, "the body is not JSON in UTF-8", "body") from None


@dataclass(frozen=True)
class Route:
    """Those with a `reply` model are in the OpenAPI description, under their answer's docstring."""

    name: str
    method: str
    path: str
    answer: Callable[[Call], Awaitable[Reply]]
    reply: type[BaseModel] | None = None
    body: type[BaseModel] | None = None
    query: type[BaseModel] | None = None
    reads_state: bool = True

    @cached_property
    def pattern(self) -> re.Pattern[str]:
        return re.compile(re.sub(r"\\{(\w+)\\}", r"(?P<\1>[^/]+)", re.escape(self.path)))


def find_route(routes: Sequence[Route], method: str, path: str) -> tuple[Route, dict[str, str]]:
    """The route, and the ids in the path. The server drops the body of a reply to HEAD."""
    allowed = []
    for route in routes:
        if found := route.pattern.fullmatch(path):
            if route.method == ("GET" if method == "HEAD" else method):
                return route, {name: unquote(text) for name, text in found.groupdict().items()}
            allowed += ["GET", "HEAD"] if route.method == "GET" else [route.method]
    hint = "/openapi.json describes the routes"
    if allowed:
        raise RefusedError(
            405, f"Method Not Allowed: {hint}", headers={"Allow": ", ".join(allowed)}
        )
    raise RefusedError(404, f"Not Found: {hint}")


def checked(model: type[_Model], given: object) -> _Model:
    """It refuses the call by the first field that is wrong."""
    try:
        return model.model_validate(given)
    except ValidationError as error:
        raise _invalid(error.errors(include_url=False, include_input=False)[0]) from None


def _with_few_fields(fields: dict[str, Any]) -> dict[str, Any]:
    if len(fields) > _MOST_FIELDS:
        text = f"an object in the body has {len(fields):,} fields, of at most {_MOST_FIELDS:,}"
        raise RefusedError(422, text, "body")
    return fields


def _invalid(fault: ErrorDetails) -> RefusedError:
    path = list(fault["loc"])
    # pydantic names each branch of a union that it has tried.
    if fault["type"] != "extra_forbidden":
        path = [part for part in path if not _is_branch(part)]
    field = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in path)
    field = field.removeprefix(".") or "body"
    return RefusedError(422, f"{field}: {fault['msg']}", field)


def _is_branch(part: object) -> bool:
    return part in ("bool", "float", "int") or "constrained-str" in str(part)
