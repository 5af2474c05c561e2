"""`streambma rank`."""

import re
from pathlib import Path
from typing import Any

import click

from streambma.cli import flags
from streambma.cli.terminal import print_json, warn


@click.command()
@click.argument("problems", nargs=-1)
@click.option("--student", metavar="ID", help="The student to choose for.")
@click.option("--course", metavar="NAME", help="[default: default]")
@click.option(
    "--skill",
    metavar="ID",
    help="The problems' skill, where the bank gives none. "
    "[default: that of each one's first answer]",
)
@click.option(
    "--candidates",
    type=flags.FILE,
    metavar="FILE",
    help="A table of candidates: problem_id, and optionally skill_id and predictors.",
)
@click.option(
    "--wanted",
    type=click.FloatRange(0, 1),
    nargs=2,
    default=(0.6, 0.8),
    show_default=True,
    metavar="LOW HIGH",
    help="The wanted chance of success.",
)
@click.option("--limit", type=click.IntRange(1), metavar="N", help="Show only the best N.")
@flags.timestamp
@flags.url
@flags.timeout
@flags.as_json
@flags.kafka
@flags.reading
def rank(problems: tuple[str, ...], candidates: Path | None, as_json: bool, **given: Any) -> None:
    """Ask the running service which of some problems suit a student.

    A student or problem that the course has not seen counts as a new one. From edition 2 on it
    shows how many answers stand behind each, and ends with an error if the course is unknown.

    With --url it asks over HTTP, and otherwise through the topics. Without candidates it asks over
    HTTP for the best of all the course's problems, or of those of --skill.

    \b
    Example: streambma rank --student 1898 16080 609 1060
    """
    from streambma.cli import arguments
    from streambma.cli.tables import show_ranking
    from streambma.client.ranking import ask_ranking, warnings_about
    from streambma.ingest.tables.topic_records import candidate_records
    from streambma.kafka.clients import Clients
    from streambma.students.events import DEFAULT_COURSE

    settings = arguments.settings_from(given)
    listed = [{"problem_id": problem, "skill_id": given["skill"]} for problem in problems]
    if candidates:
        table = arguments.table_from(candidates, given)
        listed += candidate_records(table, settings.chosen_predictors, given["skill"])
        warn(table.notes)
    is_over_http = given["url"] or (not listed and settings.http.port)
    if not listed and (candidates or not is_over_http):
        raise click.UsageError(
            "name the candidate problems, or give --candidates FILE. With --url, the service can "
            "rank all that it knows"
        )
    request = {
        "course_id": given["course"],
        "student_id": given["student"],
        "candidates": listed,
        "wanted_lower": given["wanted"][0],
        "wanted_upper": given["wanted"][1],
    }
    if given["timestamp"] is not None:
        request["timestamp"] = _milliseconds(given["timestamp"])
    if is_over_http:
        from streambma.client.http import HttpClient

        request |= {} if listed else {"candidates": None, "skill_id": given["skill"]}
        client = HttpClient(settings.http, given["url"], given["timeout"])
        reply = client.ranking(
            given["course"] or DEFAULT_COURSE, request | {"limit": given["limit"]}
        )
        warn([reply["note"]] if reply.get("note") else [])
    else:
        clients = Clients(settings)
        reply = ask_ranking(clients, request, given["timeout"])
        reply["problems"] = reply["problems"][: given["limit"]]
        warn(warnings_about(clients, reply))
    (print_json if as_json else show_ranking)(reply)


def _milliseconds(text: str) -> int:
    """Read a time as a reader reads one in a query, since the topic takes only a number."""
    from streambma.ingest.events.values import instant
    from streambma.wire.rejection import RejectedError

    try:
        return instant(int(text) if re.fullmatch(r"-?[0-9]{1,19}", text) else text, "--timestamp")
    except RejectedError as error:
        raise click.UsageError(str(error)) from None
