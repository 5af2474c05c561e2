"""The routes."""

from urllib.parse import unquote

from streambma.reader.http import bodies
from streambma.reader.http.answers import Answers
from streambma.reader.http.openapi import description_of
from streambma.reader.http.replies import Reply, as_html, as_json
from streambma.reader.http.routing import Call, Route

_COURSE = "/v1/courses/{course}"


def routes_of(answers: Answers) -> list[Route]:
    async def rankings(call: Call) -> Reply:
        """Which problems suit a student now."""
        return as_json(await answers.ranking(call.ids["course"], call.json()))

    async def mastery(call: Call) -> Reply:
        """The student's chance on a usual problem of each skill."""
        timestamp = call.query(bodies.MasteryQuery).timestamp
        return as_json(answers.mastery(call.ids["course"], call.ids["student"], timestamp))

    async def posterior(call: Call) -> Reply:
        """The course's latest posterior."""
        return as_json(await answers.posterior(call.ids["course"]))

    async def courses(call: Call) -> Reply:
        """All the courses, with the answers that each has learnt."""
        sizes, last = await answers.courses(call.query(bodies.CoursesQuery))
        listed = [{"course_id": name, "n": n} for name, n in sizes]
        return as_json({"courses": listed, "next": last})

    async def page(call: Call) -> Reply:
        query = call.query(bodies.PageQuery)
        if not (course := query.course or unquote(query.quoted)):
            return as_html(await answers.courses_page(query.after))
        if query.student:
            return as_html(await answers.student_page(course, query.student))
        return as_html(await answers.course_page(course))

    async def openapi(call: Call) -> Reply:
        return as_json(description_of(routes))

    routes = [
        Route(
            "rankings",
            "POST",
            _COURSE + "/rankings",
            rankings,
            bodies.Ranking,
            body=bodies.RankingRequest,
        ),
        Route(
            "mastery",
            "GET",
            _COURSE + "/students/{student}/mastery",
            mastery,
            bodies.StudentMastery,
            query=bodies.MasteryQuery,
        ),
        Route("posterior", "GET", _COURSE + "/posterior", posterior, bodies.Posterior),
        Route("courses", "GET", "/v1/courses", courses, bodies.Courses, query=bodies.CoursesQuery),
        Route("page", "GET", "/", page),
        Route("openapi", "GET", "/openapi.json", openapi, reads_state=False),
    ]
    return routes
