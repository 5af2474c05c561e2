"""`streambma course`."""

from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import click

from streambma.cli import flags
from streambma.cli.subcommands.report import check_destination
from streambma.cli.terminal import print_json, progress, warn
from streambma.errors import InputError, StateError
from streambma.text import printable

if TYPE_CHECKING:
    from streambma.kafka.clients import Clients

_name = click.argument("name", metavar="COURSE")
_file = click.argument("file", type=flags.FILE)


def _destroying(command: Callable[..., None]) -> Callable[..., None]:
    return flags.consent(flags.timeout(flags.kafka(command)))


@click.group()
def course() -> None:
    """List, save, restore, reset or delete courses, or give one a bank, while the others run."""


@course.command("list")
@flags.as_json
@flags.kafka
def list_courses(as_json: bool, **given: Any) -> None:
    """List the courses of all learners, and how far a change of the model has come."""
    from streambma.cli.tables import say, show_table
    from streambma.client.courses.stored import StoredCourses

    with progress("Reading"):
        courses = StoredCourses(_clients(given)).all()
    if as_json:
        print_json({"courses": list(map(asdict, courses))})
        return
    changing = sum(one.successor_n is not None for one in courses)
    say(f"Courses: {len(courses):,}" + f". Changing their model: {changing:,}" * bool(changing))
    if courses:
        headers = (">partition", ">answers", ">estimator", ">it has learnt", ">its successor has")
        rows = [
            (name, *("" if count is None else f"{count:,}" for count in counts))
            for name, *counts in (vars(one).values() for one in courses)
        ]
        show_table("By name", ("course", *headers), rows)


@course.command()
@_name
@_file
@click.option(
    "--content-only",
    is_flag=True,
    help="Write only what it knows of problems and skills, and its bank. It names no student.",
)
@flags.yes
@flags.timeout
@flags.kafka
def snapshot(
    name: str, file: Path, content_only: bool, yes: bool, timeout: float, **given: Any
) -> None:
    """Write all that a course has learnt to a file, which KnowledgeTracer.load opens too."""
    from streambma.cli.saving import save_course
    from streambma.client.courses.snapshot import take_snapshot

    check_destination(file, given["config"], example="course.npz")
    clients = _clients(given)
    flags.goes_on(printable(f"Overwrite {file}?"), dry_run=False, yes=yes or not file.exists())
    with progress("Reading"):
        saved, is_current = take_snapshot(clients, name, timeout)
    if not is_current:
        warn(["the service is stopped or behind, so the file may lack the latest answers"])
    save_course(file, saved.content() if content_only else saved)


@course.command()
@_name
@_file
@click.option(
    "--content-only",
    is_flag=True,
    help="Begin a new term: take the file's problems, skills and bank, and none of its students.",
)
@_destroying
def restore(
    name: str,
    file: Path,
    content_only: bool,
    dry_run: bool,
    yes: bool,
    timeout: float,
    **given: Any,
) -> None:
    """Put a snapshot, or a model saved by `analyze` or KnowledgeTracer, in a course's place."""
    from streambma.cli.saving import load_course
    from streambma.client.bank import with_bank
    from streambma.client.courses.change import CourseChange
    from streambma.client.courses.erased import read_erasures, without_erased
    from streambma.client.courses.stored import StoredCourses
    from streambma.ingest.events.values import identifier
    from streambma.learner.changes.change import misfit_of
    from streambma.wire.rejection import RejectedError

    clients = _clients(given)
    settings = clients.settings
    try:
        if not identifier(name, "the course's name", settings.limits.identifier_length):
            raise click.UsageError("the course's name cannot be empty")
    except RejectedError as error:
        raise InputError(str(error)) from None
    saved = load_course(file)
    if saved.specification.options.method == "offline" and not content_only:
        raise StateError(f"{file} has the method offline, which the service does not offer")
    with progress("Reading"):
        present, manifest = StoredCourses(clients).find(name)
    replaced = f"replace its {present.n:,} answers by" if present else "begin it from"
    taken = "content" if content_only else f"{saved.n:,} answers"
    shapes = manifest.shapes if manifest else [settings.specification.shape]
    if content_only:
        saved = saved.content(name, settings.specification.reshaped(shapes[0]))
    _say(f"The course {name!r}: {replaced} the {taken} of {file}.")
    entries = StoredCourses(clients).bank(name) if present else {}
    if entries and content_only:
        saved = with_bank(saved, entries)
        _say(f"It keeps the {len(entries):,} entries of its own bank, in place of the file's.")
    elif entries:
        _say(
            f"It loses the {len(entries):,} entries of its own bank, and gets the file's bank if "
            "that has one. `streambma course bank` can send them again."
        )
    if erased := without_erased(saved, name, read_erasures(clients))[1]:
        _say(f"Erased students who are left out: {erased:,}.")
    if not settings.state.migrate and (misfit := misfit_of(saved.lineage, shapes)):
        warn([f"{misfit}. The service will refuse it, unless it runs with state.migrate"])
    elif misfit := misfit_of(saved.lineage, shapes[:1]):
        warn([f"{misfit}. The course will migrate"])
    if flags.goes_on("Restore it?", dry_run=dry_run, yes=yes or not present):
        CourseChange(clients, name, timeout).restore(saved)
        _say(f"Restored. Its next answer has the sequence {saved.n + 1:,}.")


@course.command()
@_name
@_destroying
def reset(name: str, **given: Any) -> None:
    """Have a course forget all that it has learnt, and begin again. It keeps any bank."""
    _destroy(name, "RESET", "Reset", given)


@course.command()
@_name
@_destroying
def delete(name: str, **given: Any) -> None:
    """Delete a course with its histories, its bank, its metrics and its posterior."""
    _destroy(name, "DELETE", "Deleted", given)


def _destroy(
    name: str, action: Literal["RESET", "DELETE"], done: str, given: dict[str, Any]
) -> None:
    from streambma.client.courses.change import CourseChange
    from streambma.client.courses.stored import StoredCourses, no_such_course

    clients = _clients(given)
    with progress("Reading"):
        present, _ = StoredCourses(clients).find(name)
    if present is None:
        raise no_such_course(name)
    _say(f"The course {name!r}: discard its {present.n:,} answers, and its students' histories.")
    if clients.settings.chosen_predictors.edition.has_bank:
        bank = "stays" if action == "RESET" else "goes too"
        _say(f"It forgets all that it has learnt of its problems, in any term. Any bank {bank}.")
    if flags.goes_on(f"{action.title()} it?", dry_run=given["dry_run"], yes=given["yes"]):
        CourseChange(clients, name, given["timeout"]).make(action)
        _say(f"{done}. Any further answer begins it again, with the sequence 1.")


def _clients(given: dict[str, Any]) -> "Clients":
    from streambma.cli.arguments import settings_from
    from streambma.kafka.clients import Clients

    return Clients(settings_from(given))


def _say(text: str) -> None:
    click.echo(printable(text))
