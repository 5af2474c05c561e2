"""Why an event becomes a dead letter."""

from enum import StrEnum


class Reason(StrEnum):
    """The `reason` header of a dead letter, and the label of its counter."""

    EMPTY = "empty"
    TOO_LARGE = "too_large"
    BAD_FRAMING = "bad_framing"
    UNKNOWN_SCHEMA = "unknown_schema"
    BAD_AVRO = "bad_avro"
    MISSING_FIELD = "missing_field"
    BAD_VALUE = "bad_value"
    UNKNOWN_LEVEL = "unknown_level"
    TOO_MANY_COURSES = "too_many_courses"
    OTHER_SETTINGS = "other_settings"
    COURSE_FAILED = "course_failed"


class RejectedError(Exception):
    """One event cannot be used. The stream goes on without it."""

    def __init__(self, reason: Reason, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason
