"""One seeded run: episodes of overlapping faults under load, each followed by a wait to recover.

Meanwhile old answers are sent again, an author changes banks if the edition has them, and tutors
call a reader. The reader suffers the faults of the network and the brokers, but it is neither
killed nor frozen, so no call may fail.
"""

import random
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, nullcontext
from dataclasses import dataclass, field

from confluent_kafka import Consumer, KafkaException, TopicPartition

from tests.broker.kafka import Cluster, free_port
from tests.broker.rig import Rig
from tests.faults.load import EDITIONS
from tests.soak import faults
from tests.soak.banks import SteadyAuthor
from tests.soak.callers import CommitWatcher, SteadyCallers
from tests.soak.load import Audit, SteadyLoad
from tests.soak.replies import ReplyAudit, audit_replies

LONGEST_RECOVERY_S = 60
PARTITIONS = 6
_BANK_EVERY_S = 10


@dataclass(frozen=True)
class Plan:
    """`scale` shortens the faults, for settings with shorter timeouts."""

    seed: int
    faults: int
    edition: int
    brokers: int
    members: int
    static: bool
    has_outage: bool = True  # whether every broker goes away once, halfway through
    scale: float = 1.0
    settings: dict = field(default_factory=dict)

    @classmethod
    def of(cls, seed, faults):
        """Any four seeds in a row cover every edition, and every size of cluster and group."""
        return cls(
            seed,
            faults,
            edition=(3, 1, 2, 3)[seed % 4],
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
    replies: ReplyAudit
    banks: int
    wrong_banks: int  # lost, set twice, or set ahead of an earlier answer

    @property
    def passed(self):
        is_right = self.audit.passed and self.replies.passed and not self.wrong_banks
        return is_right and max(self.recoveries) <= LONGEST_RECOVERY_S


def soak(plan, folder, say=lambda line: None):
    """A member that exits unasked, or a recovery that never comes, raises AssertionError."""
    settings = EDITIONS[plan.edition] | {"model.sample_size": 256} | plan.settings
    settings["topics.partitions"] = PARTITIONS
    with (
        Cluster(folder / "kafka", plan.brokers, links=plan.members + 1) as cluster,
        Rig(cluster.address, folder, settings) as rig,
    ):
        *links, readers_link = cluster.links
        # From edition 2 the first member has a child reader, which has to come and go with it.
        with_child = {"http.port": 0 if plan.edition > 1 else None}
        members = [
            faults.Member(rig, f"member-{number}", link, plan.static, {} if number else with_child)
            for number, link in enumerate(links)
        ]
        rig.until(lambda: all(one.running.is_ready() for one in members), "the members")
        own = {"http.port": free_port(), "kafka.bootstrap_servers": readers_link.address}
        rig.start("reader", own, role="serve")
        with CommitWatcher(rig) as commits:
            with SteadyLoad(rig, plan.seed, replays=True) as load:
                await_commits(rig)
                url = f"http://127.0.0.1:{own['http.port']}"
                author = SteadyAuthor(rig, load, plan.seed, _BANK_EVERY_S * plan.scale)
                with (
                    SteadyCallers(rig, url, plan.seed) as callers,
                    author if plan.edition > 2 else nullcontext(),
                ):
                    done, recoveries = _play_episodes(plan, rig, cluster, members, say)
            rig.until(lambda: all(one.running.is_ready() for one in members), "every member")
            banks, wrong_banks = author.audit()
            audit = load.audit(banks)
        for failure in callers.failures[:10]:
            say(f"seed {plan.seed}, a call failed: {failure}")
        replies = audit_replies(rig, callers, commits.history, banks)
        for running in rig.running:
            assert "Traceback" not in running.log, running.log
    return Outcome(plan, done, recoveries, audit, replies, len(author.versions), wrong_banks)


def _play_episodes(plan, rig, cluster, members, say):
    """Return the count of each kind of fault, and the seconds that each recovery took."""
    chance = random.Random(plan.seed)
    done = Counter()
    recoveries = []
    owes_outage = plan.has_outage
    while done.total() < plan.faults or owes_outage:
        if owes_outage and done.total() >= plan.faults / 2:
            episode, owes_outage = [(faults.broker_outage, cluster)], False
        else:
            episode = _choose(chance, cluster, members)
        _play(episode, chance, plan.scale)
        done.update(fault.__name__ for fault, _ in episode)
        names = " + ".join(fault.__name__ for fault, _ in episode)
        recoveries.append(await_commits(rig, names))
        say(f"seed {plan.seed}, {time.strftime('%X')}: {names}: {recoveries[-1]:.1f} s")
        # A new process must get as far as its signal handlers before the next fault.
        rig.until(lambda: all(one.running.get("/healthz")[0] for one in members), "them")
    return done, recoveries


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
