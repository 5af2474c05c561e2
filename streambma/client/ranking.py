"""Send one ranking request, and wait for its reply."""

import time
import uuid
from contextlib import closing
from typing import Any

from streambma.client.follow import PosteriorFollower
from streambma.client.producer import InputProducer
from streambma.course import loose_terms
from streambma.errors import BrokerError, InputError, StreamBMAError
from streambma.kafka.clients import Clients
from streambma.kafka.reader import TopicReader, headers_of


def ask_ranking(clients: Clients, request: dict[str, Any], timeout: float) -> dict[str, Any]:
    """`request` is a RankingRequest without its id."""
    request_id = uuid.uuid4().hex
    with (
        closing(TopicReader(clients, "rankings", from_start=False)) as replies,
        closing(TopicReader(clients, "dead_letters", from_start=False)) as refusals,
    ):
        producer = InputProducer(clients, "requests")
        producer.send(request_id, request | {"request_id": request_id})
        producer.flush()
        deadline = time.monotonic() + timeout
        while time.monotonic() < deadline:
            for message in replies.messages(0.05):
                if message.key() == request_id.encode():
                    reply = replies.decode(message)
                    if reply.get("error"):
                        raise InputError(f"the service refused the request: {reply['error']}")
                    return reply
            for message in refusals.messages(0):
                if message.key() == request_id.encode():
                    raise InputError(
                        f"the service refused the request: {headers_of(message)['detail']}"
                    )
    raise BrokerError(
        f"no reply on {replies.topic} within {timeout:g} s: is `streambma run` running with the "
        "same topics, and has it caught up? --timeout waits longer, and "
        "`streambma dead-letters list` shows a course that fails"
    )


def warnings_about(clients: Clients, ranking: dict[str, Any]) -> list[str]:
    """Why a ranking's intervals are wide. The topic's reply has no note, so the posterior tells."""
    if not loose_terms.has_wide_interval(ranking["problems"]):
        return []
    try:
        with closing(PosteriorFollower(clients, ranking["course_id"])) as follower:
            posterior = follower.catch_up()
    except StreamBMAError:  # the right to read rankings need not cover the posteriors
        return []
    return [one for one in posterior["warnings"] if loose_terms.SETTING in one] if posterior else []
