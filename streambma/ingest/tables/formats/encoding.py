"""Decode a file's bytes, allowing for byte-order marks, UTF-16 and legacy code pages."""

import codecs
import re

from streambma.errors import InputError

# UTF-32 comes first, since one of its marks starts like UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# A NUL byte has a message of its own.
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19]")
_SAMPLE = 4096


def decode(source: str, data: bytes, encoding: str | None) -> tuple[str, list[str]]:
    """The text, and a note if its encoding is a guess. A byte-order mark overrules `encoding`."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(data)
    if _CONTROL.search(data[:_SAMPLE].decode(encoding or "utf-8", "replace")):
        raise InputError(
            f"{source} is not a table that can be read. "
            "Save it as CSV, TSV, JSON Lines, Avro, Parquet or xlsx."
        )
    notes = []
    try:
        try:
            text = data.decode(encoding or "utf-8")
        except UnicodeDecodeError as error:
            # A code page would garble the letters of a file that is partly UTF-8.
            if encoding or not data.decode("utf-8", "ignore").isascii():
                raise
            encoding = "cp1252"
            text = data.decode(encoding)
            word = re.split(r"[,;\t\r\n]", text[error.start : error.start + 20])[0]
            notes.append(
                f"The file is not UTF-8, so it is read as Windows-1252, which gives {word!r} on "
                f"line {_line(text[: error.start])}. If that is wrong, pass --encoding."
            )
    except UnicodeDecodeError as error:
        line = _line(error.object[: error.start].decode(encoding or "utf-8", "replace"))
        raise InputError(
            f"{source}, line {line}: the text is not valid {encoding or 'UTF-8'}. "
            "Save the file as UTF-8, or name its encoding with --encoding."
        ) from None
    if (nul := text.find("\0")) >= 0:
        raise InputError(
            f"{source}, line {_line(text[:nul])}: the text holds a NUL byte, so the file is "
            "damaged or mixes encodings. Export it again."
        )
    # DOS programs end a file with Ctrl-Z.
    return text.lstrip("\ufeff").removesuffix("\x1a"), notes


def _unmarked_utf16(data: bytes) -> str | None:
    """Recognize UTF-16 without a byte-order mark, by the zero in every other byte."""
    sample = data[:_SAMPLE]
    even = sample[0::2].count(0)
    odd = sample[1::2].count(0)
    if max(even, odd) <= len(sample) / 8 or min(even, odd) > max(even, odd) / 4:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _line(before: str) -> int:
    return (before.count("\n") or before.count("\r")) + 1
