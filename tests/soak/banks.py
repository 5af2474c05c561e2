"""An author who keeps changing the banks of some courses, with `streambma course bank`."""

import random
import subprocess
import sys
from collections import defaultdict
from typing import NamedTuple

from streambma.course.simulate import SKILLS
from streambma.kafka.changelog import LAST_HEADER
from streambma.store import keys
from streambma.store.metadata import CourseSummary
from streambma.students.bank import BANK
from streambma.students.bank_entry import Entry, decode_entry
from streambma.students.records import name_key
from tests.broker.rig import ROOT
from tests.course import examples
from tests.soak.callers import PROBLEMS, InBackground
from tests.soak.load import COURSES

_CHANGED = COURSES[:2]  # the answers of one have event ids
_OTHER_PROBLEMS = [f"{skill}-{number:02}" for skill in SKILLS for number in range(4, 16)]
_MOST_TRIES = 40


class Version(NamedTuple):
    """One table. It must take effect after the `sent_before` answers that preceded its command."""

    course: str
    entries: dict
    sent_before: int


class SteadyAuthor(InBackground):
    """A command that fails is repeated, as its message advises. A title is its version's number."""

    def __init__(self, rig, load, seed, pause_s):
        super().__init__([self._keep_changing])
        self.versions = []
        self._rig = rig
        self._load = load
        self._random = random.Random(seed)
        self._pause_s = pause_s

    def audit(self):
        """Each course's banks with their Ns, and how many were lost, doubled or set too early."""
        found = _versions_in(self._rig.raw("changelog"))
        banks = defaultdict(list)
        wrong = 0
        for number, (course, entries, sent_before) in enumerate(self.versions):
            ns = found[course, number]
            wrong += len(ns) != 1 or ns[0] < sent_before
            banks[course] += [(n, entries) for n in ns]
        return banks, wrong

    def _keep_changing(self):
        while not self._halt.wait(self._pause_s):
            course = _CHANGED[len(self.versions) % len(_CHANGED)]
            problems = [*PROBLEMS, *self._random.sample(_OTHER_PROBLEMS, 40)]
            entries = {problem: self._entry() for problem in problems}
            self.versions.append(Version(course, entries, self._load.sent_to(course)))
            self._give(course, entries)

    def _entry(self):
        chance = self._random
        skills, title = chance.choice(SKILLS), str(len(self.versions))
        difficulty, active = float(chance.randint(1, 5)), chance.random() < 0.9
        return Entry(skills, title, difficulty, active, revision=chance.choice("aaab"))

    def _give(self, course, entries):
        columns = ("problem_id", "skill_id", "title", "difficulty", "active", "revision")
        rows = [dict(zip(columns, (name, *one[:5]), strict=True)) for name, one in entries.items()]
        table = examples.write_csv(self._rig.folder / "bank.csv", rows)
        command = [sys.executable, "-m", "streambma", "course", "bank", course, table]
        command += ["--timeout", "20", "--config", self._rig.config()]
        for _ in range(_MOST_TRIES):
            done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, timeout=300)
            assert "Traceback" not in done.stderr, done.stderr
            if not done.returncode:
                return
        raise AssertionError(f"the bank of {course} was never taken: {done.stderr}")


def _versions_in(changelog):
    """By course and version, the course's N at the end of each transaction that wrote it.

    Every version has an entry for the first of the callers' problems.
    """
    entry_keys = {
        keys.RECORDS + keys.course_prefix(course) + BANK + name_key(PROBLEMS[0]): course
        for course in _CHANGED
    }
    ns = defaultdict(int)
    written = defaultdict(list)  # in each partition's present transaction
    found = defaultdict(list)
    for message in changelog:
        key, value = message.key(), message.value()
        if key in entry_keys:
            written[message.partition()].append((entry_keys[key], int(decode_entry(value).title)))
        elif value and key[:1] in (keys.LEARNT, keys.SUMMARY):
            n = int(value) if key[:1] == keys.LEARNT else CourseSummary.decode(value).n
            ns[key[1:].decode()] = max(n, ns[key[1:].decode()])
        if LAST_HEADER in dict(message.headers() or ()):
            for course, number in written.pop(message.partition(), ()):
                found[course, number].append(ns[course])
    return found
