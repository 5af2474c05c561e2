"""The panels that answer a teacher's questions, in a teacher's words."""

import math
from collections.abc import Mapping, Sequence

from streambma.report import wording
from streambma.report.data.classroom import Classroom
from streambma.report.data.difficulty import Difficulty
from streambma.report.data.learning_curves import FEWEST_STUDENTS, MOST_TRIES, Try
from streambma.report.data.reading import Record
from streambma.report.data.shares import base_rate
from streambma.report.html.charts import UNIT, Axis, Chart, chance_row, chance_table
from streambma.report.html.markup import Html, folded, join, listed, name, panel, tag
from streambma.students.student_model import Mastery

# Rows past the first count are folded away, and those past the second are left out.
_SHOWN = 8
_LISTED = 48
_NAMED = 3
_FEW_SCORED = 200


def teacher_panels(
    record: Record, classroom: Classroom | None, scored: str, *, is_live: bool = False
) -> list[Html]:
    """`scored` says which answers the evaluation is of."""
    gain = tag("p", _gain(record["evaluation"], scored))
    if classroom is None:
        absent = "Skills, problems and mastery need students' histories, and none is at hand."
        if not record["n"]:
            absent = "The hardest problems and the learning curves need answers."
        elif is_live:
            absent = "The command streambma report adds the hardest problems, and learning curves."
        return [_summary(gain, tag("p.caption", absent))]
    basis = _basis(classroom.answers, record["n"], record["level"])
    hardest = [_hardest(*kind) for kind in _kinds(classroom)]
    return [
        _summary(tag("p.lead", _headlines(classroom)), gain, tag("p.caption", basis)),
        tag("div.pair", hardest),
        _curves(classroom),
        _mastery(classroom),
    ]


def _kinds(classroom: Classroom) -> list[tuple[str, Sequence[Difficulty], Mapping[str, str]]]:
    """The skills and the problems, each with their noun and their titles."""
    return [("skill", classroom.skills, {}), ("problem", classroom.problems, classroom.titles)]


def _summary(*body: Html) -> Html:
    return tag("section", tag("h2", "For the teacher"), body, id="teacher")


