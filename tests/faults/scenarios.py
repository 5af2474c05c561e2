"""Each scenario does its harm and leaves a service running. It asserts that the harm was done."""

import random
import shutil
import signal
import time
from functools import partial

from tests.broker.rig import Rig
from tests.faults.load import SETTINGS, Load
from tests.faults.sabotage import STEPS

# A static member takes its place back at once, rather than after the dead one has timed out.
STATIC = {"kafka.instance": "a"}


def play(scenario, broker, folder, settings=SETTINGS):
    with Rig(broker, folder, settings) as rig:
        load = Load(rig)
        try:
            scenario(rig, load)
            return load.audit()
        finally:
            load.halt()


def undisturbed(rig, load):
    rig.start()


def struck(rig, load, name, settings, sabotage):
    """Start a process, and feed it until its fault strikes."""
    victim = rig.start(name, settings, sabotage)
    victim.expected_to_end = True
    load.flow(20)
    rig.until(lambda: "struck at" in victim.log, "the fault")
    return victim


def kill_at(step, rig, load, also=""):
    assert struck(rig, load, "a", STATIC, f"{also}kill:{step}").end() == -signal.SIGKILL
    rig.start("a", STATIC)


def store_written_first(rig, load):
    """The wrong commit order. The audit must catch it."""
    kill_at("offsets-sent", rig, load, also="store-first,")


def kill_and_lose_the_machine(rig, load):
    """The successor has no store, and must wait for the broker to abort the open transaction."""
    struck(rig, load, "a", None, "kill:offsets-sent").end()
    restores(rig, "b")


def random_kills(count, rig, load):
    chance = random.Random(count)
    for kill in range(count):
        running = rig.launch("a", STATIC)
        if kill and kill % 5 == 0:  # some die while they start, join or restore
            rig.until(lambda r=running: "metrics at" in r.log, "the start")
        else:
            rig.until(running.is_ready, "the service to be ready")
            load.flow(0.4 * count)
        time.sleep(chance.uniform(0.05, 0.6))
        running.kill()
        load.halt()
    rig.start("a", STATIC)


def members_come_and_go(rig, load):
    def working(running):
        return running.metric("streambma_events_total", kind="answer") > 0

    first = rig.start("a")
    load.flow(40)
    rig.until(lambda: working(first), "answers")
    others = [rig.launch("b"), rig.launch("c")]
    rig.until(lambda: all(map(working, others)), "all three to learn answers")
    first.stop()
    rig.until(
        lambda: sum(len(other.samples("streambma_restore_remaining")) for other in others) == 6,
        "the two to share the work",
    )
    time.sleep(2)


def frozen_at(step, rig, load, transaction_timeout_ms=60_000):
    """It wakes after its partitions have gone to another member, and tries to commit."""
    patience = {'kafka.producer."transaction.timeout.ms"': transaction_timeout_ms}
    zombie = struck(rig, load, "a", patience, f"freeze:{step}")
    zombie.expected_to_end = False
    successor = rig.launch("b")
    if step == "before-begin" or transaction_timeout_ms < 60_000:
        rig.until(lambda: successor.metric("streambma_events_total", kind="answer"), "a takeover")
    else:  # the open transaction holds the successor back
        time.sleep(10)
        assert not successor.is_ready()
    zombie.signal(signal.SIGCONT)
    if step != "offsets-sent" or transaction_timeout_ms < 60_000:
        rig.until(lambda: "aborted" in zombie.log or "afresh" in zombie.log, "it to be fenced")
    rig.until(lambda: zombie.log.count("ready;") >= 2 and zombie.is_ready(), "it to rejoin")


def broker_restarts(cluster, rig, load):
    running = struck(rig, load, "a", None, "freeze:records-sent")
    running.expected_to_end = False
    cluster.kill()
    running.signal(signal.SIGCONT)
    time.sleep(2)
    cluster.start()
    cluster.await_ready()
    restores_under_new_leaders(running, rig)


def broker_is_lost(cluster, rig, load):
    running = struck(rig, load, "a", None, "freeze:records-sent")
    running.expected_to_end = False
    changelog = rig.admin.list_topics(timeout=30).topics[rig.topic("changelog")]
    assert all(len(partition.replicas) == 3 for partition in changelog.partitions.values())
    cluster.kill(changelog.partitions[0].leader)
    running.signal(signal.SIGCONT)
    restores_under_new_leaders(running, rig)


def restores_under_new_leaders(running, rig):
    """Another member joins, so the first has to find the changelog's end again."""
    other = rig.start("b")
    rig.until(lambda: running.log.count("ready;") >= 2 and running.is_ready(), "it to restore")
    other.stop()


def run_to(share, rig, load):
    running = rig.start()
    load.send_to(share)
    load.settle()
    running.stop()


def restores(rig, name="a"):
    running = rig.start(name)
    rig.until(lambda: running.metric("streambma_restored_records_total") > 0, "a restore")
    return running


def folder_deleted(rig, load):
    run_to(0.5, rig, load)
    shutil.rmtree(rig.state())
    restores(rig)


def folder_stale(rig, load):
    run_to(0.3, rig, load)
    old = shutil.copytree(rig.state(), rig.folder / "old")
    run_to(0.7, rig, load)
    shutil.rmtree(rig.state())
    old.rename(rig.state())
    restores(rig)


def folder_damaged(pattern, rig, load):
    run_to(0.5, rig, load)
    files = list((rig.state() / "rocksdb").glob(pattern))
    assert files
    for path in files:
        content = bytearray(path.read_bytes())
        middle = len(content) // 3
        content[middle : middle + 2_000] = random.Random(0).randbytes(len(content[middle:][:2_000]))
        path.write_bytes(content)
    running = rig.start()
    load.send_to(0.9)
    rig.until(lambda: "rebuilding it from the changelog" in running.log, "the damage to be noticed")


def folder_full(rig, load):
    running = rig.start(sabotage="full-disk")
    load.send_to(0.5)
    assert "free some disk space" in running.refusal()
    rig.start()


def changelog_compacted(rig, load):
    running = rig.start()
    eager = {"segment.ms": 300, "min.cleanable.dirty.ratio": 0, "delete.retention.ms": 300}
    rig.configure("changelog", eager)
    load.send_to(0.7, pause=0.03)
    load.settle()
    running.stop()

    def has_gaps():
        records = rig.raw("changelog")
        ends = {record.partition(): record.offset() for record in records}
        return len(records) < 0.7 * sum(ends.values())

    rig.until(has_gaps, "compaction")
    shutil.rmtree(rig.state())
    restores(rig)


ON_A_SHARED_BROKER = {
    **{f"SIGKILL: {step}": partial(kill_at, step) for step in STEPS},
    "SIGKILL mid-transaction, machine lost": kill_and_lose_the_machine,
    "SIGKILL at 50 random moments": partial(random_kills, 50),
    "members: 1, 3, then 2": members_come_and_go,
    **{f"frozen past its session: {step}": partial(frozen_at, step) for step in STEPS[:3]},
    "frozen past its transaction too": partial(
        frozen_at, "offsets-sent", transaction_timeout_ms=5_000
    ),
    "state folder deleted": folder_deleted,
    "state folder stale": folder_stale,
    "state folder damaged: tables": partial(folder_damaged, "*.sst"),
    "state folder damaged: manifest": partial(folder_damaged, "MANIFEST-*"),
    "state folder full": folder_full,
    "changelog compacted": changelog_compacted,
}
