"""The settings under [responses]: how to read a user's events. See docs/reference/mapping.md."""

# ruff: noqa: RUF012 (pydantic copies a default for each instance)

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator

from streambma.settings.section import Name, Section

# What a condition of `responses.where` may allow.
Scalar = str | bool | int | float

# Paths that lead out of a message's value. No Avro name holds a dollar sign.
KEY = "$key"
HEADER = "$header."
TIMESTAMP = "$timestamp"
TYPE = "$type"


def _path(path: str) -> str:
    is_known = path in (KEY, TIMESTAMP, TYPE) or path.startswith((HEADER, f"{KEY}.", f"{KEY}["))
    if path.startswith("$") and (not is_known or path == HEADER):
        raise ValueError(
            f"{path!r} is no path: those with a $ are {KEY}, {KEY}.FIELD, {HEADER}NAME, "
            f"{TIMESTAMP} and {TYPE}"
        )
    return path


def _conditions(table: Any, prefix: str = "") -> Any:
    """TOML reads an unquoted `verb.id` as a table within a table. One value stands for a list."""
    if not isinstance(table, dict):
        return table
    flat: dict[str, Any] = {}
    for key, given in table.items():
        path = f"{prefix}{key}"
        if isinstance(given, dict) and given:
            flat |= _conditions(given, f"{path}.")
            continue
        flat[path] = allowed = given if isinstance(given, list | tuple) else [given]
        if not allowed or not all(isinstance(value, Scalar) for value in allowed):
            raise ValueError(f"{path} needs one or more values: text, numbers, true or false")
        _path(path)
    return flat


FieldPath = Annotated[Name, AfterValidator(_path)]


class FieldSettings(Section):
    """Where each of our fields is in the user's event."""

    course: FieldPath = "course_id"
    student: FieldPath = "student_id"
    problem: FieldPath = "problem_id"
    skill: FieldPath = "skill_id"
    correct: FieldPath = "correct"
    time: FieldPath = "timestamp"
    event_id: FieldPath = "event_id"
    predictors: Name = "predictors"


class ResponseSettings(Section):
    schemas: tuple[Path, ...] = ()
    bare_schema: Path | None = None
    schema_id_header: Name | None = None
    key_format: Literal["auto", "integer"] = "auto"
    where: Annotated[dict[Name, tuple[Scalar, ...]], BeforeValidator(_conditions)] = {}
    pass_mark: float | None = None
    time_unit: Literal["days", "s", "ms", "us", "ns"] | None = None
    record_time: bool | None = None  # None stands for the edition's choice
    fields: FieldSettings = FieldSettings()
