"""A reply, and the refusal that says why a call was not answered."""

from collections.abc import Mapping
from typing import NamedTuple

import orjson

# The most seconds by which a reply may be behind what the learners have committed.
AGE_HEADER = "Streambma-Age"


class Reply(NamedTuple):
    body: bytes
    content_type: str
    status: int = 200
    headers: Mapping[str, str] = {}


def as_json(record: object) -> Reply:
    return Reply(orjson.dumps(record, option=orjson.OPT_SERIALIZE_NUMPY), "application/json")


def as_html(page: str) -> Reply:
    return Reply(page.encode(), "text/html; charset=utf-8")


class RefusedError(Exception):
    def __init__(
        self,
        status: int,
        text: str,
        field: str | None = None,
        headers: Mapping[str, str] | None = None,
    ) -> None:
        # A caller's text may hold half a surrogate pair, which UTF-8 cannot.
        super().__init__(text.encode(errors="backslashreplace").decode())
        self.status = status
        self.field = field
        self.headers = dict(headers or {})
        if status in (429, 503):
            self.headers["Retry-After"] = "1"

    def record(self) -> dict[str, str]:
        return {"error": str(self)} | ({"field": self.field} if self.field else {})
