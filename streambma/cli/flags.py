"""Flags that several commands share."""

import csv
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

_Command = TypeVar("_Command", bound=Callable[..., Any])
FILE = click.Path(path_type=Path)


def _together(*options: Callable[[Any], Any]) -> Callable[[_Command], _Command]:
    def decorate(command: _Command) -> _Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def goes_on(question: str, *, dry_run: bool, yes: bool) -> bool:
    """For a command with the flags of `consent`. It ends the command unless the user agrees."""
    if dry_run:
        click.echo("This was a dry run: nothing is changed.")
    elif not yes:
        try:
            click.confirm(question, abort=True, err=True)
        except click.Abort:
            raise click.ClickException(
                "nothing is changed. A script can agree with --yes"
            ) from None
    return not dry_run


def _names(
    context: click.Context, flag: click.Parameter, texts: tuple[str, ...]
) -> tuple[str, ...] | None:
    names = (name.strip() for text in texts for name in text.split(","))
    return tuple(dict.fromkeys(filter(None, names))) or None


def _numbers(count: int, *, named: bool | None) -> Callable[..., Any]:
    """Parses `1,2` or, if named, `a=1,2` given any number of times. None allows either."""

    def parse(context: click.Context, flag: click.Parameter, texts: tuple[str, ...]) -> Any:
        parsed = {}
        for text in texts:
            name, _, rest = text.rpartition("=")
            try:
                numbers = tuple(map(float, rest.split(",")))
            except ValueError:
                numbers = ()
            if len(numbers) != count or named is (not name) or (not name and len(texts) > 1):
                raise click.BadParameter(f"{text!r} is not of the form {flag.metavar}")
            parsed[name.strip()] = numbers[0] if count == 1 else numbers
        return parsed.get("", parsed) if parsed else None

    return parse


def _where(
    context: click.Context, flag: click.Parameter, texts: tuple[str, ...]
) -> dict[str, list[str]]:
    """The values are a line of CSV. A column that is named again gains values."""
    rule: dict[str, list[str]] = {}
    for text in texts:
        name, equals, rest = text.partition("=")
        if not (name.strip() and equals) or name.endswith(("!", "<", ">")) or "\n" in rest:
            raise click.BadParameter(f"{text!r} is not of the form COLUMN=A,B: list what to keep")
        values = next(csv.reader(rest.splitlines(), skipinitialspace=True), [""])
        rule.setdefault(name.strip(), []).extend(values)
    return rule


def _pass_mark(context: click.Context, flag: click.Parameter, text: str | None) -> float | None:
    if text is None:
        return None
    try:
        mark = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        mark = math.nan
    if not math.isfinite(mark):
        raise click.BadParameter(f"{text!r} is not a number such as 0.5, 60 or 60%")
    return mark


def _list(name: str, text: str, metavar: str = "A,B") -> Callable[[Any], Any]:
    return click.option(name, multiple=True, callback=_names, metavar=metavar, help=text)


def _choice(name: str, choices: str, text: str) -> Callable[[Any], Any]:
    return click.option(name, type=click.Choice(choices.split()), help=text)


def _count(name: str, text: str) -> Callable[[Any], Any]:
    return click.option(name, type=int, metavar="N", help=text)


def _prior(name: str, metavar: str, parse: Callable[..., Any], text: str) -> Callable[[Any], Any]:
    return click.option(name, multiple=True, callback=parse, metavar=metavar, help=text)


config = _together(
    click.option(
        "--config",
        type=FILE,
        metavar="FILE",
        envvar="STREAMBMA_CONFIG",
        help="The TOML file of settings.",
    ),
    _count(
        "--edition",
        "3 is the newest: it predicts from the first answer. [default: that of the settings, or 1]",
    ),
)
as_json = click.option(
    "--json", "as_json", is_flag=True, help="Print one JSON object instead of tables."
)
course = click.option(
    "--course", metavar="NAME", help="The course. [default: the file's one course, or 'default']"
)
live_course = click.option(
    "--course", metavar="NAME", help="[default: 'default', or else the only course]"
)
problems = _list(
    "--problems", "The problems whose chances the report shows. [default: the last 8 answered]"
)
mastery_of = click.option(
    "--mastery-of",
    metavar="STUDENT",
    help="From edition 2: whose mastery the report shows; '' for nobody's. "
    "[default: the student with the most answers]",
)
url = click.option(
    "--url", metavar="URL", help="A reader's HTTP address. The token is the setting http.token."
)
timestamp = click.option(
    "--timestamp",
    metavar="TIME",
    help="As of this time: ISO 8601, or milliseconds since 1970. "
    "[default: that of the course's last answer]",
)
timeout = click.option(
    "--timeout",
    type=click.FloatRange(0, min_open=True),
    default=30,
    show_default=True,
    metavar="SECONDS",
    help="How long to wait for the service.",
)
yes = click.option("--yes", "-y", is_flag=True, help="Do not ask first.")
consent = _together(
    click.option("--dry-run", is_flag=True, help="Say what would happen, and change nothing."), yes
)

