"""Fresh topics on a real broker, contenders as processes, and a clock on their committed output."""

import os
import re
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from confluent_kafka import IsolationLevel, TopicPartition
from confluent_kafka.admin import NewTopic, OffsetSpec
from scipy.stats import mannwhitneyu

from benchmarks.results import require
from streambma.inference.arrays import Floats
from tests.broker import wire
from tests.broker.rig import ROOT, Rig, Running

PARTITIONS = 6


@dataclass(frozen=True)
class Curve:
    """The committed predictions, and the seconds since the contender began, at each commit."""

    counts: Floats
    times: Floats

    def cost(self, first: float = 0, last: float = np.inf) -> float:
        """Seconds an event, between these counts."""
        last = min(last, self.counts[-1])
        begun, ended = np.interp([first, last], self.counts, self.times)
        return float(ended - begun) / (last - first)


class Stage(Rig):
    """The service runs with the default settings of edition 3."""

    def __init__(self, broker: str, folder: Path) -> None:
        super().__init__(broker, folder, {"edition": 3})
        self._broker_folder = folder / "kafka"
        self.folder = folder / self.prefix
        self.folder.mkdir()
        self.sent = 0
        self.right = 0
        topics = [NewTopic(self.topic(role), PARTITIONS) for role in ("responses", "predictions")]
        for created in self.admin.create_topics(topics).values():
            created.result()

    def fill(self, events: Iterable[dict[str, Any]], key: str = "student_id") -> None:
        topic = self.topic("responses")
        for event in events:
            self.sent += 1
            self.right += event["correct"]
            self.producer.produce(topic, wire.encode("responses", event), event[key])
            if self.sent % 50_000 == 0:
                self.producer.flush()
        self.producer.flush()

    def launch_quix(self, commit_seconds: float, key: str) -> Running:
        regroup = "no" if key == "course_id" else "yes"
        arguments = [self.broker, self.prefix, self.state("quix"), str(commit_seconds), regroup]
        command = [Path(sys.prefix, "quix/bin/python"), "-m", "benchmarks.peers.quix", *arguments]
        self.running.append(Running(command, self.folder / "quix.log", 0, {}))
        return self.running[-1]

    def drain(self, *contenders: Running) -> Curve:
        """Time them from the moment that one is ready until every prediction is committed."""
        self.until(lambda: any("ready;" in one.log for one in contenders), "a contender")
        started = time.perf_counter()
        counts = [0]
        times = [0.0]

        def finished() -> bool:
            if (count := self._committed()) > counts[-1]:
                counts.append(count)
                times.append(time.perf_counter() - started)
            # Transaction markers take offsets too, so the last few are awaited by `audit`.
            return count >= self.sent

        self.until(finished, "the predictions", timeout=3_000)
        return Curve(np.array(counts, float), np.array(times))

    def decode_loop(self) -> float:
        """Seconds an event for a process that only consumes and decodes what has been sent."""
        arguments = [self.broker, self.topic("responses"), str(self.sent)]
        command = [sys.executable, "-m", "benchmarks.peers.decode_loop", *arguments]
        elapsed, right = map(float, subprocess.check_output(command, cwd=ROOT).split())
        require(right == self.right, "the decode loop's count")
        return elapsed / self.sent

    def stored_bytes(self) -> Counter[str]:
        """The size of the broker's logs by topic, its own included, if it runs here."""
        sizes: Counter[str] = Counter()
        for segment in self._broker_folder.rglob("*-*/*.log"):
            topic = segment.parent.name.rpartition("-")[0]
            if topic.startswith((self.prefix, "__consumer_offsets", "__transaction_state")):
                sizes[topic.removeprefix(f"{self.prefix}.")] += segment.stat().st_size
        return sizes

    def audit(self, name: str, least_auc: float) -> None:
        """One prediction for each answer, and no mere guesses."""
        predictions = self.read("predictions", self.sent)
        require(len(predictions) == self.sent, f"{name} made {len(predictions):,} predictions")
        right, wrong = (
            [p["mean"] or 0.5 for p in predictions if p["correct"] == side]
            for side in (True, False)
        )
        auc = mannwhitneyu(right, wrong).statistic / len(right) / len(wrong)
        require(auc > least_auc, f"{name} has an AUC of {auc:.3f}")

    def peak_memory_mb(self, running: Running) -> float:
        """As Linux reports it."""
        status = Path(f"/proc/{running.process.pid}/status")
        found = re.search(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else None
        return int(found[1]) / 1024 if found else float("nan")

    def processor_seconds(self, running: Running) -> float:
        """The user and system time of all its threads, as Linux reports it."""
        fields = Path(f"/proc/{running.process.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def _committed(self) -> int:
        places = (TopicPartition(self.topic("predictions"), p) for p in range(PARTITIONS))
        ends = self.admin.list_offsets(
            {place: OffsetSpec.latest() for place in places},
            isolation_level=IsolationLevel.READ_COMMITTED,
        )
        return sum(end.result().offset for end in ends.values())
