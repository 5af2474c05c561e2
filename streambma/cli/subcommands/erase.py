"""`streambma erase`."""

from typing import Any

import click

from streambma.cli import flags
from streambma.text import printable


@click.command()
@click.option("--student", required=True, metavar="ID", help="Exactly as the answers spell it.")
@click.option("--course", metavar="NAME", help="[default: every course]")
@flags.timeout
@flags.kafka
def erase(student: str, course: str | None, timeout: float, **given: Any) -> None:
    """Erase a student's history from the running service's state and its changelog."""
    from streambma.cli.arguments import settings_from
    from streambma.client.erase import erase_student
    from streambma.kafka.clients import Clients

    if not student or course == "":
        raise click.UsageError("--student and --course cannot be empty")
    outcome = erase_student(Clients(settings_from(given)), student, course, timeout)
    where = f"the course {course!r}" if course else "any course"
    lines = [f"The service now holds no history of {student!r} in {where}."]
    if outcome.found:
        lines.insert(0, f"Erased {student!r} from {_courses(outcome.found)}.")
    elif outcome.found_earlier:
        earlier = _courses(outcome.found_earlier)
        lines.insert(0, f"{student!r} was already erased from {earlier}, and nothing is new.")
    elif outcome.found == 0:
        lines = [
            f"Nothing was erased: the service found no history of {student!r} in {where}.",
            "Check that --student and --course are spelt exactly as in the answers.",
        ]
    for line in lines:
        click.echo(printable(line))
    if outcome.unrecorded:
        _warn(
            f"{outcome.unrecorded}. So it is not known whether the id matched anyone, and the "
            "student can return on beginning anew, or with resent dead letters. Mend that "
            "(docs/operating/security.md), and repeat this command"
        )
    elif outcome.found is None:
        _warn(
            "the service did not say whether the id matched anyone. It is an older release, or "
            "could not use its erasures topic when it started: see its log"
        )


def _courses(count: int) -> str:
    return "1 course" if count == 1 else f"{count:,} courses"


def _warn(text: str) -> None:
    click.echo(printable(f"Warning: {text}."), err=True)
