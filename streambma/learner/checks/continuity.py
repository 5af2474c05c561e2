"""Refuse to go on from stored state where that would mix it up, or count answers twice."""

from streambma.errors import StateError
from streambma.kafka import admin
from streambma.kafka.clients import Clients, PartitionId
from streambma.kafka.group import Offsets, group_offsets
from streambma.kafka.manifests import latest_manifests
from streambma.kafka.topics import TopicLayout
from streambma.store.manifest import BEGIN_ANEW, Manifest

_RECOVER = "stop every member and run `streambma recover-offsets --execute`"


def require_continuity(clients: Clients, layout: TopicLayout, manifest: Manifest) -> list[Manifest]:
    """Check that any stored state can go on here, and return its manifests.

    Raises KafkaException if it cannot tell: no answer must never be taken for no state.
    """
    topics = clients.settings.topics
    changelog = topics.name("changelog")
    if not (stored := latest_manifests(clients, layout.partitions["changelog"])):
        return []
    for one in stored:
        manifest.following(one, changelog, migrate=clients.settings.state.migrate)
    consumed = layout.consumed(topics)
    # Whether offsets exist does not depend on open transactions, so do not wait for those.
    offsets = group_offsets(clients, layout.topic_ids, consumed, isolation_level="read_uncommitted")
    if all(offset is None for offset in offsets.values()):
        raise StateError(
            f"{changelog} holds state, but the group {clients.settings.group} has no offsets: they "
            "have expired, or kafka.group has changed. Reading from the start would count answers "
            f"twice. Change kafka.group back; or {_RECOVER}; or {BEGIN_ANEW}"
        )
    # A group that was left for another, and is taken up again, is behind the trimmed work topic.
    work = [partition for partition in consumed if partition.topic == topics.name("work")]
    for partition, start in admin.start_offsets(clients, work).items():
        if start > (offsets[partition] or 0) + 1:
            require_readable(clients, layout, partition)
    return stored


def require_readable(clients: Clients, layout: TopicLayout, partition: PartitionId) -> None:
    """Stop if the *group's* offset is outside the partition.

    A member's own may be merely stale, as when another took over while it was paused.
    Raises KafkaException if it cannot tell.
    """
    # Records are deleted after their offset is committed, and written before, hence this order.
    start = admin.start_offsets(clients, [partition])[partition]
    committed = group_offsets(clients, layout.topic_ids, [partition], "read_committed")[partition]
    end = admin.end_offsets(clients, [partition])[partition]
    if committed is None:
        committed = layout.starts.get(partition)
    settings = clients.settings
    is_work = partition.topic == settings.topics.name("work")
    if (committed is None and not is_work) or start <= (offset := committed or 0) <= end:
        return
    if offset > end:
        fault = f"the group's offset in {partition} is {offset}, past its end at {end}"
        way_on = f"Moving it by hand would lose or repeat answers, so {_RECOVER}"
    else:
        fault = f"unread records of {partition}, are gone (offsets {offset} to {start - 1})"
        way_on = (
            "To go on without them, stop every member and move the group's offset: "
            f"kafka-consumer-groups.sh --bootstrap-server {settings.kafka.bootstrap_servers} "
            f"--group {settings.group} --topic {partition.topic}:{partition.number} "
            "--reset-offsets --to-earliest --execute"
        )
    if is_work:
        way_on = (
            f"If they were processed under another kafka.group, {_RECOVER}. If that refuses, the "
            f"state cannot be continued, so {BEGIN_ANEW}"
        )
    raise StateError(f"{fault}. {way_on}")


def find_expired_markers(clients: Clients, layout: TopicLayout) -> dict[PartitionId, int]:
    """Look for expired markers in all work partitions, before any member routes there."""
    topic = clients.settings.topics.name("work")
    work = [PartitionId(topic, number) for number in range(layout.partitions["work"])]
    starts = {one: start for one, start in admin.start_offsets(clients, work).items() if start}
    committed = (
        group_offsets(clients, layout.topic_ids, [*starts], "read_uncommitted") if starts else {}
    )
    return past_expired_markers(clients, committed, starts)


def past_expired_markers(
    clients: Clients, committed: Offsets, starts: dict[PartitionId, int]
) -> dict[PartitionId, int]:
    """Where to start the work partitions of which retention has left nothing, and missed nothing.

    If a partition is empty and lacks just one unprocessed offset, that was its last record: the
    marker that ended the last transaction.
    """
    one_short = [one for one, start in starts.items() if start - 1 == committed[one]]
    ends = admin.end_offsets(clients, one_short)
    return {partition: end for partition, end in ends.items() if end == starts[partition]}
