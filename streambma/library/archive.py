"""The file of a saved model: a NumPy .npz archive, with a JSON header as one of its arrays."""

import hashlib
import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from streambma.errors import StateError
from streambma.inference.arrays import Stored

FORMAT = 1  # of a saved OnlineBMA


@dataclass(frozen=True)
class Kind:
    """What a file holds. Each kind counts its own formats."""

    tag: str | None  # the header's "kind", which a saved OnlineBMA does not have
    format: int
    reader: str
    remedy: str


MODEL = Kind(None, FORMAT, "OnlineBMA", "fit again")
COURSE = Kind("course", 3, "KnowledgeTracer", "learn the answers again")
_KINDS = {kind.tag: kind for kind in (MODEL, COURSE)}


def write_archive(path: Path, header: dict[str, Any], arrays: Stored, kind: Kind = MODEL) -> None:
    """Write a header and arrays to one file, with a checksum.

    The old file stays whole until the new one is complete.
    """
    tag = {"kind": kind.tag} if kind.tag else {}
    text = json.dumps({"format": kind.format, **tag, **header}, default=_plain).encode()
    members: dict[str, Any] = {"header": np.frombuffer(text, np.uint8), **arrays}
    members["checksum"] = np.frombuffer(_checksum(members), np.uint8)
    unfinished = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        with unfinished.open("wb") as file:
            np.savez(file, **members)
            file.flush()
            os.fsync(file.fileno())
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)


def read_archive(path: Path, kind: Kind = MODEL) -> tuple[dict[str, Any], Stored]:
    """Read and verify a saved file, and return its header, with tuples for lists, and arrays."""
    with path.open("rb") as file:
        try:
            with np.load(file, allow_pickle=False) as archive:
                header = _with_tuples(json.loads(archive["header"].tobytes()))
                found = _KINDS[header.get("kind")]
                version = header["format"]
                # Nothing but the header is known of a later format.
                if found is kind and version <= kind.format:
                    arrays = dict(archive)
                    if arrays.pop("checksum").tobytes() != _checksum(arrays):
                        raise ValueError("the checksum differs")
                    del arrays["header"]
                    return header, arrays
        except Exception:  # zipfile and NumPy raise many types for a damaged file
            raise StateError(
                f"{path} is not a saved {kind.reader}, or is damaged: use another copy, or "
                f"{kind.remedy}"
            ) from None
    if found is not kind:
        raise StateError(
            f"{path} is a saved {found.reader}, which {kind.reader} cannot use: open it with "
            f"{found.reader}.load"
        )
    raise StateError(
        f"{path} has format {version}, and this release reads up to {kind.format}: "
        "upgrade streambma"
    )


def _checksum(arrays: Stored) -> bytes:
    """Hash the name, type, shape and bytes of every array.

    Zip's own checks miss a lost member, and an array whose damaged shape ends its reading early.
    Either would load as another model, and the kernels do not check their bounds.
    """
    digest = hashlib.sha256()
    for name, array in sorted(arrays.items()):
        digest.update(json.dumps([name, array.dtype.str, array.shape]).encode())
        digest.update(array.tobytes())
    return digest.digest()


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return dict(value)
    return value.tolist() if hasattr(value, "tolist") else list(value)


def _with_tuples(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _with_tuples(part) for key, part in value.items()}
    return tuple(map(_with_tuples, value)) if isinstance(value, list) else value
