"""Write and read a saved course's file for a command."""

from pathlib import Path

import click

from streambma.errors import InputError
from streambma.library.course_file import SavedCourse, read_course, write_course
from streambma.text import printable


def save_course(path: Path, saved: SavedCourse) -> None:
    try:
        write_course(path, saved)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Choose another place") from None
    held = "the content" if saved.snapshot.records and not saved.n else f"{saved.n:,} answers"
    click.echo(printable(f"Wrote {path}: {held} of {saved.name!r}"), err=True)


def load_course(path: Path) -> SavedCourse:
    try:
        return read_course(path)[0]
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
