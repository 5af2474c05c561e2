"""One caller's connection. httptools parses it, at less cost than h11.

That parser sets no limit on headers, and drops the body of a call that offers to upgrade to
HTTP/2, as Java's client does. Both are mended here.
"""

import time

from httptools import HttpParserError, HttpParserUpgrade, HttpRequestParser
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

_MOST_HEADER_BYTES = 65_536


class Connection(HttpToolsProtocol):
    quiet_since = 0.0  # its start, or its last reply
    _header_bytes = 0  # since the last end of a head, or the last part of a body

    @property
    def is_idle(self) -> bool:
        return self.cycle is None or self.cycle.response_complete

    @property
    def is_being_answered(self) -> bool:
        return not (self.is_idle or self.cycle.more_body)

    def data_received(self, data: bytes) -> None:
        self._unset_keepalive_if_required()
        self._header_bytes += len(data)
        try:
            while data:
                data = self._parse(data)
        except HttpParserError:
            self.send_400_response("This is not a call in HTTP/1.1.")
        else:
            if self._header_bytes > _MOST_HEADER_BYTES:
                self.send_400_response("The headers are too long.")

    def on_headers_complete(self) -> None:
        self._header_bytes = 0
        super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        self._header_bytes = 0
        super().on_body(body)

    def on_response_complete(self) -> None:
        self.quiet_since = time.monotonic()
        super().on_response_complete()

    def _should_upgrade(self) -> bool:
        """uvicorn then begins no call for a head that offers an upgrade."""
        return True

    def _parse(self, data: bytes) -> bytes:
        """Returns what is left to parse: a call that offered an upgrade, without its offer."""
        try:
            self.parser.feed_data(data)
        except HttpParserUpgrade as upgrade:
            method = self.parser.get_method()
            if method == b"CONNECT":
                raise HttpParserError from None
            version = self.parser.get_http_version().encode()
            lines = [b"%b %b HTTP/%b" % (method, self.url, version)]
            lines += [b"%b: %b" % header for header in self.headers if header[0] != b"upgrade"]
            self.parser = HttpRequestParser(self)
            return b"\r\n".join([*lines, b"", data[upgrade.args[0] :]])
        return b""
