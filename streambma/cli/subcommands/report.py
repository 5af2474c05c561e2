"""`streambma report`, and what `analyze --report` shares with it."""

from collections.abc import Sequence
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from streambma.cli import flags
from streambma.cli.terminal import progress, warn
from streambma.errors import BrokerError, InputError
from streambma.text import printable

if TYPE_CHECKING:
    from streambma.course.predictors import Predictors
    from streambma.kafka.clients import Clients
    from streambma.report.data.classroom import Classroom
    from streambma.report.data.problems import Chances
    from streambma.report.data.reading import Record
    from streambma.report.data.replay import Replay

_UPDATES_SHOWN = 300
_PREDICTIONS_FOR_CHANCES = 100
_STUDENTS_TRIED = 5


@click.command()
@click.argument("out", type=flags.FILE, metavar="OUT.html")
@flags.live_course
@flags.problems
@flags.mastery_of
@flags.timeout
@flags.kafka
def report(
    out: Path,
    course: str | None,
    problems: tuple[str, ...] | None,
    mastery_of: str | None,
    **given: Any,
) -> None:
    """Write a live course's report, from its topics, as one HTML page."""
    from streambma.cli import arguments
    from streambma.client.follow import MOST_PREDICTIONS, PosteriorFollower, recent_predictions
    from streambma.course.describe import predicts
    from streambma.kafka.clients import Clients
    from streambma.report.data.reading import record_of
    from streambma.report.data.replay import predictors_of, replay
    from streambma.report.data.updates import newest, restored_n, timings_of
    from streambma.report.html.page import build_page

    check_destination(out, given["config"])
    clients = Clients(arguments.settings_from(given))
    with (
        closing(PosteriorFollower(clients, course, kept=_UPDATES_SHOWN)) as follower,
        progress("Reading the topics"),
    ):
        if follower.catch_up() is None:
            raise InputError(follower.absence())
        updates = follower.recent()
    record = newest(updates)
    predictors = clients.settings.chosen_predictors
    chances = classroom = ranges = None
    if predicts(record):
        course = record["course_id"]
        published = range(restored_n(updates[-1]) + 1, record["n"] + 1)
        with progress("Asking for the problems' chances"):
            predictions = recent_predictions(clients, course, published, _PREDICTIONS_FOR_CHANCES)
            predictors = predictors_of(
                record["terms"], predictions, predictors, record.get("edition")
            )
            check_mastery(mastery_of, predictors)
            ranker = _Ranker(clients, course, given["timeout"])
            chances, notes = _chances(ranker, predictors, predictions, problems or ())
        record["warnings"] += notes
        if predictions and predictors.history:
            with progress("Replaying the latest answers"):
                if len(predictions) < len(published):
                    predictions = recent_predictions(clients, course, published, MOST_PREDICTIONS)
                answered = [one["problem_id"] for one in predictions]
                ranked = ranker.describe(answered) if predictors.edition.has_bank else []
                replayed = replay(predictions, predictors, ranked)
                ranges = replayed.ranges
                classroom, notes = _classroom(ranker, replayed, mastery_of, record["level"])
            record["warnings"] += notes
        elif predictors.has_student_model and record["n"]:
            record["warnings"].append(
                "no student, skill or problem is shown: those panels replay the course's "
                "predictions, and none is at hand. A restored course has none until it gets answers"
            )
    warn(record["warnings"])
    page = build_page(
        record_of(record),
        origin=follower.topic,
        chances=chances,
        timings=timings_of(updates),
        predictors=predictors,
        ranges=ranges,
        classroom=classroom,
    )
    save(out, page)


