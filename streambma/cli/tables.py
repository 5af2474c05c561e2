"""Posteriors and rankings as tables that a person can read."""

from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console, Group
from rich.table import Table
from rich.text import Text

from streambma.course.describe import READY, predicts
from streambma.report.data.problems import chance_of, has_student_interval
from streambma.report.data.ranges import step_of
from streambma.report.wording import counted
from streambma.text import printable

Record = dict[str, Any]
_MODELS_SHOWN = 5


def show_posterior(record: Record, scored: str) -> None:
    """`scored` says which answers the evaluation is of."""
    say(_heading(record), "bold")
    if record["status"] == READY:
        _show_models(record)
    else:
        say(_absence(record))
    if predicts(record) and (scores := _scores(record)):
        say(f"\nQuality on {record['evaluation']['n']:,} {scored}:\n  {scores}")


def _absence(record: Record) -> str:
    return (
        "It predicts, but has too few answers to weigh the models."
        if predicts(record)
        else "Not ready yet."
    )


def _show_models(record: Record) -> None:
    show_table("Inclusion probabilities", ("term", ">PIP", ""), _term_rows(record, 20))
    show_table("Leading models", (">", ">probability", ">BIC", "terms"), _model_rows(record))
    _show_best_model(record["models"][0], record["level"])
    if record["search_error"] is not None:
        error = record["search_error"]
        say(f"\nModels were searched stochastically: a PIP's standard error is up to {error:.3f}.")


