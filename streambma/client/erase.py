"""Ask the service to erase a student's history, and wait until it has."""

import secrets
from dataclasses import dataclass

from streambma.client.work import WorkTopic
from streambma.errors import BrokerError
from streambma.kafka.clients import Clients
from streambma.kafka.erasures import ErasuresTopic, UnusableTopicError
from streambma.kafka.topics import find_topic_ids
from streambma.wire.erasures import ID_HEADER, Entry, Erasure, Receipt, hash_student
from streambma.wire.work import WorkCodec, partition_of


@dataclass(frozen=True)
class Outcome:
    """In how many courses this erasure found the student, and in how many earlier ones had."""

    found: int | None = None  # None if the service did not say
    found_earlier: int = 0
    unrecorded: str | None = None  # why the erasures topic has no record of it


def erase_student(clients: Clients, student: str, course: str | None, timeout: float) -> Outcome:
    """The erasure goes through the work topic, so it has a fixed place among the answers."""
    work = WorkTopic(clients, timeout)
    # An unread answer would begin the history again.
    ends = work.await_earlier_events(so_far="nothing is erased yet")
    count = work.partitions
    partitions = [partition_of(course, count)] if course else list(range(count))
    erasures = ErasuresTopic(clients, find_topic_ids(clients, ends))
    try:
        erasure = _record(erasures, student, course or "", ends, work.name, work.ends())
    except UnusableTopicError as error:
        erasure = None
        unrecorded = str(error)
    codec = WorkCodec(clients.settings.chosen_predictors)
    (value,) = codec.encode(course or "", erasures=[student])
    headers = {ID_HEADER: erasure.id} if erasure else {}
    if not work.await_offsets(work.send([(number, value) for number in partitions], headers)):
        raise BrokerError(
            f"the erasure is queued, but the service has not done it within {timeout:g} s. It "
            "will when it runs and has caught up; repeat this command to confirm"
        )
    if erasure is None:
        return Outcome(unrecorded=unrecorded)
    return _outcome(erasures.read(erasures.name), erasure, student, partitions)


def _record(
    erasures: ErasuresTopic,
    student: str,
    course: str,
    ends: dict[str, list[int]],
    work_topic: str,
    work_ends: list[int],
) -> Erasure:
    """One entry for each topic of answers. The first stands for them all."""
    # Entries share a salt, so that the service needs one hash for each answer.
    salts = (one.salt for one in erasures.read(erasures.name) if isinstance(one, Erasure))
    salt = next(salts, secrets.token_hex(16))
    entries = [
        Erasure(
            id=secrets.token_hex(16),
            source=erasures.source(topic),
            salt=salt,
            student_hash=hash_student(student, salt),
            course=course,
            ends=ends[topic],
            work_topic=work_topic,
            work_ends=work_ends,
        )
        for topic in ends
    ]
    erasures.write(entries)
    return entries[0]


def _outcome(entries: list[Entry], erasure: Erasure, student: str, asked: list[int]) -> Outcome:
    receipts = [entry for entry in entries if isinstance(entry, Receipt)]
    own = {one.partition: one.courses for one in receipts if one.id == erasure.id}
    if own.keys() != set(asked):
        return Outcome()
    same_student = {one.id for one in entries if isinstance(one, Erasure) and one.is_of(student)}
    earlier = {
        course
        for receipt in receipts
        if receipt.id in same_student and receipt.id != erasure.id
        for course in receipt.courses
        if erasure.course in ("", course)
    }
    return Outcome(sum(map(len, own.values())), len(earlier))