class _Ranker:
    """Asks the service for rankings, but waits in vain only once."""

    def __init__(self, clients: "Clients", course: str, timeout: float) -> None:
        self._clients = clients
        self._course = course
        self._timeout = timeout
        self.failure = ""

    def rank(self, student: str, problems: Sequence[str]) -> "Record | None":
        from streambma.client.ranking import ask_ranking

        if self.failure:
            return None
        candidates = [{"problem_id": problem} for problem in problems]
        request = {"course_id": self._course, "student_id": student, "candidates": candidates}
        try:
            ranking = ask_ranking(self._clients, request, self._timeout)
        except (BrokerError, InputError) as error:
            self.failure = str(error)
            return None
        return ranking if ranking["status"] == "READY" else None

    def describe(self, problems: Sequence[str]) -> list["Record"]:
        """A RankedProblem for each of these, with the skills and the title that the bank has."""
        from streambma.report.data.problems import new_student

        names = list(dict.fromkeys(problems))
        size = self._clients.settings.limits.candidates
        parts = (names[first : first + size] for first in range(0, len(names), size))
        rankings = filter(None, (self.rank(new_student(), part) for part in parts))
        return [one for ranking in rankings for one in ranking["problems"]]


def _chances(
    ranker: _Ranker,
    predictors: "Predictors",
    predictions: Sequence["Record"],
    problems: Sequence[str],
) -> tuple["Chances", list[str]]:
    from streambma.report.data.problems import (
        can_rank,
        from_predictions,
        from_ranking,
        latest_predictions,
        new_student,
    )

    latest = latest_predictions(predictions, problems)
    seen = [one["problem_id"] for one in latest if one["problem_id"]]
    unseen = ", ".join(repr(problem) for problem in problems if problem not in seen)
    notes = []
    if can_rank(predictors) and (problems or seen):
        if ranking := ranker.rank(new_student(), problems or seen):
            note = f"no recent answer is to {unseen}: a problem never answered counts as new"
            return from_ranking(ranking), [note] if unseen else []
        if ranker.failure:
            notes.append(f"recent predictions stand in for the problems' chances: {ranker.failure}")
    if unseen:
        notes.append(f"no recent answer is to {unseen}, so no chance is shown")
    return from_predictions(latest), notes


def _classroom(
    ranker: _Ranker, replayed: "Replay", chosen: str | None, level: float
) -> tuple["Classroom | None", list[str]]:
    from streambma.report.data.classroom import classroom_of, students_to_show
    from streambma.students.student_model import StudentModel

    model, attempts, answers, _, titles = replayed
    if not isinstance(model, StudentModel):
        return None, []
    source = f"the replay of the course's latest {len(answers):,} answers"
    students = students_to_show(attempts.students, chosen, source)
    student, notes = _not_erased(ranker, students, chosen)
    return classroom_of(model, attempts, answers, student, level, titles), notes


def _not_erased(
    ranker: _Ranker, students: dict[str, int], chosen: str | None
) -> tuple[str, list[str]]:
    """An erased student's predictions stay on their topic, but the service counts them no more."""
    for student, answers in islice(students.items(), _STUDENTS_TRIED):
        ranking = ranker.rank(student, ["any"])
        held = ranking.get("student_answers") if ranking else None
        if held is None:
            outcome = "this one is shown as asked" if chosen else "none is shown"
            return chosen or "", [f"the service did not say if a student was erased, so {outcome}"]
        if held >= answers:
            return student, []
        if chosen:
            raise InputError(
                f"the service has erased answers of the student {chosen!r}: choose another with "
                "--mastery-of"
            )
    return "", []


def check_mastery(student: str | None, predictors: "Predictors") -> None:
    if student and not predictors.has_student_model:
        raise InputError(
            "--mastery-of needs the student model, which a course has in edition 2 or later with "
            "history predictors, after any migration's takeover: see --edition, or leave out "
            "--mastery-of"
        )


def check_destination(out: Path, *inputs: Path | None, example: str = "report.html") -> None:
    """Called first, so that a slip in the name does not cost a whole analysis."""
    if out.is_dir():
        raise InputError(f"{out} is a folder: name a file, such as {out / example}")
    if not out.parent.is_dir():
        raise InputError(f"cannot write {out}: create the folder {out.parent} first")
    if out.exists() and any(path and path.exists() and out.samefile(path) for path in inputs):
        raise InputError(f"this would overwrite its input {out}: give it another name")


def save(out: Path, page: str) -> None:
    try:
        out.write_text(page, encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write {out}: {error.strerror}. Choose another place") from None
    click.echo(f"Wrote {printable(str(out))}", err=True)
