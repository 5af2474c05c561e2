"""Callers stay served while members of 0.2.0 are replaced: up, back, and up again."""

import time
from contextlib import ExitStack

from tests.broker.kafka import free_port
from tests.broker.rig import BRISK, ROOT, Rig
from tests.faults.load import EDITIONS
from tests.learner.commands import command
from tests.soak.callers import CommitWatcher, SteadyCallers
from tests.soak.load import SteadyLoad
from tests.soak.replies import audit_replies
from tests.soak.soak import PARTITIONS, await_commits

_MIXED_S = 4
_LEAST_VISITS = 50


def keeping_callers_served(broker, folder, released):
    """The reader begins on a changelog whose records do not mark the ends of transactions."""
    settings = BRISK | EDITIONS[2] | {"topics.partitions": PARTITIONS, "model.sample_size": 256}
    with Rig(broker, folder, settings) as rig:
        serving = {name: {"http.port": free_port()} for name in ("a", "b", "reader")}
        urls = {name: f"http://127.0.0.1:{own['http.port']}" for name, own in serving.items()}
        members = {name: rig.launch(name, serving[name], code=released) for name in "ab"}
        # The release may have its kernels to compile.
        rig.until(lambda: all(one.is_ready() for one in members.values()), "the members", 900)
        with CommitWatcher(rig) as commits:
            with SteadyLoad(rig, seed=0) as load, ExitStack() as calling:
                await_commits(rig)
                with SteadyCallers(rig, urls["a"], seed=0) as before:
                    command(rig, "check")
                    reader = rig.start("reader", serving["reader"], role="serve")
                    after = calling.enter_context(SteadyCallers(rig, urls["reader"], seed=1))
                    rig.until(
                        lambda: min(len(before.visits), len(after.visits)) >= _LEAST_VISITS,
                        "calls to a member and to the reader",
                    )
                # The first time only the code changes, so each member starts a reader of its own.
                for code, has_port in ((ROOT, True), (released, True), (ROOT, False)):
                    for name in members:
                        members[name].stop()
                        own = serving[name] if has_port else None
                        members[name] = rig.start(name, own, code=code)
                        await_commits(rig, f"restarting {name}")
                        time.sleep(_MIXED_S)
            audit = load.audit()
        replies = audit_replies(rig, after, commits.history)
        memory = reader.metric("process_resident_memory_bytes") / 2**20
        for running in rig.running:
            assert "Traceback" not in running.log, running.log
        # Once a store is closed, its table files hold each record, and no log repeats them.
        for running in (reader, *members.values()):
            running.stop()
        disk = {name: _megabytes(rig.state(name) / "rocksdb") for name in members}
        disk["reader"] = _megabytes(rig.state("reader"))
    print(f"From 0.2.0 with callers, back and up again, in 6 restarts: {audit}")
    print(f"  Calls to a 0.2.0 member: {before.calls:,}, of which {len(before.failures)} failed")
    print(f"  Calls to the reader: {replies}")
    print(
        f"  The reader took {memory:.0f} MB of memory, and {disk['reader']:.1f} MB of disk beside "
        f"the members' {disk['a']:.1f} and {disk['b']:.1f}",
        *(before.failures + after.failures)[:10],
        sep="\n",
        flush=True,
    )
    return audit.passed and replies.passed and not before.failures


def _megabytes(folder):
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 2**20
