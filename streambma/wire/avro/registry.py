"""The three calls of the Confluent Schema Registry's REST API that streambma needs.

The one distinction that matters is kept sharp: only the registry's own word on one schema condemns
an event: that it has none such, or that it forbids this one while it serves others. Every other
failure means "try again".
"""

import http.client
import json
import re
import time
import urllib.error
import urllib.request
from collections import deque
from typing import Any
from urllib.parse import quote
from uuid import UUID

from streambma.errors import BrokerError
from streambma.settings.registry import RegistrySettings
from streambma.wire.avro.access import Access, TokenRefusedError
from streambma.wire.avro.exchange import Reply, exchange
from streambma.wire.avro.schemas import Schema

_MEDIA_TYPE = "application/vnd.schemaregistry.v1+json"
_NOT_FOUND = (40401, 40402, 40403)  # a subject, a version, a schema
_MAX_REFERENCES = 100
_MAX_PROBES = 4
_TIMEOUT_S = 5  # for a call, with any token that it needs
_NO_REPLY = (OSError, ValueError, http.client.HTTPException)
_CONTEXT = re.compile(r":\.[^:]*:")


class RegistryUnavailableError(BrokerError):
    """The registry gave no usable answer."""


class _RefusedError(RegistryUnavailableError):
    def __init__(self, message: str, status: int, code: object) -> None:
        super().__init__(message)
        self.status = status
        self.code = code


