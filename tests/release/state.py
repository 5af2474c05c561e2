"""Start a service on the state that a release left behind, and see how it goes on."""

import json
import tarfile

from confluent_kafka import Consumer, TopicPartition
from confluent_kafka.admin import NewTopic

from tests.release import calls, service
from tests.release.command_line import run, run_json

# The settings of each state of 0.2.0, by its folder. The second was begun in edition 1.
STATES = {
    "format-2": service.THINNED | {"edition": 2},
    "format-3": service.THINNED | {"edition": 2, "predictors.history": ["ability", "ease"]},
}
# The rows of courses.csv.gz from STORED_ROWS to here wait in the work topic.
QUEUED_ROWS = 1_000
ERASED = "s5"
# It stands for the topics' prefix in the entries of the erasures topic.
PREFIX = b"PREFIX"


def observe_continued_service(release, rig):
    """Start from the changelog that 0.1.0 wrote, and learn the rest of the answers."""
    _load_topics(rig, release.messages("changelog"))
    running = service.start(rig, service.THINNED)
    results = service.learn(release, rig, service.STORED_ROWS, None)
    running.stop()
    assert rig.raw("dead_letters") == []
    return results


def observe_stored_service(release, rig, name, *, with_folder):
    """Start from a state of 0.2.0 and its queued work, restore its snapshot, and learn the rest.

    Returns the results, and how many changelog records the service had to read at its start.
    """
    erasures = [
        one | {"value": one["value"].replace(PREFIX, rig.prefix.encode())}
        for one in release.messages(f"{name}/erasures")
    ]
    work = release.messages(f"{name}/work")
    _load_topics(rig, release.messages(f"{name}/changelog"), work, erasures)
    results = {}
    if with_folder:
        unpack_folder(release, name, rig.state())
    server = calls.Server(rig)
    settings = STATES[name] | server.settings
    config = ("--config", rig.config(settings=settings))
    results["listed before the start"] = run_json("course", "list", *config)
    running = service.start(rig, settings)
    restored = running.metric("streambma_restored_records_total")
    run("course", "restore", "copy", release.folder / name / "snapshot.npz", *config)

    # These lie at offsets that the erasure covers, so the erased student's are left out.
    rows = service.answers(release)[QUEUED_ROWS:]
    assert any(row["student_id"] == ERASED for row in rows)
    copies = [row | {"course_id": "copy"} for row in rows if row["course_id"] == "algebra"]
    rig.send("responses", [*rows, *copies], key=lambda row: "algebra")
    results |= results_of_sent_answers(rig, config)
    server.await_results(results["posteriors"], results["ranking"].values())
    results["over HTTP"] = {
        course: {
            "ranking": server.reply(f"/v1/courses/{course}/rankings", {"student_id": "s3"}),
            "erased": server.reply(f"/v1/courses/{course}/rankings", {"student_id": ERASED})[
                "student_answers"
            ],
        }
        for course in results["posteriors"]
    }
    running.stop()
    assert rig.raw("dead_letters") == []
    return results, restored


def results_of_sent_answers(rig, config):
    """What the service has published, once it has learnt all that was sent."""
    _await_committed(rig, "responses")
    _await_committed(rig, "work")
    listed = run_json("course", "list", *config)
    sizes = {one["course_id"]: one["n"] for one in listed["courses"]}
    posteriors = {course: one for course, one in rig.settled(sizes).items() if course in sizes}
    for course in sizes:
        rig.reply_to(service.REQUEST | {"request_id": f"last of {course}", "course_id": course})
    rankings = {one["request_id"]: one for one in rig.reader("rankings").to_end()}
    return service.published(rig, posteriors) | {
        "listed": listed,
        "ranking": {course: rankings.pop(f"last of {course}") for course in sizes},
        "queued": {"ranking": rankings},
    }


def unpack_folder(release, name, directory):
    with tarfile.open(release.folder / name / "folder.tar.xz") as archive:
        for member in archive:
            path = directory / member.name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(archive.extractfile(member).read())


def inspect_folder(release, name, directory):
    """What `streambma state --json` says of the state folder, but for sizes in bytes."""
    unpack_folder(release, name, directory)
    held = run_json("state", directory)
    for course in held["courses"]:
        del course["bytes"]
    return held


def work_offsets(changelog):
    """The offset of the next work record, in each partition that has had any."""
    return {
        one["partition"]: json.loads(one["value"]) for one in changelog if one["key"] == b"!work"
    }


def _await_committed(rig, role):
    """Wait until the service's group has committed every record that the topic holds now."""
    last = {message.partition(): message.offset() for message in rig.raw(role)}
    places = [TopicPartition(rig.topic(role), partition) for partition in last]
    consumer = _consumer(rig)
    try:
        rig.until(
            lambda: all(one.offset > last[one.partition] for one in consumer.committed(places, 30)),
            f"the {role} topic to be read",
        )
    finally:
        consumer.close()


def _consumer(rig):
    return Consumer({"bootstrap.servers": rig.broker, "group.id": rig.prefix})


def _load_topics(rig, changelog, work=(), erasures=()):
    compact = {"cleanup.policy": "compact"}
    topics = [
        NewTopic(rig.topic("changelog"), service.PARTITIONS, config=compact),
        NewTopic(rig.topic("work"), service.PARTITIONS, config={"retention.ms": "-1"}),
        *([NewTopic(rig.topic("erasures"), 1, config=compact)] if erasures else []),
    ]
    for created in rig.admin.create_topics(topics).values():
        created.result()
    offsets = work_offsets(changelog)
    # These stand for the work that the state has taken in, which must not be read again.
    done = [
        {"partition": n, "value": b"done"} for n, count in offsets.items() for _ in range(count)
    ]
    for role, records in (
        ("changelog", changelog),
        ("work", [*done, *work]),
        ("erasures", erasures),
    ):
        for record in records:
            rig.producer.produce(rig.topic(role), **record)
    assert rig.producer.flush(60) == 0
    consumer = _consumer(rig)
    places = [TopicPartition(rig.topic("work"), *place) for place in offsets.items()]
    consumer.commit(offsets=places, asynchronous=False)
    consumer.close()
