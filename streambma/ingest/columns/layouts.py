"""What the exports of well-known platforms call their columns, and how they write their values."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from streambma.ingest.columns.names import plain

NO_ANSWER = math.nan


@dataclass(frozen=True)
class Layout:
    """The headers and spellings of one platform's exports. A new platform is an entry of `LAYOUTS`.

    Headers are given as patterns, which must match the whole of a header's `plain` form.
    """

    name: str = ""
    # The headers by which it is known.
    marks: tuple[str, ...] = ()
    # For the roles without a usual name, the best first.
    headers: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    # Answers other than the usual words, in lower case.
    outcomes: Mapping[str, float] = field(default_factory=dict)
    # What stands between the numbers of an answer's skills.
    skill_separator: str = ""
    counts_milliseconds: bool = False

    def candidates(self, role: str, names: Sequence[str]) -> list[str]:
        return [name for pattern in self.headers.get(role, ()) for name in _fitting(pattern, names)]


NO_LAYOUT = Layout()
LAYOUTS = (
    Layout(
        "DataShop",
        ("anonstudentid",),
        {
            "correct": ("outcome", "firstattempt", "correctfirstattempt"),
            "step": ("stepname",),
            # DataShop makes two models itself, with one skill for all steps and one for each.
            "skill": ("kcdefault", "kc(?!category|singlekc|uniquestep).+"),
            "time": ("time", "firsttransactiontime", "stepstarttime"),
            "attempt": ("attemptatstep",),
        },
        {
            "ok": 1.0,
            **dict.fromkeys(("hint", "initial_hint", "hint_level_change", "bug", "error"), 0.0),
            **dict.fromkeys(("study", "unknown"), NO_ANSWER),
        },
    ),
    Layout("ASSISTments", ("userid", "problemid", "orderid|problemlogid"), skill_separator="_"),
    Layout("ASSISTments", ("userid", "logid", "sequenceid"), {"skill": ("sequenceid",)}),
    Layout("EdNet", ("questionid", "solvingid"), {"skill": ("tags",)}, skill_separator=";"),
    # EdNet as Riiid gave it to Kaggle. Its times count from each student's first event.
    Layout(
        "Riiid",
        ("contentid", "answeredcorrectly"),
        {"problem": ("contentid",), "skill": ("tags",)},
        {"-1": NO_ANSWER},
        skill_separator=" ",
        counts_milliseconds=True,
    ),
    Layout("Junyi", ("exercise", "timedone"), {"time": ("timedone",)}),
    # Its times are rounded to a quarter of an hour.
    Layout(
        "Junyi",
        ("uuid", "ucid", "upid"),
        {
            "student": ("uuid",),
            "problem": ("upid",),
            "skill": ("ucid",),
            "time": ("timestamptw",),
            "order": ("problemnumber",),
        },
    ),
)


def layout_of(names: Sequence[str]) -> Layout:
    """The first layout whose marks are all there, or else one that adds nothing."""
    fits = (one for one in LAYOUTS if all(_fitting(mark, names) for mark in one.marks))
    return next(fits, NO_LAYOUT)


def _fitting(pattern: str, names: Iterable[str]) -> list[str]:
    return [name for name in names if re.fullmatch(pattern, plain(name))]
