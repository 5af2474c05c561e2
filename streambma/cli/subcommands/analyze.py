"""`streambma analyze`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from streambma.cli import flags
from streambma.cli.subcommands.report import check_destination, check_mastery, save
from streambma.cli.terminal import print_json, progress, warn
from streambma.errors import InputError, NotReadyError, SeparationError

_CHUNK = 5_000
# A report plots the time of each chunk, so a small file is cut into about this many.
_TIMED_CHUNKS = 50


@click.command()
@click.argument("file", type=flags.FILE)
@flags.as_json
@click.option(
    "--holdout", type=flags.FILE, metavar="FILE", help="Score this file, and learn nothing from it."
)
@click.option(
    "--report", "out", type=flags.FILE, metavar="OUT.html", help="Also write a page of charts."
)
@click.option(
    "--predictions",
    type=flags.FILE,
    metavar="OUT.csv",
    help="Also write each answer's forecast, from before it was learnt.",
)
@click.option(
    "--save",
    "saved",
    type=flags.FILE,
    metavar="OUT.npz",
    help="Also write all that was learnt, for `course restore` or KnowledgeTracer.load.",
)
@click.option(
    "--content-only",
    is_flag=True,
    help="With --save: write what was learnt of the problems and skills, and nothing of a student.",
)
@click.option(
    "--bank",
    type=flags.FILE,
    metavar="BANK.csv",
    help="Edition 3: the course's problems, as `course bank` takes them. --encoding, --delimiter "
    "and --decimal hold for this file too.",
)
@click.option(
    "--start-from",
    type=flags.FILE,
    metavar="SAVED.npz",
    help="Begin with a saved course's problems, skills and bank, but none of its students. "
    "Unless an edition is chosen, that course's is used.",
)
@flags.problems
@flags.mastery_of
@flags.config
@flags.columns
@flags.model
def analyze(
    file: Path,
    as_json: bool,
    holdout: Path | None,
    out: Path | None,
    predictions: Path | None,
    saved: Path | None,
    content_only: bool,
    bank: Path | None,
    start_from: Path | None,
    problems: tuple[str, ...] | None,
    mastery_of: str | None,
    **given: Any,
) -> None:
    """Analyse a file as the service would, without Kafka.

    Columns named student_id, problem_id, skill_id and correct bring the history predictors. In any
    other table, every column but the response is a predictor. A flag such as --skill '' ignores a
    column.

    From edition 2 on, a timestamp brings the predictors from times, and other usual names are known
    too, such as user_id and item_id, and the exports of DataShop, ASSISTments, EdNet and Junyi.
    """
    import numpy as np

    from streambma.cli import arguments
    from streambma.cli.analysis import Analysis
    from streambma.cli.prediction_file import prediction_file
    from streambma.course.describe import describe, describe_evaluation, describe_not_ready
    from streambma.course.warm_up import warm_up
    from streambma.report.data.classroom import students_to_show
    from streambma.report.data.reading import record_of
    from streambma.report.data.recording import Recording
    from streambma.report.html.page import build_page

    examples = ((out, "report.html"), (predictions, "predictions.csv"), (saved, "course.npz"))
    destinations = [(path, example) for path, example in examples if path]
    for path, example in destinations:
        check_destination(path, file, holdout, bank, start_from, given["config"], example=example)
    if len({path.resolve() for path, _ in destinations}) < len(destinations):
        raise click.UsageError("--report, --predictions and --save need different files")
    for flag, value in (("--problems", problems), ("--mastery-of", mastery_of)):
        if value and not out:
            raise click.UsageError(f"{flag} chooses what the report shows: add --report OUT.html")
    if content_only and not saved:
        raise click.UsageError("--content-only chooses what is saved: add --save OUT.npz")
    analysis = Analysis(file, given, bank, start_from)
    data = analysis.data
    course = analysis.held.course
    known = course.history.problems() if course.history else []
    _check_problems(problems or (), [*data.attempts.problems, *known], file.name)
    check_mastery(mastery_of, data.predictors)
    students = students_to_show(data.attempts.students, mastery_of, file.name) if out else {}
    if holdout:
        held = analysis.held_out(holdout)
    warn(notes := analysis.notes)

    total = len(data.answers)
    recording = Recording(course)
    chunk = _CHUNK
    if out:
        chunk = min(-(-total // _TIMED_CHUNKS), _CHUNK) or 1
        warm_up(data.predictors, course.options)  # or the first updates time the compiler
    with progress("Learning", total) as report, prediction_file(predictions) as write:
        for first in range(0, total, chunk):
            part = data.take(np.arange(first, min(first + chunk, total)))
            made = (recording if out else course).learn(part.attempts, part.answers, part.event_ids)
            write(part, made)
            report(first + len(part.answers))
    if saved:
        from streambma.cli.saving import save_course
        from streambma.library.course_file import SavedCourse

        whole = SavedCourse.of(analysis.held)
        save_course(saved, whole.content() if content_only else whole)
    try:
        with progress("Weighing the models"):
            posterior = course.estimator.posterior()
        forecast, record = posterior.forecast, describe(course, posterior, course.quality.get())
    except NotReadyError as error:
        forecast, record = None, describe_not_ready(course, str(error), settled=True)
        if isinstance(error, SeparationError) or not course.predictors.speaks_first:
            if out:  # so that the page of an earlier run is not taken for this one's
                save(out, build_page(record_of(record), origin=file.name))
            raise
    if holdout:
        record["evaluation"] = describe_evaluation(
            course.score(forecast, held.attempts, held.answers)
        )
    if course.n < total:
        record["warnings"].append(f"left out {total - course.n:,} rows that repeat an event id")
    if forecast and not holdout and np.count_nonzero(np.diff(data.answers)) == 1:
        record["warnings"].append(
            "the rows are sorted by their answer, so the quality of predictions made in that "
            "order says little: shuffle the rows, or use --holdout"
        )
    warn(record["warnings"])
    arguments.note_edition(analysis.settings)
    record["warnings"] = notes + record["warnings"]
    if out:
        page = build_page(
            record_of(record),
            origin=file.name,
            held_out=bool(holdout),
            chances=recording.chances(data.predictors, problems or ()),
            timings=recording.timings,
            predictors=data.predictors,
            ranges=recording.ranges(data.attempts),
            classroom=recording.classroom(data.attempts, data.answers, next(iter(students), "")),
        )
        save(out, page)
    if as_json:
        print_json(record)
    else:
        from streambma.cli.tables import show_posterior

        show_posterior(
            record,
            "held-out answers" if holdout else "answers, each predicted before it was learnt",
        )


def _check_problems(chosen: Sequence[str], answered: Sequence[str], source: str) -> None:
    known = dict.fromkeys(filter(None, answered)) if chosen else {}
    if chosen and not known:
        raise InputError(f"{source} names no problems: leave out --problems, or give --problem COL")
    if unknown := [problem for problem in chosen if problem not in known]:
        examples = ", ".join(map(repr, list(known)[:3]))
        raise InputError(
            f"{source} has no answer to the problem {unknown[0]!r}: give --problems names such as "
            f"{examples}"
        )
