"""`python -m tests.faults.sabotage FAULT[,FAULT] run ...`: the real service, with a fault put in.

kill:STEP, freeze:STEP   at that step of the commit order, in the third transaction with predictions
kill-changes:STEP:FOLDER the same, once in each of the CHANGES, which FOLDER notes
store-first              write RocksDB before the transaction commits: the mistake to be caught
full-disk                let no file grow past 300 kB
slow-send                take a millisecond to send each prediction
slow-restore, slow-update, small-backlog:BYTES, count-opens, failing:COURSE
"""

import itertools
import os
import resource
import signal
import sys
import time
from pathlib import Path

from streambma.cli import main
from streambma.course.course import Course
from streambma.course.editions import SECOND, THIRD
from streambma.course.migration.lineage import Lineage
from streambma.kafka import changelog
from streambma.kafka.transactions import TransactionalProducer
from streambma.learner.group import restore
from streambma.learner.pipeline import backlog
from streambma.learner.pipeline.commit import Committer
from streambma.learner.pipeline.update import Updater
from streambma.store import keys
from streambma.store.metadata import GarbageMarker
from streambma.store.open_course import OpenCourse
from streambma.students.bank import BANK

STEPS = ("before-begin", "records-sent", "offsets-sent", "committed", "stored")


def wrap(owner, name, before=None, after=None):
    original = getattr(owner, name)

    def wrapped(*arguments, **keywords):
        if before:
            before(*arguments)
        result = original(*arguments, **keywords)
        if after:
            after(*arguments)
        return result

    setattr(owner, name, wrapped)


def _lineages(changes):
    values = (value for key, value in changes.items() if key.startswith(keys.LINEAGE) and value)
    return list(map(Lineage.decode, values))


def _parts(changes):
    values = (value for key, value in changes.items() if key.startswith(keys.GARBAGE) and value)
    return any(GarbageMarker.decode(value).parts for value in values)


def _replaces(output, course):
    return any(course in draft.replaced for draft in output.drafts.values())


def _removes(changes, prefix):
    return any(key.startswith(prefix) and value is None for key, value in changes.items())


def _problems_of(edition):
    return keys.RECORDS + keys.course_prefix("algebra") + edition.history.shared_letters[0]


# The transactions of a migration from edition 2 to 3 and of `streambma course`, each by its changes
# and its output.
CHANGES = {
    "manifest": lambda changes, _: keys.MANIFEST in changes,
    "trial": lambda changes, _: any(one.shadow for one in _lineages(changes)),
    "takeover": lambda changes, _: any(one.has_idle_records for one in _lineages(changes)),
    "handover": lambda changes, _: _removes(changes, _problems_of(SECOND)),
    "bank": lambda changes, _: keys.RECORDS + keys.course_prefix("algebra") + BANK in changes,
    "part": lambda changes, _: _parts(changes),
    "restore": lambda _, output: _replaces(output, "algebra"),
    "sweep": lambda changes, _: _removes(changes, _problems_of(THIRD)),
    "reset": lambda changes, output: _replaces(output, "over") and _lineages(changes),
    "delete": lambda changes, _: _removes(changes, keys.SUMMARY),
}


def third_with_predictions():
    count = itertools.count(1)
    return lambda output: output.predictions and next(count) == 3


def first_of_each_change(folder):
    def is_new(output):
        for changes, (kind, is_kind) in itertools.product(output.changes.values(), CHANGES.items()):
            if not Path(folder, kind).exists() and is_kind(changes, output):
                Path(folder, kind).touch()
                return True
        return False

    return is_new


def strike(number, step, is_chosen):
    seen = {"armed": False}

    def reach(here):
        if seen["armed"] and here == step:
            print(f"struck at {step}", flush=True)
            os.kill(os.getpid(), number)

    def begin(committer, batch, output, *_):
        seen["armed"] = is_chosen(output)
        reach("before-begin")

    def sent(committer, output):
        if seen["armed"]:
            committer._producer._producer.flush(5)
        reach("records-sent")

    def called(producer, call):
        if getattr(getattr(call, "func", None), "__name__", "") == "send_offsets_to_transaction":
            reach("offsets-sent")

    wrap(Committer, "commit", before=begin)
    wrap(Committer, "_send", after=sent)
    wrap(TransactionalProducer, "_retry", after=called)
    wrap(Committer, "_write_store", lambda *_: reach("committed"), lambda *_: reach("stored"))


def store_first():
    def write(committer, output):
        committer._store.write(output.changes)

    wrap(Committer, "_send", before=write)


def full_disk():
    def limit(*_):
        resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, 300_000))

    wrap(TransactionalProducer, "start", after=limit)


def slow_restore():
    changelog._SLICE = 25
    wrap(restore.Restorer, "advance", before=lambda *_: time.sleep(0.1))


def slow_update():
    pauses = [8]
    wrap(Updater, "update", before=lambda *_: pauses and time.sleep(pauses.pop()))


def slow_send():
    wrap(Committer, "_send", after=lambda _, output: time.sleep(len(output.predictions) / 1_000))


def hold_commits(flag):
    """While this file exists, a micro-batch that has learnt answers is not committed."""

    def hold(committer, batch, output, *_):
        if output.predictions and Path(flag).exists():
            print("holding a commit", flush=True)
            while Path(flag).exists():
                time.sleep(0.02)

    wrap(Committer, "commit", before=hold)


def impatient():
    """The HTTP server gives slow callers less time."""
    from streambma.reader.http import guard, server

    guard._BODY_TIMEOUT_S = 3.0
    server._EXCHANGE_S = 8.0


def failing(name):
    def fail(course, *arguments):
        if course.name == name:
            raise FloatingPointError("a fault put in by the test")

    wrap(Course, "_forecast_and_keep", after=fail)


FAULTS = {
    "kill": lambda step: strike(signal.SIGKILL, step, third_with_predictions()),
    "kill-changes": lambda step, at: strike(signal.SIGKILL, step, first_of_each_change(at)),
    "freeze": lambda step: strike(signal.SIGSTOP, step, third_with_predictions()),
    "store-first": store_first,
    "full-disk": full_disk,
    "impatient": impatient,
    "hold-commits": hold_commits,
    "slow-restore": slow_restore,
    "slow-send": slow_send,
    "slow-update": slow_update,
    "small-backlog": lambda size: setattr(backlog, "_MAX_BYTES", int(size)),
    "count-opens": lambda: wrap(OpenCourse, "__init__", lambda *_: print("opened", flush=True)),
    "failing": failing,
}

if __name__ == "__main__":
    for fault in sys.argv.pop(1).split(","):
        kind, *details = fault.split(":")
        FAULTS[kind](*details)
    main()
