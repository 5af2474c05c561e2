"""The hashed event ids of all of a student's answers, in a trie of records that only grows.

A hash's first bits choose one of the student's 16 records at the top. Once that is full, its next
bits choose one of that record's 16 children, and so on down. So no record grows without bound, and
an answer writes just one. A look-up reads one record for a student's first 1,000 answers or so, and
four for a million. The keys lie under the student's prefix, so an erasure takes them.
"""

from collections.abc import Sequence

from streambma.students.id_window import HASH_BYTES
from streambma.students.records import Records

# It follows the student's prefix, and sorts after all the student's other records. The path comes
# next. With its second 0xFF, no key looks like that of the student's own record.
LETTER = b"~\xff"
_FULL_BYTES = 64 * HASH_BYTES
_STEPS = [b"%x" % step for step in range(16)]
_TOPS = [LETTER + _STEPS[last % 16] for last in range(256)]  # by a digest's last byte


def add(records: Records, prefixes: Sequence[bytes], digests: Sequence[bytes]) -> list[int]:
    """Add each digest under its student's prefix, and return the places of those already there.

    All go down one level at a time, with one read for each level. A record meets its digests in
    their order, so it ends just as if they had come one by one.
    """
    repeats = []
    changes = {}
    keys = [prefix + _TOPS[digest[-1]] for prefix, digest in zip(prefixes, digests, strict=True)]
    places: Sequence[int] = range(len(keys))
    depth = 1
    while keys:
        distinct = list(dict.fromkeys(keys))
        level = dict(zip(distinct, records.read(distinct), strict=True))
        children = []
        passed_on = []
        for key, place in zip(keys, places, strict=True):
            held = level[key] or b""
            # A match that straddles two hashes is no likelier than any other collision.
            if (own := digests[place][:HASH_BYTES]) in held:
                repeats.append(place)
            elif len(held) < _FULL_BYTES:
                changes[key] = level[key] = held + own
            else:
                children.append(key + _STEPS[(int.from_bytes(digests[place]) >> 4 * depth) % 16])
                passed_on.append(place)
        keys, places = children, passed_on
        depth += 1
    records.write(changes)
    return repeats
