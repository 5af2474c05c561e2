"""How far the stored state has come, by the changelog."""

from dataclasses import dataclass

from streambma.client.recover.topics import Spans, read_all
from streambma.errors import StateError
from streambma.kafka.clients import Clients
from streambma.kafka.topics import describe_layout
from streambma.store import keys
from streambma.store.manifest import BEGIN_ANEW, Manifest
from streambma.store.metadata import CourseSummary
from streambma.wire.work import partition_of


@dataclass(frozen=True)
class Progress:
    work_offsets: dict[int, int]
    learnt: dict[str, int]  # each course's answers
    replaced_at: dict[int, int]  # by partition: when a course's N last went back, in milliseconds

    def counts(self, course: str, time: int) -> bool:
        """Whether a prediction of this time is sure to be of the course's present state."""
        return time > self.replaced_at.get(partition_of(course, len(self.work_offsets)), -2)


def read_progress(clients: Clients, spans: dict[str, Spans]) -> Progress:
    """Raises StateError if the service could not go on from this state."""
    settings = clients.settings
    changelog = settings.topics.name("changelog")
    layout = describe_layout(clients, {role: len(found) for role, found in spans.items()})
    manifest = Manifest.of(layout.identity, settings.specification)
    progress = Progress(dict.fromkeys(spans["work"], 0), {}, {})
    stored = {}
    for message in read_all(clients, "changelog"):
        key = message.key() or b""
        if key == keys.REPLACED:
            progress.replaced_at[message.partition() or 0] = message.timestamp()[1]
        elif (value := message.value()) is None:
            if key.startswith(keys.SUMMARY):
                progress.learnt.pop(key[1:].decode(), None)
        elif key == keys.MANIFEST:
            stored[message.partition()] = value
        elif key == keys.WORK_OFFSET:
            progress.work_offsets[message.partition() or 0] = int(value)
        elif key.startswith((keys.SUMMARY, keys.LEARNT)):  # whichever came last is current
            is_summary = key.startswith(keys.SUMMARY)
            n = CourseSummary.decode(value).n if is_summary else int(value)
            progress.learnt[key[1:].decode()] = n
    for value in stored.values():
        manifest.following(Manifest.decode(value), changelog, migrate=settings.state.migrate)
    return progress


def require_whole(clients: Clients, progress: Progress, predicted: dict[str, int]) -> None:
    """`predicted` has the highest sequence among each course's predictions."""
    name = clients.settings.topics.name
    for course, count in predicted.items():
        if count > (learnt := progress.learnt.get(course, 0)):
            raise StateError(
                f"{name('predictions')} shows {count:,} answers of the course {course!r}, but the "
                f"state in {name('changelog')} has learnt {learnt:,}: it has lost records, or "
                f"those predictions are another installation's. Restore the topic, or {BEGIN_ANEW}"
            )
