"""A course's arrays as records: one head, and pages of the large arrays.

The head is a version byte, the length of a JSON directory, the directory, and the bytes of the
small arrays. The directory gives each array's name, type, shape and revision, and whether it is
paged. Only pages that changed are written again.
"""

import json
import math
import struct
from collections.abc import Callable, Sequence

import numpy as np

from streambma.errors import StateError
from streambma.inference.arrays import State, Stored, Tracked
from streambma.store.keys import HEAD

FORMAT = 1
_PREFIX = struct.Struct("<BI")
_PAGE = 16_384
_LARGEST_IN_HEAD = 2 * _PAGE
_LARGEST = 1 << 32
_TYPES = ("<f8", "<i8", "<u8", "|b1")


class Checkpoint:
    """Reads and writes one estimator's checkpoint, and remembers what has been written."""

    def __init__(self) -> None:
        self._paged: dict[str, tuple[int | None, int]] = {}  # revision and length in bytes
        self.size = 0

    def save(self, state: State) -> dict[bytes, bytes | None]:
        """The changes that bring the records up to this state."""
        changes: dict[bytes, bytes | None] = {}
        directory = []
        small = []
        paged = {}
        for name, part in state.items():
            array, revision = (
                (part.array, part.revision) if isinstance(part, Tracked) else (part, None)
            )
            octets = np.ascontiguousarray(array).reshape(-1).view(np.uint8)
            in_pages = revision is not None or len(octets) > _LARGEST_IN_HEAD
            directory.append((name, array.dtype.str, array.shape, revision, in_pages))
            if not in_pages:
                small.append(octets.tobytes())
                continue
            paged[name] = (revision, len(octets))
            old_revision, old_length = self._paged.get(name, (None, 0))
            unchanged = old_length if revision is not None and revision == old_revision else 0
            if unchanged < len(octets):
                for page in range(unchanged // _PAGE, _pages(len(octets))):
                    changes[_page_key(name, page)] = octets[page * _PAGE :][:_PAGE].tobytes()
        for name, (_, old_length) in self._paged.items():
            for page in range(_pages(paged.get(name, (None, 0))[1]), _pages(old_length)):
                changes[_page_key(name, page)] = None
        listing = json.dumps(directory, separators=(",", ":")).encode()
        head = changes[HEAD] = b"".join([_PREFIX.pack(FORMAT, len(listing)), listing, *small])
        self._remember(paged, head)
        return changes

    def load(self, read: Callable[[Sequence[bytes]], list[bytes | None]]) -> Stored | None:
        """The saved state, or None if there is none."""
        (head,) = read([HEAD])
        if head is None:
            return None
        if head and head[0] > FORMAT:
            raise StateError(
                f"a checkpoint has format {head[0]}, and this release reads up to {FORMAT}: "
                "upgrade streambma"
            )
        state = {}
        paged = {}
        try:
            at = _PREFIX.size + _PREFIX.unpack_from(head)[1]
            for name, kind, shape, revision, in_pages in json.loads(head[_PREFIX.size : at]):
                if kind not in _TYPES or not all(type(side) is int and side >= 0 for side in shape):
                    raise ValueError(f"{name} has no valid type and shape")
                if (length := math.prod(shape) * np.dtype(kind).itemsize) > _LARGEST:
                    raise ValueError(f"{name} is impossibly large")
                if in_pages:
                    pages = read([_page_key(name, page) for page in range(_pages(length))])
                    octets = b"".join(filter(None, pages))
                    paged[name] = (revision, length)
                else:
                    octets = head[at : at + length]
                    at = at + length
                if len(octets) != length:
                    raise ValueError(f"{name} has {len(octets):,} of its {length:,} bytes")
                state[name] = np.frombuffer(octets, kind).reshape(shape)
            if at != len(head):
                raise ValueError("its head has the wrong length")
        except (ValueError, TypeError, AttributeError, RecursionError, struct.error) as error:
            raise UnreadableCheckpointError(f"a checkpoint is unreadable: {error}") from None
        self._remember(paged, head)
        return state

    def _remember(self, paged: dict[str, tuple[int | None, int]], head: bytes) -> None:
        self._paged = paged
        self.size = len(head) + sum(length for _, length in paged.values())


class UnreadableCheckpointError(StateError):
    """One course's checkpoint is not in any known format."""


def _pages(length: int) -> int:
    return -(-length // _PAGE)


def _page_key(name: str, page: int) -> bytes:
    return b"p" + name.encode() + page.to_bytes(4)
