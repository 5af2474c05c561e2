"""Turn the flags that a command was given into settings, options and a dataset."""

import os
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from streambma.cli.flags import overrides
from streambma.course.editions import FIRST, UPGRADE_NOTE
from streambma.inference.options import Options
from streambma.ingest.filters import Where
from streambma.ingest.tables.dataset import Dataset, take_dataset
from streambma.ingest.tables.formats.read import read_table
from streambma.ingest.tables.roles import FLAG_OF, Columns
from streambma.ingest.tables.sheets.read_options import ReadOptions
from streambma.ingest.tables.sheets.table import Table
from streambma.students.events import DEFAULT_COURSE

if TYPE_CHECKING:
    from streambma.settings.sections import Settings

Flags = dict[str, Any]


def settings_from(flags: Flags) -> "Settings":
    from streambma.settings.loading import load_settings  # pydantic is slow to import

    return load_settings(flags["config"], os.environ, overrides(flags))


def optional_settings_from(flags: Flags) -> "Settings | None":
    """None when neither a file, the environment nor a flag gives any."""
    variables = (name for name in os.environ if name.startswith("STREAMBMA_"))
    in_environment = any("__" in name or name == "STREAMBMA_EDITION" for name in variables)
    is_given = flags["config"] or flags["edition"] is not None or in_environment
    return settings_from(flags) if is_given else None


def note_edition(settings: "Settings | None") -> None:
    if not (settings and settings.names_edition):
        click.echo(UPGRADE_NOTE, err=True)


def options_from(flags: Flags, settings: "Settings | None") -> Options:
    given = {f.name: flags[f.name] for f in fields(Options) if flags[f.name] is not None}
    for name, prior in (("inclusion", "bernoulli"), ("beta_binomial", "beta-binomial")):
        if name in given:
            given.setdefault("model_prior", prior)
    return replace(settings.model if settings else Options(), **given)


def table_from(path: Path, flags: Flags) -> Table:
    return read_table(path, ReadOptions(**{f.name: flags[f.name] for f in fields(ReadOptions)}))


def columns_from(flags: Flags, settings: "Settings | None") -> Columns:
    """Predictors come from the flag, or else from the settings, or else from the file."""
    configured = settings.predictors if settings and settings.predictors.model_fields_set else None
    edition = settings.chosen_edition if settings else FIRST
    named = {role: flags[flag[2:].replace("-", "_")] for role, flag in FLAG_OF.items()}
    return Columns(
        named={role: name for role, name in named.items() if name is not None},
        predictors=flags["predictors"] or (configured.chosen(edition) if configured else None),
        factors=flags["factors"] or (),
        fills=configured.fills() if configured and not flags["predictors"] else {},
        where=Where(flags["where"]),
        pass_mark=flags["pass_mark"],
        keep_order=flags["keep_order"],
        edition=edition,
    )


def one_course(table: Table, columns: Columns, wanted: str | None) -> tuple[str, Dataset]:
    """The rows of the course that is asked for, or of the file's only one."""
    dataset = take_dataset(table, columns, wanted, one_course=True)
    return dataset.courses[0] if dataset.courses else wanted or DEFAULT_COURSE, dataset
