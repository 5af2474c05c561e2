"""Replies that say why a call was not answered."""

from collections.abc import Mapping

from starlette.responses import JSONResponse

from streambma.reader.http.bodies import Problem


class RefusedError(Exception):
    def __init__(
        self,
        status: int,
        text: str,
        field: str | None = None,
        headers: Mapping[str, str] | None = None,
    ) -> None:
        super().__init__(text)
        self.status = status
        self._field = field
        self._headers = dict(headers or {})
        if status in (429, 503):
            self._headers["Retry-After"] = "1"

    def reply(self) -> JSONResponse:
        problem = Problem(error=str(self), field=self._field)
        return JSONResponse(problem.model_dump(exclude_none=True), self.status, self._headers)
