"""Why a value cannot be converted."""

from enum import Enum, auto
from typing import Any


class Fault(Enum):
    MISSING = auto()
    NOT_AN_ID = auto()
    ROUNDED_ID = auto()  # a float so large that it may have lost digits
    NOT_UNICODE = auto()
    LONG_ID = auto()
    TOO_MANY_SKILLS = auto()
    NOT_AN_ANSWER = auto()
    UNMARKED_SCORE = auto()  # a number other than 0 and 1, where there is no pass mark
    BAD_SCORE = auto()
    NOT_A_NUMBER = auto()
    TEXT_FOR_NUMBER = auto()
    NOT_FINITE = auto()
    OUT_OF_RANGE = auto()
    UNKNOWN_LEVEL = auto()
    NOT_A_TIME = auto()


class UnusableValueError(Exception):
    """A converter refuses a value. In a list of skills, `value` is the item that is at fault."""

    def __init__(self, fault: Fault, value: Any) -> None:
        self.fault = fault
        self.value = value