kafka = _together(
    config,
    click.option(
        "--bootstrap-servers", metavar="HOST:PORT", help="Overrides kafka.bootstrap_servers."
    ),
)

reading = _together(
    click.option("--encoding", metavar="NAME", help="The text's code page, if it is misjudged."),
    click.option("--delimiter", metavar="CHAR", help="The character between fields, or 'tab'."),
    click.option("--decimal", metavar="CHAR", help="The decimal mark: '.' or ','."),
    _choice("--date-order", "dmy mdy", "How to read 01/02/2024."),
    click.option("--sheet", metavar="NAME", help="The sheet of a workbook."),
)

columns = _together(
    click.option("--response", metavar="COL", help="The column of answers. [default: correct]"),
    click.option(
        "--pass-mark", callback=_pass_mark, metavar="N", help="A score of N or more is right."
    ),
    click.option(
        "--where",
        multiple=True,
        callback=_where,
        metavar="COLUMN=A,B",
        help="Keep only the rows with one of these values. May be repeated.",
    ),
    click.option(
        "--keep-order", is_flag=True, help="Do not sort a log whose answers are out of time order."
    ),
    _list("--predictors", "Columns and history predictors to use; 'history' stands for all 18."),
    _list("--factors", "Columns of numbers that are codes, to be taken as factors."),
    click.option("--student", metavar="COL", help="[default: student_id]"),
    click.option("--problem", metavar="COL", help="[default: problem_id]"),
    click.option("--skill", metavar="COL", help="[default: skill_id]"),
    click.option("--time", metavar="COL", help="[default: timestamp]"),
    click.option("--event-id", metavar="COL", help="[default: event_id]"),
    click.option("--course-column", metavar="COL", help="[default: course_id]"),
    course,
    reading,
)

# Each is named after the field of `Options` that it sets, and is None unless given.
model = _together(
    _choice("--method", "shared per-model offline", "[default: shared]"),
    _choice("--model-prior", "uniform bernoulli beta-binomial", "[default: uniform]"),
    _prior("--inclusion", "[TERM=]Q", _numbers(1, named=None), "bernoulli: a term's prior chance."),
    _prior("--beta-binomial", "A,B", _numbers(2, named=False), "Its shapes. [default: 1,1]"),
    _list("--always", "Terms that every model holds."),
    _list("--interactions", "Products of two predictors, which enter only with both.", "A:B,C:D"),
    _count("--max-size", "The most terms that a model may hold."),
    _choice("--coefficient-prior", "weak none", "[default: weak]"),
    _prior("--log-f", "TERM=M", _numbers(1, named=True), "A log-F(M, M) prior on a coefficient."),
    _prior("--normal", "TERM=MEAN,SD", _numbers(2, named=True), "A normal prior on a coefficient."),
    click.option("--half-life", type=float, metavar="ROWS", help="Forget old rows at this rate."),
    _count("--sample-size", "shared: the rows kept whole. [default: 16384]"),
    _count("--first-batch", "per-model: the rows on which the pool is chosen. [default: 300]"),
    _count("--batch-size", "per-model: the rows in each later batch. [default: 1]"),
    _count("--pool-size", "per-model: the models kept. [default: 5000]"),
    _choice("--likelihood", "corrected plain", "per-model: the variant. [default: corrected]"),
    _count("--enumeration-limit", "Search stochastically past this many terms. [default: 22]"),
    _count("--draws", "Posterior draws. [default: 1000]"),
    click.option("--level", type=float, help="The probability within intervals. [default: 0.9]"),
    _count("--leading", "Leading models to report. [default: 10]"),
    _count("--seed", "[default: 0]"),
)  # fmt: skip


def overrides(given: dict[str, Any]) -> dict[str, Any]:
    """The settings that these flags set, by their dotted names."""
    names = {"bootstrap_servers": "kafka.bootstrap_servers", "edition": "edition"}
    return {name: given[flag] for flag, name in names.items() if given.get(flag) not in (None, "")}
