"""One seeded run: episodes of overlapping faults under load, each followed by a wait to recover."""

import random
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field

from confluent_kafka import Consumer, KafkaException, TopicPartition

from tests.broker.kafka import Cluster
from tests.broker.rig import Rig
from tests.faults.load import EDITIONS
from tests.soak import faults
from tests.soak.load import Audit, SteadyLoad

LONGEST_RECOVERY_S = 60
PARTITIONS = 6


@dataclass(frozen=True)
class Plan:
    """`scale` shortens the faults, for settings with shorter timeouts."""

    seed: int
    faults: int
    edition: int
    brokers: int
    members: int
    static: bool
    scale: float = 1.0
    settings: dict = field(default_factory=dict)

    @classmethod
    def of(cls, seed, faults):
        """Any four seeds in a row cover both editions and every size of cluster and group."""
        return cls(
            seed,
            faults,
            edition=1 if seed % 4 in (1, 2) else 2,
            brokers=3 if seed % 4 == 3 else 1,
            members=3 if seed % 4 == 1 else 2,
            static=seed % 2 == 0,
        )


@dataclass(frozen=True)
class Outcome:
    plan: Plan
    faults: Counter
    recoveries: list  # in seconds, one for each episode
    audit: Audit

    @property
    def passed(self):
        return self.audit.passed and max(self.recoveries) <= LONGEST_RECOVERY_S


def soak(plan, folder, say=lambda line: None):
    """A member that exits unasked, or a recovery that never comes, raises AssertionError."""
    chance = random.Random(plan.seed)
    settings = EDITIONS[plan.edition] | {"model.sample_size": 256} | plan.settings
    settings["topics.partitions"] = PARTITIONS
    settings["http.port"] = 0 if plan.edition == 2 else None
    done = Counter()
    recoveries = []
    with (
        Cluster(folder / "kafka", plan.brokers, links=plan.members) as cluster,
        Rig(cluster.address, folder, settings) as rig,
    ):
        members = [
            faults.Member(rig, f"member-{number}", link, plan.static)
            for number, link in enumerate(cluster.links)
        ]
        rig.until(lambda: all(one.running.is_ready() for one in members), "the members")
        with SteadyLoad(rig, plan.seed) as load:
            await_commits(rig)
            while done.total() < plan.faults:
                episode = _choose(chance, cluster, members)
                _play(episode, chance, plan.scale)
                done.update(fault.__name__ for fault, _ in episode)
                names = " + ".join(fault.__name__ for fault, _ in episode)
                recoveries.append(await_commits(rig, names))
                say(f"seed {plan.seed}, {time.strftime('%X')}: {names}: {recoveries[-1]:.1f} s")
                # A new process must get as far as its signal handlers before the next fault.
                rig.until(lambda: all(one.running.get("/healthz")[0] for one in members), "them")
        rig.until(lambda: all(one.running.is_ready() for one in members), "every member")
        audit = load.audit()
        for running in rig.running:
            assert "Traceback" not in running.log, running.log
    return Outcome(plan, done, recoveries, audit)


def _choose(chance, cluster, members):
    """One to three faults. No two act on the same process."""
    processes = [cluster, *members]
    episode = []
    for _ in range(chance.randint(1, 3)):
        kind = chance.choices(["links", "member", "broker", "rolling"], [11, 6, 2, 1])[0]
        idle = [member for member in members if member in processes]
        if kind == "member" and idle:
            processes.remove(member := chance.choice(idle))
            episode.append((chance.choice(faults.OF_A_MEMBER), member))
        elif kind == "broker" and cluster in processes:
            processes.remove(cluster)
            episode.append((faults.crash_broker, cluster))
        elif kind == "rolling" and idle == members:
            processes = [process for process in processes if process is cluster]
            episode.append((faults.rolling_restart, members))
        else:
            links = cluster.links if chance.random() < 0.4 else [chance.choice(cluster.links)]
            episode.append((chance.choice(faults.OF_LINKS), links))
    return episode


def _play(episode, chance, scale):
    def act(fault, target, own_chance):
        time.sleep(scale * own_chance.uniform(0, 2))
        fault(target, own_chance, scale)

    with ThreadPoolExecutor(len(episode)) as pool:
        acts = [pool.submit(act, *one, random.Random(chance.random())) for one in episode]
    for finished in acts:
        finished.result()


def await_commits(rig, after="the start"):
    """Seconds until the group's offset has moved in every partition, twice.

    One move could be a transaction that was already on its way.
    """
    started = time.monotonic()
    properties = {"bootstrap.servers": rig.broker, "group.id": rig.prefix, "log_level": 0}
    properties |= {"isolation.level": "read_uncommitted", "reconnect.backoff.max.ms": 500}
    roles = ("responses", "requests", "work")
    seen = {(rig.topic(role), number): set() for role in roles for number in range(PARTITIONS)}

    def have_moved():
        time.sleep(0.2)
        try:
            found = consumer.committed([TopicPartition(*partition) for partition in seen], 3)
        except KafkaException:
            return False
        for at in found:
            if at.offset >= 0:
                seen[at.topic, at.partition].add(at.offset)
        return all(len(offsets) > 2 for offsets in seen.values())

    with closing(Consumer(properties)) as consumer:
        rig.until(have_moved, f"every partition to commit after {after}", 4 * LONGEST_RECOVERY_S)
        return time.monotonic() - started
