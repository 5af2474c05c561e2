"""The records of the erasures topic, and which answers they cover. None holds a student's id."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from hashlib import blake2b

from streambma.errors import StateError

FORMAT = 1
KEY_PREFIX = b"streambma/"
# On an erasure's work record: the id under which the service files its receipt.
ID_HEADER = "erasure"
# On a copy of another installation's erasure: its time, which is otherwise that of its record.
TIME_HEADER = "erased_at"


@dataclass(frozen=True)
class Source:
    """A responses topic. One that is made again has a new id, and its offsets start from 0."""

    name: str
    id: str  # empty where topics may not be described

    def is_current(self, topic_ids: Mapping[str, str]) -> bool:
        """Unless a topic of its name is known to have another id."""
        return not self.id or topic_ids.get(self.name, self.id) == self.id


@dataclass(frozen=True)
class Erasure:
    """It covers a student's answers in one topic below `ends`, an offset for each partition.

    `work_ends` says where the work topic ended just before the erasure was put there. `time` is
    in milliseconds. It travels beside the JSON, as an older release would skip an unknown field's
    whole entry.
    """

    id: str
    source: Source
    salt: str
    student_hash: str
    course: str  # empty for every course
    ends: list[int]
    work_topic: str
    work_ends: list[int]
    time: int = field(default=0, compare=False)

    @property
    def key(self) -> bytes:
        return KEY_PREFIX + self.id.encode()

    def is_of(self, student: str) -> bool:
        return hash_student(student, self.salt) == self.student_hash

    def covers(self, course: str, partition: int, offset: int) -> bool:
        return self.course in ("", course) and _is_below(self.ends, partition, offset)

    def follows(self, topic: str, partition: int, offset: int) -> bool:
        """Whether this work record is learnt before the erasure's own is applied."""
        return topic == self.work_topic and _is_below(self.work_ends, partition, offset)


@dataclass(frozen=True)
class Receipt:
    """The courses of one work partition in which an erasure found its student."""

    id: str
    source: Source
    partition: int
    courses: list[str]

    @property
    def key(self) -> bytes:
        return KEY_PREFIX + f"{self.id}/{self.partition}".encode()


Entry = Erasure | Receipt
_KINDS: dict[str, type[Entry]] = {"erasure": Erasure, "receipt": Receipt}


def hash_student(student: str, salt: str) -> str:
    return blake2b(student.encode(), digest_size=16, salt=bytes.fromhex(salt)).hexdigest()


def encode(entry: Entry) -> bytes:
    marks = {"format": FORMAT, "kind": type(entry).__name__.lower()}
    fields = {name: value for name, value in asdict(entry).items() if name != "time"}
    return json.dumps(marks | fields, separators=(",", ":")).encode()


def decode(value: bytes | None, is_wanted: Callable[[Source], bool]) -> Entry | None:
    """None for a record that is about another responses topic, or is not ours."""
    try:
        fields = json.loads(value or b"")
        fields["source"] = Source(**fields["source"])
        if not is_wanted(fields["source"]):
            return None
        if (version := fields.pop("format")) > FORMAT:
            raise StateError(
                f"an erasure has format {version}, and this release reads up to {FORMAT}: "
                "upgrade streambma"
            )
        return _KINDS[fields.pop("kind")](**fields)
    except (ValueError, TypeError, KeyError, RecursionError):
        return None


class ErasedAnswers:
    """Erasures share a salt where they can, so a look-up costs one hash however many there are."""

    def __init__(self, topic_ids: Mapping[str, str] | None = None) -> None:
        """`topic_ids` may grow, as topics appear."""
        self._topic_ids = {} if topic_ids is None else topic_ids
        self._by_salt: defaultdict[str, dict[str, dict[str, Erasure]]] = defaultdict(dict)
        self._ends: dict[int, int] = {}

    def add(self, entries: Iterable[Entry]) -> None:
        for entry in entries:
            if isinstance(entry, Erasure):
                self._by_salt[entry.salt].setdefault(entry.student_hash, {})[entry.id] = entry
                for partition, end in enumerate(entry.ends):
                    self._ends[partition] = max(end, self._ends.get(partition, 0))

    def __bool__(self) -> bool:
        return bool(self._ends)

    def end(self, partition: int) -> int:
        """No answer from this offset on is erased, in any topic."""
        return self._ends.get(partition, 0)

    def covering(
        self, course: str, student: str, source: Sequence[int], topic: str = ""
    ) -> list[Erasure]:
        """`source` begins with the answer's partition and offset. No topic means the only one."""
        partition, offset = source[:2]
        if offset >= self._ends.get(partition, 0):
            return []
        return [
            erasure
            for salt, by_hash in self._by_salt.items()
            for erasure in by_hash.get(hash_student(student, salt), {}).values()
            if erasure.covers(course, partition, offset)
            and topic in ("", erasure.source.name)
            and erasure.source.is_current(self._topic_ids)
        ]


class ErasedStudents:
    """When students were erased, whichever topics their answers had come from."""

    def __init__(self) -> None:
        self._by_salt: defaultdict[str, dict[str, dict[str, Erasure]]] = defaultdict(dict)

    def add(self, entries: Iterable[Entry]) -> None:
        for entry in entries:
            if isinstance(entry, Erasure):
                own = self._by_salt[entry.salt].setdefault(entry.student_hash, {})
                own.setdefault(entry.id, entry)

    def __bool__(self) -> bool:
        return bool(self._by_salt)

    def erasures_of(self, student: str) -> list[Erasure]:
        return [
            erasure
            for salt, by_hash in self._by_salt.items()
            for erasure in by_hash.get(hash_student(student, salt), {}).values()
        ]


def _is_below(ends: list[int], partition: int, offset: int) -> bool:
    return 0 <= partition < len(ends) and offset < ends[partition]
