"""Take a course's snapshot."""

from contextlib import suppress
from dataclasses import replace

from streambma.client.courses.erased import applied_in, read_erasures
from streambma.client.courses.stored import StoredCourses
from streambma.client.work import BehindError, WorkTopic
from streambma.errors import BrokerError
from streambma.kafka.clients import Clients
from streambma.library.course_file import SavedCourse
from streambma.wire.work import partition_of


def take_snapshot(clients: Clients, name: str, timeout: float) -> tuple[SavedCourse, bool]:
    """Also gives whether it holds every answer that was sent before. The service may be stopped."""
    courses = StoredCourses(clients)
    work = WorkTopic(clients, timeout)
    number = partition_of(name, work.partitions)
    applied: set[str] = set()
    with suppress(BrokerError):  # a restore then takes none of them to have been applied
        applied = applied_in(read_erasures(clients), number)
    is_current = False
    with suppress(BehindError):
        work.await_earlier_events(so_far="")
        is_current = work.await_offsets({number: work.ends()[number]})
    # A receipt precedes its commit, so only a service that has caught up has surely applied them.
    erasures = sorted(applied) if is_current else []
    return replace(courses.save(name), erasures=erasures), is_current
