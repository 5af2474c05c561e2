"""Keep an event's own headers on its dead letter, apart from ours.

One that has a name of ours gets the prefix `original.`, and loses it when it is sent again.
"""

import re

from streambma.wire.headers import Headers

RECEIPT = "resent"
ADDRESS = "streambma.resent"
_OURS = (
    *("reason", "detail", "topic", "partition", "offset"),
    *("truncated_from", "headers_dropped", RECEIPT, ADDRESS),
)
_PREFIX = "original."
_CLASHES = re.compile(f"(?:{re.escape(_PREFIX)})*(?:{'|'.join(map(re.escape, _OURS))})")
# With the largest key and value that a letter holds, this stays under Kafka's limit of 1 MB.
_MAX_BYTES = 100_000
_FRAMING_BYTES = 10  # a header's two lengths


def kept_headers(headers: Headers) -> Headers:
    """The headers of an event that fit on its letter, under the names that they have there."""
    kept: Headers = []
    room = _MAX_BYTES
    for name, value in headers:
        size = len(name.encode()) + len(value or b"") + _FRAMING_BYTES
        if size <= room:
            room -= size
            kept.append((_PREFIX + name if _CLASHES.fullmatch(name) else name, value))
    return kept


def event_headers(headers: Headers) -> Headers:
    """The headers of a letter that were its event's, under the names that they had."""
    return [
        (name.removeprefix(_PREFIX) if _CLASHES.fullmatch(name) else name, value)
        for name, value in headers
        if name not in _OURS
    ]
