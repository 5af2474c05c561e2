"""The second step: decode and check input events, and regroup them by course."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from confluent_kafka import Message

from streambma.inference.arrays import Flags, Ints
from streambma.ingest.events.extraction import too_large
from streambma.ingest.events.mapping import ResponseReader
from streambma.ingest.events.requests import RequestReader
from streambma.learner.changes.erased_students import without_resent
from streambma.learner.changes.erasures import KnownErasures
from streambma.learner.pipeline.resent import with_originals
from streambma.learner.state.pending import PendingBatch
from streambma.settings.sections import Settings
from streambma.students.events import Request
from streambma.wire.answers import Answers
from streambma.wire.avro.framing import Decoder
from streambma.wire.avro.registry import Registry
from streambma.wire.avro.schemas import own_schemas
from streambma.wire.erasures import ErasedAnswers
from streambma.wire.incomplete import Wrapper, carried_bytes
from streambma.wire.outputs import OutputEncoder
from streambma.wire.rejection import Reason, RejectedError
from streambma.wire.sources import NumberedTopics, Parts
from streambma.wire.work import MAX_RECORD_BYTES, Packed, WorkCodec, partition_of

# In each edition, a reply takes this many bytes for each candidate, besides its identifiers.
_REPLY_BYTES = {1: 32, 2: 72, 3: 72}
# An event that waits for the bank travels whole, beside what was read from it.
_MOST_CARRIED_BYTES = MAX_RECORD_BYTES // 2


class Router:
    def __init__(
        self,
        settings: Settings,
        registry: Registry | None,
        encoder: OutputEncoder,
        partitions: int,
        erasures: KnownErasures | None = None,
    ) -> None:
        self._erasures = erasures or KnownErasures()
        self._encoder = encoder
        self._work_partitions = partitions
        self._responses = ResponseReader(settings, registry)
        self._request_decoder = Decoder(own_schemas("requests"), registry)
        self._requests = RequestReader(settings)
        self._topics = settings.topics
        self._requests_topic = settings.topics.name("requests")
        self._codec = WorkCodec(settings.chosen_predictors)
        self._limits = settings.limits
        self._supplied = settings.chosen_predictors.supplied
        self._fills = settings.predictors.fills()
        self._leaves_unknown = settings.chosen_edition.has_bank and bool(self._supplied)
        self._reply_bytes = _REPLY_BYTES[settings.edition]

    def route(self, messages: Sequence[Message], pending: PendingBatch) -> None:
        responses = [message for message in messages if message.topic() != self._requests_topic]
        requests: defaultdict[str, list[Request]] = defaultdict(list)
        wrapper = Wrapper(self._supplied, self._fills) if self._leaves_unknown else None
        if len(responses) < len(messages):
            responses = []
            for message in with_originals(messages, self._topics, pending):
                if message.topic() != self._requests_topic:
                    responses.append(message)
                    continue
                try:
                    course, request = self._request(message, wrapper, pending)
                    requests[course].append(request)
                except RejectedError as error:
                    pending.reject(message, error)
        erased = self._erasures.current()
        packed, rows = (
            self._by_course(responses, erased, wrapper, pending) if responses else (None, {})
        )
        for course in rows | requests:
            partition = partition_of(course, self._work_partitions)
            parts = rows.get(course, [(range(0), "")])
            for count, (span, header) in enumerate(parts, 1):
                asked = requests.get(course, ()) if count == len(parts) else ()
                for value in self._codec.encode(course, packed, span, asked, wrapper=wrapper):
                    pending.add_work(partition, course, value, header)

    def _by_course(
        self,
        messages: list[Message],
        erased: ErasedAnswers,
        wrapper: Wrapper | None,
        pending: PendingBatch,
    ) -> tuple[Packed, dict[str, Parts]]:
        """The answers, in their order within each course, and each course's rows."""
        answers, skipped, refused, _ = self._responses.read(messages)
        pending.events["skipped"] += sum(map(len, skipped.values()))
        for row in sorted(refused):
            pending.reject(messages[row], refused[row])
        origins = _origins(messages)
        if erased and (is_erased := _are_erased(answers, messages, origins, erased)).any():
            pending.events["erased"] += int(is_erased.sum())
            answers = answers.take(np.flatnonzero(~is_erased))
        if self._erasures.students:
            answers = without_resent(answers, self._erasures.students, pending)
        if wrapper:
            answers = _small_enough(answers, messages, wrapper, pending)
        if len(answers.course_names) > 1:
            # numpy sorts small integers by their digits, which is quicker.
            courses = answers.courses.astype(np.min_scalar_type(len(answers.course_names)))
            answers = answers.take(np.argsort(courses, kind="stable"))
        if wrapper:
            wrapper.note_answers(answers.supplied, [messages[row] for row in answers.rows.tolist()])
        ends = np.bincount(answers.courses).cumsum().tolist()
        spans = zip(answers.course_names, map(range, [0, *ends], ends), strict=False)
        topics = NumberedTopics(messages, answers.rows, self._topics)
        rows = {course: topics.parts(span) for course, span in spans if span}
        return Packed(answers, topics.mark(origins[answers.rows])), rows

    def _request(
        self, message: Message, wrapper: Wrapper | None, pending: PendingBatch
    ) -> tuple[str, Request]:
        if len(message) > self._limits.message_bytes:
            raise too_large(len(message), self._limits.message_bytes)
        record = self._request_decoder.decode(message.value())[1]
        try:
            course, request = self._requests.request(record)
            is_carried = wrapper and wrapper.may_be_refused(request.candidates.supplied).any()
            _require_room(request, self._reply_bytes, carried_bytes(message) if is_carried else 0)
            if wrapper and is_carried:
                wrapper.note_request(request, message)
        except RejectedError as error:
            pending.rankings += self._encoder.refusal(*self._requests.echo(record), error)
            raise
        return course, request


