"""Give the answers and requests of a work record the supplied values that they lack."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from confluent_kafka import Message

from streambma.ingest.events.values import lacking
from streambma.students.bank import Bank
from streambma.students.events import Request
from streambma.wire.rejection import RejectedError
from streambma.wire.work import Work


class Refused(NamedTuple):
    """An event that lacks a value which neither the bank nor a fill gives."""

    event: Message
    error: RejectedError
    request: Request | None = None


def completed(work: Work, bank: Bank, refused: list[Refused]) -> Work:
    """The work with the bank's values or the fills. Events that still lack one go to `refused`."""
    if work.fills is None:
        return work
    requests = []
    for request, event in zip(work.requests, work.request_events, strict=True):
        candidates = bank.completed(request.candidates, work.supplied, work.fills)
        if error := lacking(candidates, work.supplied):
            refused.append(Refused(_required(event), error, request))
        else:
            requests.append(replace(request, candidates=candidates))
    attempts = bank.completed(work.attempts, work.supplied, work.fills)
    is_lacking = np.isnan(attempts.supplied).any(axis=1)
    for row in np.flatnonzero(is_lacking).tolist():
        if error := lacking(attempts.take(np.array([row])), work.supplied):
            refused.append(Refused(_required(work.answer_events[row]), error))
    whole = replace(work, attempts=attempts, requests=requests)
    return whole.take(np.flatnonzero(~is_lacking)) if is_lacking.any() else whole


def _required(event: Message | None) -> Message:
    if event is None:
        raise ValueError("the work record lacks a value, and the event that should have given it")
    return event
