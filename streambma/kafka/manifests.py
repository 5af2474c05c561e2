"""Find the latest manifest in each partition of the changelog, without reading it all."""

import sys
from collections import Counter

from streambma.kafka.admin import end_offsets
from streambma.kafka.clients import Clients, PartitionId
from streambma.kafka.reader import scan
from streambma.store import keys
from streambma.store.manifest import MANIFEST_EVERY, Manifest


def latest_manifests(clients: Clients, partitions: int) -> list[Manifest]:
    """One is near its partition's end, or else it has never changed and is the first record.

    Raises KafkaException if it cannot tell.
    """
    topic = clients.settings.topics.name("changelog")
    places = [PartitionId(topic, number) for number in range(partitions)]
    ends = clients.with_retries(lambda: end_offsets(clients, places, stable=True))
    open_ends = {place.number: end for place, end in ends.items() if end}
    found: dict[int, bytes] = {}

    def look(starts: dict[int, int], each: int) -> Counter[int]:
        seen: Counter[int] = Counter()
        for message in scan(clients, topic, starts, each) if starts else ():
            seen[number := message.partition() or 0] += 1
            if message.key() == keys.MANIFEST:
                found[number] = message.value() or b""
        return seen

    unchanged = {}
    length = 2 * MANIFEST_EVERY
    while open_ends:  # markers, aborted records and compaction take up offsets too
        starts = {number: max(end - length, 0) for number, end in open_ends.items()}
        seen = look(starts, sys.maxsize)
        for number, start in starts.items():
            if number in found or not start or seen[number] > MANIFEST_EVERY:
                del open_ends[number]
                if start and number not in found:
                    unchanged[number] = 0
        length *= 4
    look(unchanged, 1)
    return [Manifest.decode(found[number]) for number in sorted(found)]
