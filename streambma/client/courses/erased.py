"""Keep erased students out of a restore."""

from collections import defaultdict
from dataclasses import replace

from streambma.errors import BrokerError
from streambma.kafka.clients import Clients
from streambma.kafka.erasures import ErasuresTopic, UnusableTopicError
from streambma.library.course_file import SavedCourse
from streambma.students.history import STUDENT
from streambma.wire.erasures import Entry, Erasure, Receipt, hash_student


def read_erasures(clients: Clients) -> list[Entry]:
    """All of this installation's, whichever topic of answers they were about."""
    topic = ErasuresTopic(clients, {}, of_any_source=True)
    try:
        return topic.read(topic.name)
    except UnusableTopicError as error:
        raise BrokerError(
            f"{error}, so it is not known who has been erased. docs/operating/security.md says "
            "what to create and to grant"
        ) from None


def applied_in(entries: list[Entry], partition: int) -> set[str]:
    """The ids of the erasures that a work partition has reached.

    One command records an entry for each topic of answers, and gets its receipts under the first.
    """
    done = {one.id for one in entries if isinstance(one, Receipt) and one.partition == partition}
    erasures = [one for one in entries if isinstance(one, Erasure)]
    commands = {_command_of(one) for one in erasures if one.id in done}
    return {one.id for one in erasures if _command_of(one) in commands}


def without_erased(saved: SavedCourse, name: str, entries: list[Entry]) -> tuple[SavedCourse, int]:
    """For the course of this name, and with the number of students who are left out.

    A history that began after an erasure stays, if the file says that the erasure came before it.
    """
    applied = set(saved.erasures) if name == saved.name else set()
    hashes = defaultdict(set)
    for one in entries:
        if (
            isinstance(one, Erasure)
            and one.course in ("", name, saved.name)
            and one.id not in applied
        ):
            hashes[one.salt].add(one.student_hash)
    records = saved.snapshot.records
    erased = {
        student
        for student in set(map(_student_of, records))
        for salt, known in hashes.items()
        if student is not None and hash_student(student, salt) in known
    }
    kept = {key: value for key, value in records.items() if _student_of(key) not in erased}
    return replace(saved, snapshot=replace(saved.snapshot, records=kept)), len(erased)


def _student_of(key: bytes) -> str | None:
    name = key[len(STUDENT) :].partition(b"\xff")[0]
    return name.decode(errors="replace") if key.startswith(STUDENT) else None


def _command_of(erasure: Erasure) -> tuple[object, ...]:
    return erasure.student_hash, erasure.course, erasure.work_topic, *erasure.work_ends
