"""The pages that a reader shows: its courses, a course's report, and one student."""

import math
from collections.abc import Sequence
from urllib.parse import quote, urlencode

from streambma.course.describe import READY
from streambma.course.predictors import Predictors
from streambma.report import wording
from streambma.report.data.problems import Chances, has_student_interval, row_of
from streambma.report.data.ranges import Ranges
from streambma.report.data.reading import Record, record_of
from streambma.report.html import stream_panels
from streambma.report.html.markup import Content, Html, join, name, panel, tag
from streambma.report.html.page import build_page, frame
from streambma.report.html.teacher_panels import mastery_panel
from streambma.students.student_model import Mastery


def courses_page(sizes: Sequence[tuple[str, int]], last: str | None, age: float) -> str:
    """`last` is the name that the next page follows, if there is one."""
    head = tag("tr", tag("th.name", "course"), tag("th", "answers learnt"))
    rows = [
        tag("tr", tag("th", _link(name(course), course=course), scope="row"), tag("td", f"{n:,}"))
        for course, n in sizes
    ]
    table = tag("table.rows", tag("thead", head), tag("tbody", rows))
    more = tag("p", _link("More courses", after=last)) if last else ""
    listed = table if rows else tag("p", "No course has an answer or a bank yet.")
    return frame(
        "Courses", "Choose one to see its report.", [tag("section", listed, more), _age(age)]
    )


def course_page(posterior: Record, ranges: Ranges, predictors: Predictors, age: float) -> str:
    record = record_of(posterior)
    navigation = _navigation(record["course_id"], "", has_students=bool(predictors.history))
    note = _age(age, " Its figures are renewed whenever the service publishes a posterior.")
    return build_page(
        record, predictors=predictors, ranges=ranges, navigation=join(navigation, note)
    )


def student_page(
    course: str,
    student: str,
    mastery: Record | None,
    ranking: Record | str,
    time: float,
    age: float,
) -> str:
    """In place of a ranking there may be the reason that there is none.

    The mastery and the ranking are as of `time`, which is NaN in a course without times.
    """
    known = mastery or (None if isinstance(ranking, str) else ranking)
    caption = join("Course ", name(course))
    if known and (answers := known["student_answers"]) is not None:
        new = "new to the course, or the name is mistyped"
        caption = join(caption, " · ", wording.counted(answers, "answer") if answers else new)
    if mastery is None:
        need = "It needs edition 2 or later. A migrating course gets the student model at takeover."
        skills = panel("mastery", "Mastery", need)
    else:
        rows = [Mastery(**one) for one in mastery["skills"]]
        skills = mastery_panel("Mastery", student, rows, time)
    body = [
        _navigation(course, student, has_students=True),
        _age(age),
        skills,
        _next_problems(ranking),
    ]
    return frame(f"Student {student}", caption, body)


def refusal_page(reason: str) -> str:
    body = tag("section", tag("p", f"{reason[:1].upper()}{reason[1:]}."), _link("All courses"))
    return frame("Nothing to show", "", body)


def _next_problems(ranking: Record | str) -> Html:
    title = "Next problems"
    if isinstance(ranking, str):
        return panel("problems", title, f"They cannot be ranked here: {ranking}.")
    if ranking["status"] != READY:
        return panel("problems", title, "The course has too few answers to rank problems.")
    if not ranking["problems"]:
        return panel("problems", title, "The course has no active problem to rank.")
    rows = [row_of(one, one["skill_id"], _fit(one)) for one in ranking["problems"]]
    wanted = f"{ranking['wanted_lower']:.0%} to {ranking['wanted_upper']:.0%}"
    caption = f"The chance of a right answer, on the problems that best fit a range of {wanted}."
    if note := ranking.get("note"):
        caption += f" Note: {note}."
    chances = Chances(caption, rows, any(map(has_student_interval, ranking["problems"])))
    return stream_panels.problems(chances, ranking["level"], title)


def _fit(problem: Record) -> str:
    chance = problem.get("chance_in_range")
    return "" if chance is None else f"in range: {chance:.0%} likely"


def _navigation(course: str, student: str, *, has_students: bool) -> Html:
    # Attributes are made printable, so the course is percent-encoded to come back whole.
    form = tag(
        "form",
        tag("input", type="hidden", name="quoted", value=quote(course, safe="")),
        tag("label", "Student ", tag("input", name="student", value=student, required="")),
        tag("button", "Show mastery and next problems"),
    )
    back = _link("The course's report", course=course) if student else ""
    return tag("nav", _link("All courses"), back, form if has_students else "")


def _age(seconds: float, more: str = "") -> Html:
    behind = wording.counted(max(math.ceil(seconds), 1), "second")
    return tag("p.caption", f"This page may be up to {behind} behind the service.{more}", id="age")


def _link(text: Content, **query: str) -> Html:
    return tag("a", text, href=f"?{urlencode(query)}")