def live_view(record: Record, terminal: Console) -> Group:
    """One screen of a course. No line wraps, and the least likely terms give way to the rest."""
    head = [_line(_heading(record), "bold")]
    if scores := _scores(record):
        recent = record["evaluation"]["recent_log_loss"]
        head.append(_line(scores if recent is None else f"{scores}, recent log loss {recent:.4f}"))
    notes = [_line(f"Warning: {warning}", "yellow") for warning in record["warnings"][:2]]
    if (unshown := len(record["warnings"]) - len(notes)) > 0:
        notes.append(_line(f"and {unshown} more: --json gives every warning", "yellow"))
    if record["status"] != READY:
        return Group(*head, _line(_absence(record)), *notes)

    models = _model_rows(record)[: _MODELS_SHOWN if terminal.height >= 30 else 3]
    room = max(terminal.height - len(head) - len(notes) - len(models) - 5, 2)
    terms = _term_rows(record, 20 if terminal.width >= 70 else 10)
    across = 2 if len(terms) > room and terminal.width >= 70 else 1
    if across == 2 and terminal.width < 110:
        terms = _term_rows(record, 8)
    if len(terms) > room * across:
        kept = room * across - 1
        terms = [*terms[:kept], (f"{len(terms) - kept} more, at most", terms[kept][1], "")]
    down = -(-len(terms) // across)
    grid = Table.grid(padding=(0, 1))
    bar_width = max(len(bar) for *_, bar in terms)
    for _ in range(across):
        longest = terminal.width // across - bar_width - 9
        grid.add_column(max_width=max(longest, 5), no_wrap=True)
        grid.add_column(justify="right")
        grid.add_column(style="cyan", min_width=bar_width + 1)
    for first in range(down):
        grid.add_row(*(_line(cell) for row in terms[first::down] for cell in row))
    return Group(
        *head,
        *notes,
        "",
        _line("Inclusion probabilities", "bold"),
        grid,
        "",
        _line("Leading models", "bold"),
        *(_line(f"{place}  {weight}  {held}") for place, weight, _, held in models),
    )


def show_ranking(record: Record) -> None:
    student = f" for {record['student_id']}" if record["student_id"] else ""
    if record["status"] != READY:
        say(f"Course {record['course_id']} is unknown, or has too few answers to rank problems.")
        return
    if not record["problems"]:
        say(f"Course {record['course_id']} has no active problem, or none of the skill asked for.")
        return
    wanted = f"{record['wanted_lower']:.0%} to {record['wanted_upper']:.0%}"
    basis = f"{record['n']:,} answers" if record["n"] else "the student model"
    title = f"Problems{student}, wanting {wanted} success (from {basis})"
    level = _percent(record["level"])
    problems = record["problems"]
    fields = {"problem": "problem_id", "title": "title", "skill": "skill_id"}
    if not any(one.get("title") for one in problems):
        del fields["title"]
    of_student = record.get("student_answers") is not None and all(
        map(has_student_interval, problems)
    )
    fit = (">in range", ">answers") if of_student else ("within range",)
    rows = (
        [*(one[field] or "" for field in fields.values()), *_chance_cells(one)] for one in problems
    )
    show_table(title, (*fields, ">chance", f">{level} interval", *fit), rows)
    if of_student:
        _say_basis(record["student_answers"])


def show_mastery(record: Record) -> None:
    show_table(
        f"The chance of {record['student_id']} on a usual problem of each skill",
        ("skill", ">chance", f">{_percent(record['level'])} interval", ">answers"),
        map(_mastery_cells, record["skills"]),
    )
    _say_basis(record["student_answers"])


def _mastery_cells(skill: Record) -> tuple[str, ...]:
    name = skill["skill_id"] or "the whole course"
    if not skill["answers"]:
        return name, "not tried", "", "0"
    interval = f"{skill['student_lower']:.3f} to {skill['student_upper']:.3f}"
    return name, f"{skill['mean']:.3f}", interval, f"{skill['answers']:,}"


def _say_basis(answers: int) -> None:
    if answers:
        say(f"The intervals are for this student's own chance, after {answers:,} of their answers.")
    else:
        say("This student is new to the course, or the name is mistyped.")


def _chance_cells(problem: Record) -> tuple[str, ...]:
    mean, lower, upper = chance_of(problem)
    cells = f"{mean:.3f}", f"{lower:.3f} to {upper:.3f}"
    if not has_student_interval(problem):
        return *cells, "yes" if problem["within_range"] else ""
    return *cells, f"{problem['chance_in_range']:.0%}", _count_or_new(problem["problem_answers"])


def _count_or_new(answers: int) -> str:
    return f"{answers:,}" if answers else "new"


def _heading(record: Record) -> str:
    kind = "settled" if record["settled"] else "quick"
    is_early = record["status"] != READY and predicts(record)
    state = "no posterior yet" if is_early else f"{kind} posterior"
    size = counted(record["n"], "answer")
    return f"Course {record['course_id']}: {size}, {state} ({record['method']})"


def _scores(record: Record) -> str:
    evaluation = record["evaluation"]
    scores = {"AUC": "auc", "log loss": "log_loss", "calibration error": "calibration_error"}
    return ", ".join(
        f"{name} {evaluation[key]:.4f}"
        for name, key in scores.items()
        if evaluation[key] is not None
    )


def _line(text: str, style: str = "") -> Text:
    return Text(printable(text), style, no_wrap=True, overflow="ellipsis")


def _term_rows(record: Record, bar_width: int) -> list[tuple[str, ...]]:
    bar = "#" if console().options.ascii_only else "█"
    return [
        (term, f"{pip:.3f}", bar * round(bar_width * pip))
        for term, pip in sorted(record["pips"].items(), key=lambda pair: -round(pair[1], 3))
    ]


def _model_rows(record: Record) -> list[tuple[str, ...]]:
    """Long models are shown by how they differ from the first."""
    rows: list[tuple[str, ...]] = []
    for place, model in enumerate(record["models"][:_MODELS_SHOWN], 1):
        best = record["models"][0]["terms"]
        terms = ", ".join(model["terms"]) or "(the intercept alone)"
        if place > 1 and len(best) > 4:
            changes = [f"+ {term}" for term in model["terms"] if term not in best]
            changes += [f"- {term}" for term in best if term not in model["terms"]]
            terms = f"model 1 {' '.join(changes)}"
        rows.append((str(place), f"{model['probability']:.3f}", f"{model['bic']:,.1f}", terms))
    return rows


def _show_best_model(model: Record, level: float) -> None:
    rows = (
        (
            beta["name"],
            f"{beta['median']:.3g}",
            f"{beta['lower']:.3g} to {beta['upper']:.3g}",
            _odds_ratio(beta),
        )
        for beta in model["coefficients"]
    )
    headers = ("column", ">log odds", f">{_percent(level)} interval", ">odds ratio")
    show_table("Within model 1, for each unit of a column", headers, rows)


def _odds_ratio(beta: Record) -> str:
    step = step_of(beta, {})
    return f"{step.odds_ratio(beta)['median']:.3g} {step.words}".rstrip()


def _percent(level: float) -> str:
    return f"{100 * level:g}%"


def show_table(title: str, headers: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """A header that begins with > is of a column of numbers."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for header in headers:
        numbers = header.startswith(">")
        table.add_column(
            header.lstrip(">"),
            justify="right" if numbers else "left",
            overflow="fold",
            no_wrap=numbers,
        )
    for row in rows:
        table.add_row(*map(printable, row))
    say(f"\n{title}", "bold")
    console().print(table)


def say(text: str, style: str | None = None) -> None:
    console().print("\n".join(map(printable, text.split("\n"))), style=style)


def console() -> Console:
    return Console(markup=False, emoji=False, highlight=False)
