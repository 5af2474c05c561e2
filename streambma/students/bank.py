"""The bank: a course's problems as their authors describe them. It is among the course's records.

It belongs to no edition's history, and names no student. So it goes wherever the records go.
"""

import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np
from cachetools import LRUCache, cached

from streambma.inference.terms import Predictor
from streambma.students.bank_entry import Entry, decode_entry
from streambma.students.bank_scale import Scale
from streambma.students.events import Attempts, split_skills
from streambma.students.records import Records, name_keys, names_of

# Before a problem's name, the key of its entry. Alone, that of the scale, which every bank has.
BANK = b"b"
MOST_PROBLEMS_CACHED = 60_000

_UNKNOWN = Entry()


class Edits(NamedTuple):
    """What some entries have done to a bank, each as a list of problems."""

    added: list[str]
    changed: list[str]
    revised: list[str]  # those of the changed ones that have a new `revision`


@dataclass(frozen=True, eq=False)
class Listing:
    """What a catalogue needs of a bank. Each problem is known by its `name_key`."""

    skills: dict[bytes, str] = field(default_factory=dict)  # of each active problem
    ratings: dict[bytes, float] = field(default_factory=dict)
    retired: frozenset[bytes] = frozenset()

    @cached_property
    def skill_names(self) -> frozenset[str]:
        """The skills that its active problems have."""
        cells = filter(None, set(self.skills.values()))
        return frozenset(chain.from_iterable(map(split_skills, cells)))


NO_LISTING = Listing()


class Bank:
    def __init__(self, records: Records) -> None:
        self._records = records

    def exists(self) -> bool:
        return self._records.read([BANK])[0] is not None

    def entries(self) -> dict[str, Entry]:
        """Every problem's entry, by its name."""
        stored = {key: record for key, record in self._records.scan(BANK).items() if key}
        return dict(zip(names_of(stored), map(decode_entry, stored.values()), strict=True))

    def titles(self, problems: Sequence[str]) -> dict[str, str]:
        """The titles of those of these problems that have one."""
        entries = self._read(name_keys(BANK, problems))
        return {name: one.title for name, one in zip(problems, entries, strict=True) if one.title}

    def listing(self) -> Listing:
        stored = self._records.scan(BANK)
        return _listing_of(tuple(stored), tuple(stored.values())) if stored else NO_LISTING

    def set(self, entries: Mapping[str, Entry]) -> Edits:
        """Replace these problems' entries, and keep the others.

        A problem's first entry revises nothing: it describes the problem that has been answered so
        far. An entry without a `revision` keeps the last one, so that leaving the column out of
        one table does not make every revision in the next look new.
        """
        keys = name_keys(BANK, list(entries))
        done = Edits([], [], [])
        changes = {}
        has_other_ratings = not self.exists()
        stored = self._records.read(keys)
        for (problem, given), key, record in zip(entries.items(), keys, stored, strict=True):
            old = decode_entry(record) if record else _UNKNOWN
            new = given if given.revision else given._replace(revision=old.revision)
            if record and new == old:
                continue
            changes[key] = new.encode()
            has_other_ratings |= new.difficulty != old.difficulty
            (done.changed if record else done.added).append(problem)
            if record and new.revision != old.revision:
                done.revised.append(problem)
        if changes and has_other_ratings:
            every = {**self.entries(), **entries}.values()
            changes[BANK] = Scale.of(entry.difficulty for entry in every).encode()
        self._records.write(changes)
        return done

    def applied(self, attempts: Attempts) -> Attempts:
        """The attempts with the bank's skills in place of their own, and with its ratings.

        Without a bank, this costs one read. Attempts that have ratings have been here already.
        """
        if attempts.ratings is not None:
            return attempts
        scopes = list(dict.fromkeys(attempts.scopes)) or [b""]
        scales = self._records.read([scope + BANK for scope in scopes])
        if not any(scales):
            return attempts
        entries = self._read(attempts.scoped(name_keys(BANK, attempts.problems)))
        skills = [one.skills or own for one, own in zip(entries, attempts.skills, strict=True)]
        rows: dict[bytes, list[int]] = {scope: [] for scope in scopes}
        for row, scope in enumerate(attempts.scopes or [b""] * len(attempts)):
            rows[scope].append(row)
        ratings = np.zeros(len(attempts))
        for own, scale in zip(rows.values(), scales, strict=True):
            if scale:
                ratings[own] = Scale.decode(scale).ratings([entries[row].difficulty for row in own])
        return replace(attempts, skills=skills, ratings=ratings)

    def completed(
        self, attempts: Attempts, supplied: Sequence[Predictor], fills: Mapping[str, float] = {}
    ) -> Attempts:
        """Give each unknown supplied value the bank's, or else its fill, or else leave it NaN.

        Whoever takes in attempts calls this before the course sees them, and refuses in its own
        words those that `first_lacking` then finds.
        """
        is_unknown = np.isnan(attempts.supplied)
        if not len(rows := np.flatnonzero(is_unknown.any(axis=1))):
            return attempts
        entries = self._read(name_keys(BANK, [attempts.problems[row] for row in rows.tolist()]))
        values = attempts.supplied.copy()
        for at in np.flatnonzero(is_unknown.any(axis=0)).tolist():
            told = np.array([entry.value_of(supplied[at]) for entry in entries], np.float64)
            told[np.isnan(told)] = fills.get(supplied[at].name, np.nan)
            values[rows, at] = np.where(is_unknown[rows, at], told, values[rows, at])
        return replace(attempts, supplied=values)

    def _read(self, keys: list[bytes]) -> list[Entry]:
        return [decode_entry(record) if record else _UNKNOWN for record in self._records.read(keys)]


def first_lacking(attempts: Attempts, supplied: Sequence[Predictor]) -> tuple[int, str] | None:
    """The first attempt that has an unknown supplied value, and the name of that predictor."""
    lacking = np.argwhere(np.isnan(attempts.supplied))
    return (int(lacking[0, 0]), supplied[lacking[0, 1]].name) if len(lacking) else None


def cached_size(problems: int) -> int:
    """The room that a list of so many takes in a cache. A longer one than fits takes all of it."""
    return min(problems + 1, MOST_PROBLEMS_CACHED)


def _size_of(listing: Listing) -> int:
    return cached_size(len(listing.skills) + len(listing.retired))


@cached(LRUCache(MOST_PROBLEMS_CACHED, _size_of), lock=threading.Lock())
def _listing_of(keys: tuple[bytes, ...], records: tuple[bytes, ...]) -> Listing:
    stored = dict(zip(keys, records, strict=True))
    scale = Scale.decode(stored.pop(b"", b""))
    entries = {key: decode_entry(record) for key, record in stored.items()}
    active = {key: entry for key, entry in entries.items() if entry.active}
    ratings = scale.ratings([entry.difficulty for entry in active.values()])
    return Listing(
        {key: entry.skills for key, entry in active.items()},
        dict(zip(active, ratings.tolist(), strict=True)),
        frozenset(entries.keys() - active.keys()),
    )
