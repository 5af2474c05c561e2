"""A message's headers, whatever bytes they hold."""

from operator import methodcaller

from confluent_kafka import Message

Headers = list[tuple[str, str | bytes | None]]
# A plain call, once the interpreter has specialised it, would not notice the client's error.
_read_headers = methodcaller("headers")


def raw_headers(message: Message) -> Headers:
    """In order, with repeats. There are none if a name is not UTF-8, as Kafka says it must be."""
    try:
        return list(_read_headers(message) or ())
    except (SystemError, UnicodeDecodeError):
        # The client keeps its half-built list, and reading that would end the process.
        message.set_headers([])
        return []


def text_of(value: str | bytes | None) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else value or ""
