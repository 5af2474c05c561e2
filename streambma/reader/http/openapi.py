"""The OpenAPI description, made from the routes and from the types that check their input."""

from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from streambma.reader.http.bodies import Problem
from streambma.reader.http.replies import AGE_HEADER
from streambma.reader.http.routing import Route

_SCHEMAS = "#/components/schemas/"
_REFUSALS = {
    400: "The body is not JSON.",
    401: "The token is missing or wrong.",
    404: "The course has neither an answer nor a bank, or has been deleted.",
    409: "It needs the student model.",
    413: "The body is too large, or has too many candidates.",
    422: "A field cannot be used.",
    429: "Too many calls are under way. See Retry-After.",
    503: "The reader is catching up, or has been cut off from Kafka too long. See Retry-After.",
}
_AGE = {
    "description": "The most seconds by which this reply may be behind what has been committed.",
    "schema": {"type": "number"},
}


def description_of(routes: Sequence[Route]) -> dict[str, Any]:
    used = [Problem, *(one for route in routes for one in (route.reply, route.body))]
    models = {model for model in used if model}
    _, schemas = models_json_schema(
        [(model, "validation") for model in models], ref_template=_SCHEMAS + "{model}"
    )
    paths: dict[str, dict[str, Any]] = {}
    for route in routes:
        if route.reply:
            paths.setdefault(route.path, {})[route.method.lower()] = _operation(route, route.reply)
    return {
        "openapi": "3.1.0",
        "info": {"title": "streambma", "version": version("streambma")},
        "paths": paths,
        "components": {
            "schemas": schemas["$defs"],
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
        "security": [{"token": []}, {}],
    }


def _operation(route: Route, reply: type[BaseModel]) -> dict[str, Any]:
    in_query = route.query.model_json_schema()["properties"] if route.query else {}
    parameters = [
        {"name": name, "in": "path", "required": True, "schema": {"type": "string"}}
        for name in route.pattern.groupindex
    ] + [
        {"name": name, "in": "query", "required": False, "schema": schema}
        for name, schema in in_query.items()
    ]
    success = {"description": "Successful Response", "headers": {AGE_HEADER: _AGE}} | _of(reply)
    refusals = {str(code): {"description": why} | _of(Problem) for code, why in _REFUSALS.items()}
    return {
        "operationId": route.name,
        "summary": route.name.capitalize(),
        "description": route.answer.__doc__,
        "parameters": parameters,
        **({"requestBody": {"required": True} | _of(route.body)} if route.body else {}),
        "responses": {"200": success} | refusals,
    }


def _of(model: type[BaseModel]) -> dict[str, Any]:
    return {"content": {"application/json": {"schema": {"$ref": _SCHEMAS + model.__name__}}}}
