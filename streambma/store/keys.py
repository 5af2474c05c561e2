"""The keys of one partition, the same in RocksDB and in the changelog."""

from collections.abc import Callable, Collection

# JSON: the format version, the cluster and topics, and the settings that shape the state.
MANIFEST = b"!manifest"
# The offset of the next work record, as decimal digits.
WORK_OFFSET = b"!work"
# JSON: what became of the last change that a command asked for.
REPLY = b"!reply"
# Empty. Its timestamp in the changelog says when a course's N last went back.
REPLACED = b"!replaced"
# In RocksDB only. JSON: the next changelog offset to read, and when the copy was last current.
POSITION = b"~position"
# In RocksDB only, and followed by a prefix of keys: the files that held those await rewriting.
PURGE = b"~purge"
# Followed by a course's name. JSON: the headline figures of its last published posterior.
SUMMARY = b"l"
# Followed by a course's name. Its N in decimal digits, if that has grown since the summary's.
LEARNT = b"n"
# Followed by a course's name. JSON: its lineage, unless that is the partition's first one.
LINEAGE = b"m"
# Followed by a key prefix that holds keys which no estimator uses. JSON: when they are to be swept.
GARBAGE = b"x"
# Each is followed by a key prefix.
CHECKPOINTS = b"c"
RECORDS = b"r"
# After an estimator's prefix: the head and pages of its checkpoint, and its journal.
HEAD = b"h"
JOURNAL = b"j"
OF_AN_ESTIMATOR = (HEAD, b"p", JOURNAL)


def course_prefix(course: str, generation: str = "") -> bytes:
    """The key prefix of one state of a course. UTF-8 never holds the bytes that end its parts."""
    return course.encode() + (b"\xfe" + generation.encode() if generation else b"") + b"\xff"


def course_at(key_prefix: bytes) -> str:
    return key_prefix.partition(b"\xff")[0].partition(b"\xfe")[0].decode(errors="replace")


def estimator_prefix(key_prefix: bytes, number: int = 1) -> bytes:
    return CHECKPOINTS + key_prefix + (b"e%d." % number if number > 1 else b"")


def log_prefix(key_prefix: bytes) -> bytes:
    return CHECKPOINTS + key_prefix + b"a"


def erased_prefixes(deleted: Collection[bytes], is_swept: Callable[[bytes], bool]) -> set[bytes]:
    """The prefixes of the records and checkpoints among which these deletions erase a history.

    A sweep deletes much, and often. So under a prefix that is being swept, only the deletion of
    the bare prefix, which is no record's key, counts as erasing.
    """
    courses = {key[1 : key.find(b"\xff") + 1] for key in deleted if key.startswith(RECORDS)}
    erased = (one for one in courses if RECORDS + one in deleted or not is_swept(one))
    return {letter + one for one in erased for letter in (RECORDS, CHECKPOINTS)}