def _origins(messages: list[Message]) -> Ints:
    partitions = [message.partition() for message in messages]
    offsets = [message.offset() for message in messages]
    times = [message.timestamp()[1] for message in messages]
    return np.array([partitions, offsets, times], np.int64).T


def _are_erased(
    answers: Answers, messages: list[Message], origins: Ints, erased: ErasedAnswers
) -> Flags:
    origins = origins[answers.rows]
    partitions, codes = np.unique(origins[:, 0], return_inverse=True)
    ends = np.array([erased.end(partition) for partition in partitions.tolist()], np.int64)
    are_erased: Flags = origins[:, 1] < ends[codes]
    for at in np.flatnonzero(are_erased).tolist():
        course = answers.course_names[answers.courses[at]]
        student = answers.students.at(at).decode()
        topic = str(messages[answers.rows[at]].topic())
        are_erased[at] = bool(erased.covering(course, student, origins[at].tolist(), topic))
    return are_erased


def _small_enough(
    answers: Answers, messages: list[Message], wrapper: Wrapper, pending: PendingBatch
) -> Answers:
    """Refuse the answers that would need the bank, but whose events cannot travel to it."""
    waiting = np.flatnonzero(wrapper.may_be_refused(answers.supplied)).tolist()
    large = [
        at for at in waiting if carried_bytes(messages[answers.rows[at]]) > _MOST_CARRIED_BYTES
    ]
    detail = (
        "a supplied predictor is missing, and an event of more than "
        f"{_MOST_CARRIED_BYTES:,} bytes takes the bank's value only if there is also a fill"
    )
    for at in large:
        pending.reject(messages[answers.rows[at]], RejectedError(Reason.MISSING_FIELD, detail))
    return answers.take(np.delete(np.arange(len(answers)), large)) if large else answers


def _require_room(request: Request, reply_bytes: int, event_bytes: int) -> None:
    """Refuse a request that would not fit in one work record, as it cannot be split."""
    candidates = request.candidates
    names = sum(len(name.encode()) for name in (*candidates.problems, *candidates.skills))
    size = names + candidates.supplied.nbytes + max(reply_bytes * len(candidates), event_bytes)
    if size > MAX_RECORD_BYTES:
        raise RejectedError(Reason.TOO_LARGE, "the request would not fit in a record: split it")