def _headlines(classroom: Classroom) -> list[Html]:
    """An item is named only if it is surely harder than the middle one."""
    sentences = []
    for noun, items, titles in _kinds(classroom):
        if len(items) < 2:
            continue
        middle = sorted(one.mean for one in items)[len(items) // 2]
        hard = [
            name(titles.get(one.name, one.name)) for one in items[:_NAMED] if one.upper < middle
        ]
        if hard:
            subject = f"The hardest {noun} is " if len(hard) == 1 else f"The hardest {noun}s are "
            sentences.append(join(subject, listed(hard), ". "))
        else:
            sentences.append(join(f"No {noun} stands out as hard so far. "))
    return sentences


def _gain(evaluation: Record, scored: str) -> Html:
    if not evaluation["n"]:
        return join("No prediction has been scored yet, so none can be set against the base rate.")
    share, base_loss = base_rate(evaluation)
    among = f"Of {evaluation['n']:,} {scored}"
    if not base_loss:
        return join(f"{among}, all were {'right' if share else 'wrong'}: nothing can beat that.")
    gain = 1 - evaluation["log_loss"] / base_loss
    return join(
        f"{among}, {share:.1%} were right. The predictions did ",
        tag("b", f"{abs(gain):.1%} {'better' if gain > 0 else 'worse'}"),
        f" than always guessing that base rate: their error (log loss) is "
        f"{evaluation['log_loss']:.3f}, against {base_loss:.3f}.",
        " So few answers say little." if evaluation["n"] < _FEW_SCORED else "",
    )


def _basis(answers: int, learnt: int, level: float) -> str:
    basis = f"all {learnt:,} of the course's answers"
    if answers < learnt:
        basis = (
            f"the latest {answers:,} of the course's {learnt:,} answers, so a student's first try "
            "is the first among those"
        )
    return (
        f"The four panels below rest on {basis}. An answer with several skills counts for each. "
        f"Bars and bands are {wording.level(level)} intervals."
    )


def _hardest(noun: str, items: Sequence[Difficulty], titles: Mapping[str, str]) -> Html:
    anchor = f"hardest-{noun}s"
    title = f"Hardest {noun}s"
    if not items:
        return panel(anchor, title, f"The answers name no {noun}.")
    rows = [
        chance_row(
            titles.get(one.name, one.name),
            f"{one.name}, " * (one.name in titles)
            + f"{wording.counted(one.answers, 'answer')}, {one.share_right:.0%} right",
            (one.lower, one.mean, one.upper),
        )
        for one in items[:_LISTED]
    ]
    order = f"Of {len(items):,} {noun}s, those most surely hard come first."
    return panel(
        anchor,
        title,
        "An average student's chance of a right answer, allowing for how strong the students who "
        f"answered were. {order if len(items) > 1 else f'There is only one {noun}.'}",
        _folded_table(rows, _SHOWN, noun),
    )


def _folded_table(rows: Sequence[Html], shown: int, noun: str, remark: str = "") -> Html:
    rest = rows[shown:]
    more = wording.counted(len(rest), f"more {noun}") + remark
    return join(chance_table(rows[:shown]), folded(more, chance_table(rest)) if rest else "")


def _curves(classroom: Classroom) -> Html:
    anchor = "curves"
    title = "Learning curves"
    if not (curve := classroom.curve):
        return panel(anchor, title, f"Fewer than {FEWEST_STUDENTS} students have tried twice.")
    first = curve[0]
    last = curve[-1]
    ticks = [n for n in range(1, last.number + 1) if last.number <= 10 or n == 1 or n % 5 == 0]
    chart = Chart(Axis(1, last.number, ticks, "{:g}".format), UNIT)
    on_skill = " on a skill" if classroom.skills else ""
    dots = [chart.dot(one.number, one.share_right, _note(one)) for one in curve]
    tiles = [_tile(chart, skill, own) for skill, own in classroom.skill_curves.items()]
    rest = tiles[_SHOWN:]
    by_skill = (
        tag("h3", "The hardest skills, on the same scales"),
        tag("div.tiles", tiles[:_SHOWN]),
        folded(wording.counted(len(rest), "more skill"), tag("div.tiles", rest)) if rest else "",
    )
    return panel(
        anchor,
        title,
        f"The share right on students' first try{on_skill}, their second, and so on: "
        f"{first.share_right:.0%} of {first.answers:,} first tries, and {last.share_right:.0%} of "
        f"{last.answers:,} at try {last.number}. Only students who keep going reach the later "
        "tries. If those who have mastered the work move on, the curve can fall though everyone "
        "learns; if those who struggle give up, it can rise though nobody does. Later problems "
        f"may also be harder. A curve ends at try {MOST_TRIES}, or before fewer than "
        f"{FEWEST_STUDENTS} students are left.",
        chart.draw(title, f"try{on_skill}", _band_and_line(chart, curve), dots),
        folded("The numbers", _curve_table(curve)),
        by_skill if tiles and len(classroom.skills) > 1 else "",
    )


def _note(one: Try) -> str:
    return f"try {one.number}: {one.share_right:.0%} of {one.answers:,}"


def _band_and_line(chart: Chart, curve: Sequence[Try]) -> Html:
    return join(
        chart.band([(one.number, one.lower, one.upper) for one in curve]),
        chart.line([(one.number, one.share_right) for one in curve]),
    )


def _tile(chart: Chart, skill: str, curve: Sequence[Try]) -> Html:
    ends = [_note(curve[0]), _note(curve[-1])]
    half = chart.segment("guide", (chart.x.low, 0.5), (chart.x.high, 0.5))
    return tag(
        "figure",
        tag("figcaption", name(skill), [(" ", tag("small", end)) for end in ends]),
        tag(
            "svg",
            chart.x_ticks(),
            half,
            _band_and_line(chart, curve),
            role="img",
            aria_label=", ".join(ends),
        ),
    )


def _curve_table(curve: Sequence[Try]) -> Html:
    head = [tag("th", text) for text in ("try", "right", "interval", "answers", "students")]
    rows = [
        tag(
            "tr",
            tag("th", str(one.number), scope="row"),
            tag("td", f"{one.share_right:.1%}"),
            tag("td", f"{one.lower:.0%} to {one.upper:.0%}"),
            tag("td", f"{one.answers:,}"),
            tag("td", f"{one.students:,}"),
        )
        for one in curve
    ]
    return tag("table.plain", tag("thead", tag("tr", head)), tag("tbody", rows))


def _mastery(classroom: Classroom) -> Html:
    title = "One student's mastery"
    if not classroom.student:
        return panel("mastery", title, "No student is shown. --mastery-of NAME chooses one.")
    hint = "--mastery-of NAME chooses the student."
    return mastery_panel(title, classroom.student, classroom.mastery, classroom.mastery_time, hint)


def _mastery_row(skill: Mastery) -> Html:
    """A skill that has never been tried gets no bar, which would pass for a finding."""
    label = skill.skill_id or "the whole course"
    if skill.answers:
        ends = (skill.student_lower, skill.mean, skill.student_upper)
        return chance_row(label, wording.counted(skill.answers, "answer"), ends)
    ends_text = f"{skill.student_lower:.0%} to {skill.student_upper:.0%}"
    guess = tag("td", tag("small", f"{skill.mean:.0%} "), tag("small", ends_text))
    heading = tag("th", name(label), scope="row")
    return tag("tr", heading, tag("td.drawn", "not tried yet"), guess)


def mastery_panel(
    title: str, student: str, mastery: Sequence[Mastery], time: float, hint: str = ""
) -> Html:
    """`time` is the one that the mastery is as of, or NaN in a course without times."""
    anchor = "mastery"
    skills = sorted(mastery, key=lambda one: (not one.answers, one.mean))
    if not skills:
        return panel(anchor, title, "The course has no skill yet.")
    rows = list(map(_mastery_row, skills))
    tried = sum(one.answers > 0 for one in skills)
    caption = (
        "The chance that student ",
        tag("b", name(student)),
        " is right on a usual problem",
        " of each skill, the weakest first. " if len(skills) > 1 else ". ",
        ""
        if math.isnan(time)
        else f"It is as of the course's last answer, at {wording.moment(time)}. ",
        "A long bar means that more answers are needed to tell. ",
        "A skill not tried yet is not mastered: its figure is a guess from other work. "
        * (tried < len(skills)),
        hint,
    )
    remark = ", not tried" if tried <= _SHOWN else ""
    table = _folded_table(rows, min(tried or _SHOWN, _SHOWN), "skill", remark)
    return panel(anchor, title, caption, table)