class Registry:
    def __init__(self, url: str, settings: RegistrySettings) -> None:
        self._url = url if settings.context is None else f"{url}/contexts/{settings.context}"
        self._access = Access(settings)
        self._known_ids: deque[int] = deque(maxlen=_MAX_PROBES)
        self.replies = 0

    @classmethod
    def of(cls, settings: RegistrySettings) -> "Registry | None":
        return cls(settings.url, settings) if settings.url else None

    def schema(self, schema_id: int | UUID) -> Schema:
        """Raises ValueError if the registry has no such schema, or it cannot be used."""
        if isinstance(schema_id, UUID):
            found = self._find(f"/schemas/guids/{schema_id}", "it")
        elif schema_id >= 2**31:  # a registry would answer as if its URL were wrong
            raise ValueError("no registry has so large an id")
        else:
            found = self._find(f"/schemas/ids/{schema_id}", "it")
            self._remember(schema_id)
        if found.get("schemaType", "AVRO") != "AVRO":
            raise ValueError(f"it is {found['schemaType']}, not Avro")
        references: dict[str, str] = {}
        self._gather(found, references, set())
        return Schema.parse(found["schema"], list(references.values()))

    def register(self, topic: str, schema: Schema, add_under: str | None = None) -> int:
        """The schema's id under the topic's subject.

        If it is not there it is added, to that subject or to that of the topic `add_under`.
        """
        try:
            schema_id = self._registered(topic, schema)
            if schema_id is None and add_under:
                schema_id = self._registered(topic := add_under, schema)
            if schema_id is None:
                schema_id = self._post(f"{_subject(topic)}/versions", schema)
        except _RefusedError as error:
            if error.status >= 500 or error.status in (408, 429):
                raise
            raise BrokerError(f"cannot register {schema.name} for {topic}: {error}") from None
        self._remember(schema_id)
        return schema_id

    def _registered(self, topic: str, schema: Schema) -> int | None:
        try:
            return self._post(_subject(topic), schema)
        except _RefusedError as error:
            if error.status != http.HTTPStatus.NOT_FOUND:
                raise
        return None

    def _post(self, path: str, schema: Schema) -> int:
        return int(self._call(path, {"schema": schema.text}, needs=("id", int))["id"])

    def _remember(self, schema_id: int) -> None:
        if schema_id not in self._known_ids:
            self._known_ids.appendleft(schema_id)

    def _find(self, path: str, what: str, *, serves_others: bool = False) -> dict[str, Any]:
        try:
            return self._call(path)
        except _RefusedError as error:
            if error.code in _NOT_FOUND:
                raise ValueError(f"the registry does not have {what}") from None
            if error.status != http.HTTPStatus.FORBIDDEN:
                raise
            if serves_others:
                raise ValueError(f"the registry forbids this user to read {what}") from None
            if not any(map(self._serves, self._known_ids)):
                raise
        # Ask again, as a refusal of every schema may have ended just before the probe.
        return self._find(path, what, serves_others=True)

    def _serves(self, schema_id: int) -> bool:
        try:
            self._call(f"/schemas/ids/{schema_id}")
        except _RefusedError:
            return False
        return True

    def _gather(
        self, found: dict[str, Any], texts: dict[str, str], seen: set[str], context: str = ""
    ) -> None:
        """Add the schemas that one refers to, each after those that it needs.

        A subject that names no context, as `:.shared:address` does, is in its referrer's.
        """
        for reference in found.get("references") or []:
            named = _CONTEXT.match(reference["subject"])
            # The registry looks for the context's colons before it decodes the path.
            subject = quote(("" if named else context) + reference["subject"], safe=":")
            path = f"/subjects/{subject}/versions/{int(reference['version'])}?deleted=true"
            if path not in seen:
                seen.add(path)
                if len(seen) > _MAX_REFERENCES:
                    raise ValueError(f"it refers to more than {_MAX_REFERENCES} schemas")
                referred = self._find(path, "a schema that it refers to")
                self._gather(referred, texts, seen, named[0] if named else context)
                texts[path] = referred["schema"]

    def _call(
        self, path: str, body: object = None, needs: tuple[str, type] = ("schema", str)
    ) -> dict[str, Any]:
        name = f"the schema registry at {self._url}"
        deadline = time.monotonic() + _TIMEOUT_S
        reply = self._send(path, body, deadline)
        if reply.status == http.HTTPStatus.UNAUTHORIZED and self._access.drop_token():
            reply = self._send(path, body, deadline)
        self.replies += 1
        answer = reply.json()
        if reply.status >= http.HTTPStatus.MULTIPLE_CHOICES:
            hints = _HINTS | {401: f": {self._access.hint}"}
            refusal = f"{name} answers HTTP {reply.status}{hints.get(reply.status, '')}"
            if not (answer or reply.has_length):
                raise RegistryUnavailableError(f"{refusal} (the reply may have been cut off)")
            raise _RefusedError(refusal, reply.status, answer.get("error_code"))
        field, kind = needs
        if not isinstance(answer.get(field), kind):
            raise RegistryUnavailableError(
                f"{name} does not answer as one, or its reply was cut off: check registry.url"
            )
        return answer

    def _send(self, path: str, body: object, deadline: float) -> Reply:
        data = None if body is None else json.dumps(body).encode()
        headers = {"Accept": _MEDIA_TYPE, "Content-Type": _MEDIA_TYPE}
        request = urllib.request.Request(self._url + path, data, headers)
        peer = "registry.token_url"
        try:
            for name, value in self._access.headers(_left(deadline)).items():
                request.add_unredirected_header(name, value)  # never to another host
            peer = f"the schema registry at {self._url}"
            return exchange(request, self._access.tls, _left(deadline))
        except TokenRefusedError as error:
            raise _RefusedError(str(error), http.HTTPStatus.UNAUTHORIZED, None) from None
        except _NO_REPLY as error:
            cause = error.reason if isinstance(error, urllib.error.URLError) else error
            raise RegistryUnavailableError(f"cannot reach {peer}: {cause}") from None


_HINTS = {
    403: ": this user lacks the permission",
    404: ": check registry.url",
    409: ": the subject holds an incompatible schema",
}


def _subject(topic: str) -> str:
    return f"/subjects/{quote(topic, safe='')}-value"


def _left(deadline: float) -> float:
    return max(deadline - time.monotonic(), 0.001)
