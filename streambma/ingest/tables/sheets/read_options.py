"""What the user may say about a file whose content leaves it open."""

import codecs
from dataclasses import dataclass

from streambma.errors import SettingsError

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " "}


@dataclass(frozen=True)
class ReadOptions:
    """The flags on how to read a file. Each that is None is worked out from the file."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    date_order: str | None = None

    def __post_init__(self) -> None:
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except (LookupError, ValueError):
                raise SettingsError(
                    f"--encoding {self.encoding!r} is unknown; give one such as utf-8 or cp1252."
                ) from None
        if self.delimiter is not None:
            # A tab is hard to type in a shell.
            delimiter = _DELIMITER_NAMES.get(self.delimiter.lower(), self.delimiter)
            if len(delimiter) != 1 or delimiter in '"\r\n':
                raise SettingsError(
                    f"--delimiter {self.delimiter!r} cannot be used; give one character, or 'tab'."
                )
            object.__setattr__(self, "delimiter", delimiter)
        if self.decimal not in (None, ".", ","):
            raise SettingsError(f"--decimal must be '.' or ',', not {self.decimal!r}.")
        if self.date_order not in (None, "dmy", "mdy"):
            raise SettingsError(f"--date-order must be dmy or mdy, not {self.date_order!r}.")
