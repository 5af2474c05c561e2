"""The window of editions 1 and 2: the hashed event ids of a course's latest answers."""

from collections.abc import Iterable, Sequence
from hashlib import blake2b
from itertools import accumulate

import numpy as np

from streambma.inference.arrays import Flags, Ints
from streambma.inference.kernels.jit import ordered
from streambma.students.records import Records, RecordView, UnreadableRecordError

# An id is remembered until its course has learnt this many further answers.
WINDOW = 100_000
# Ids are hashed into 2^14 buckets, each a record of (hash, answer number) pairs. A record drops
# its old entries whenever it is written, so the space is bounded and nothing has to be swept.
_ENTRY_BYTES = 16
HASH_BYTES = 8
_DIGEST = np.dtype([("hash", "<i8"), ("bucket", "<u2")])
_BUCKETS = 1 << 14
_KEYS = [b"e" + bucket.to_bytes(2, "little") for bucket in range(_BUCKETS)]
_NO_ID = -1


def digests_of(event_ids: Iterable[str]) -> list[bytes]:
    """Each id's hash, followed by two bytes that only choose a record for it."""
    return [blake2b(name.encode(), digest_size=10).digest() for name in event_ids]


def were_seen(records: RecordView, digests: Sequence[bytes], scopes: Sequence[bytes]) -> Flags:
    """Whether each id is in its course's window, however old the entry. Nothing is written."""
    keys = [
        scope + _KEYS[int.from_bytes(digest[HASH_BYTES:], "little") % _BUCKETS]
        for scope, digest in zip(scopes, digests, strict=True)
    ]
    buckets = zip(digests, records.read(keys), strict=True)
    return np.array([digest[:HASH_BYTES] in (held or b"") for digest, held in buckets], np.bool_)


def first_arrivals(
    records: Records, event_ids: Sequence[str], courses: Ints, learnt: Ints, scopes: Sequence[bytes]
) -> Flags:
    """Flag the answers that are not repeats, and remember them. An empty id is never a repeat.

    Answer i is of course `courses[i]`, which indexes the courses' N and the scopes of their keys.
    """
    digests = np.frombuffer(b"".join(digests_of(event_ids)), _DIGEST)
    has_id = np.fromiter(map(bool, event_ids), np.bool_, len(event_ids))
    everywhere = courses * _BUCKETS + digests["bucket"] % _BUCKETS
    distinct, places = np.unique(everywhere[has_id], return_inverse=True)
    buckets = np.full(len(event_ids), _NO_ID)
    buckets[has_id] = places
    keys = [scopes[one // _BUCKETS] + _KEYS[one % _BUCKETS] for one in distinct.tolist()]
    stored = [record or b"" for record in records.read(keys)]
    edges = np.array([0, *accumulate(map(len, stored))])
    if (edges % _ENTRY_BYTES).any():  # kernels do not check their indexes
        raise UnreadableRecordError("a record of event ids has the wrong length")
    before = np.frombuffer(bytearray().join(stored), "<i8").reshape(-1, 2)
    fresh, entries, spans = _admit(
        digests["hash"].copy(), buckets, before, edges // _ENTRY_BYTES, courses, learnt.copy()
    )
    octets = entries.tobytes()
    starts, ends = (spans * _ENTRY_BYTES).tolist()
    changes = zip(keys, starts, ends, strict=True)
    records.write({key: octets[start:end] for key, start, end in changes if end})
    return fresh


@ordered
def _admit(
    hashes: Ints, buckets: Ints, before: Ints, edges: Ints, courses: Ints, learnt: Ints
) -> tuple[Flags, Ints, Ints]:
    """Bucket b holds `before[edges[b] : edges[b + 1]]`.

    Returns which answers are fresh, the entries afterwards, and where each bucket's entries begin
    and end among those. A bucket that has not changed ends at 0.
    """
    count = len(edges) - 1
    arrivals = np.zeros(count, np.int64)
    for bucket in buckets:
        if bucket != _NO_ID:
            arrivals[bucket] += 1
    entries = np.empty((len(before) + len(hashes), 2), np.int64)
    spans = np.zeros((2, count), np.int64)
    ends = np.empty(count, np.int64)
    end = 0
    for bucket in range(count):
        spans[0, bucket] = end
        for at in range(edges[bucket], edges[bucket + 1]):
            entries[end, 0] = before[at, 0]
            entries[end, 1] = before[at, 1]
            end += 1
        ends[bucket] = end
        end += arrivals[bucket]

    fresh = np.ones(len(hashes), np.bool_)
    for i in range(len(hashes)):
        bucket = buckets[i]
        number = learnt[courses[i]]
        if bucket == _NO_ID:
            learnt[courses[i]] += 1
            continue
        end = spans[0, bucket]
        for at in range(end, ends[bucket]):
            if entries[at, 0] == hashes[i] and number - entries[at, 1] <= WINDOW:
                fresh[i] = False
        if not fresh[i]:
            continue
        for at in range(end, ends[bucket]):
            if number - entries[at, 1] <= WINDOW:
                entries[end, 0] = entries[at, 0]
                entries[end, 1] = entries[at, 1]
                end += 1
        entries[end, 0] = hashes[i]
        entries[end, 1] = number
        ends[bucket] = spans[1, bucket] = end + 1
        learnt[courses[i]] += 1
    return fresh, entries, spans
