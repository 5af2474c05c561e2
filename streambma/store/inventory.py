"""What a store holds, as plain data."""

import json
from typing import Any

from streambma.store import keys
from streambma.store.answer_log import AnswerLog
from streambma.store.manifest import Manifest
from streambma.store.metadata import ChangelogPosition, CourseSummary, read_lineage, read_summaries
from streambma.store.rocks import Store
from streambma.students.history import is_student_key, student_prefix


def inventory(store: Store) -> dict[str, Any]:
    manifest = None
    partitions = []
    courses = []
    for number in store.partitions():
        stored, work, position = store.read(
            number, [keys.MANIFEST, keys.WORK_OFFSET, keys.POSITION]
        )
        if stored is None:
            continue
        own = Manifest.decode(stored)
        manifest = json.loads(own.encode())
        partitions.append(
            {
                "partition": number,
                "work_offset": int(work or 0),
                "changelog_offset": ChangelogPosition.decode(position).offset if position else 0,
            }
        )
        for name, summary in read_summaries(store, number).items():
            key_prefix = keys.course_prefix(name, read_lineage(store, number, name, own).generation)
            courses.append(_course(store, number, key_prefix, summary))
    courses.sort(key=lambda course: (-course["n"], course["course_id"]))
    return {"manifest": manifest, "partitions": partitions, "courses": courses}


def _course(
    store: Store, partition: int, key_prefix: bytes, summary: CourseSummary
) -> dict[str, Any]:
    size = sum(len(value) for _, value in store.scan(partition, keys.CHECKPOINTS + key_prefix))
    logged = AnswerLog().load(store.scan(partition, keys.log_prefix(key_prefix)))
    names = {one for entry in logged for one in entry.answers.attempts.students} - {""}
    students = set(map(student_prefix, names))
    for key, value in store.scan(partition, keys.RECORDS + key_prefix):
        if is_student_key(key):
            students.add(key[: key.index(b"\xff") + 1])
        size += len(key) + len(value)
    return {
        "course_id": keys.course_at(key_prefix),
        "partition": partition,
        "n": summary.n,
        "settled": summary.settled_under is not None,
        "students": len(students),
        "bytes": size,
    }
