"""Real service processes on topics of their own, and the means to watch them."""

import json
import os
import signal
import subprocess
import sys
import time
import urllib.error
import urllib.request
import uuid
from pathlib import Path

from confluent_kafka import Producer
from confluent_kafka.admin import AdminClient, AlterConfigOpType, ConfigEntry, ConfigResource
from prometheus_client.parser import text_string_to_metric_families

from tests.broker import wire
from tests.broker.kafka import free_port

ROOT = Path(__file__).parents[2]
# Faults are noticed in seconds, rather than in the tens of seconds that suit production.
BRISK = {
    "topics.partitions": 3,
    "batch.settle_after_ms": 300,
    'kafka.consumer."session.timeout.ms"': 4_000,
    'kafka.consumer."heartbeat.interval.ms"': 300,
    'kafka.producer."transaction.timeout.ms"': 10_000,
    'kafka.properties."reconnect.backoff.max.ms"': 500,
}
FEW_PREDICTORS = {
    "predictors.history": ["correct_rate", "log_skill_wins", "streak", "ability", "difficulty"]
}
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def toml(settings):
    return "".join(f"{key} = {json.dumps(v)}\n" for key, v in settings.items() if v is not None)


class Running:
    """One `streambma run` or `streambma serve`."""

    def __init__(self, command, log, port, environment, code=ROOT):
        self._log, self.port, self.expected_to_end = log, port, False
        with log.open("w") as output:
            self.process = subprocess.Popen(
                command,
                stdout=output,
                stderr=output,
                cwd=code,
                env=os.environ | {"PYTHONFAULTHANDLER": "1"} | environment,
            )

    @property
    def log(self):
        return self._log.read_text()

    def get(self, path):
        try:
            with _DIRECT.open(f"http://127.0.0.1:{self.port}{path}", timeout=10) as reply:
                return reply.status, reply.read().decode()
        except urllib.error.HTTPError as error:
            with error:
                return error.code, error.read().decode()
        except OSError:
            return None, ""

    def is_ready(self):
        return self.get("/readyz")[0] == 200

    def samples(self, name, **labels):
        families = text_string_to_metric_families(self.get("/metrics")[1])
        found = (s for family in families for s in family.samples if s.name == name)
        return [s for s in found if labels.items() <= s.labels.items()]

    def metric(self, name, **labels):
        return sum(sample.value for sample in self.samples(name, **labels))

    def signal(self, number):
        self.process.send_signal(number)

    def stop(self):
        """SIGTERM must end it cleanly."""
        self.signal(signal.SIGTERM)
        assert self.end() == 0, self.log
        assert "Traceback" not in self.log, self.log

    def kill(self):
        self.process.kill()
        self.end()

    def end(self, timeout=120):
        self.expected_to_end = True
        return self.process.wait(timeout)

    def refusal(self):
        """The short message with which it gives up."""
        assert self.end() == 1, self.log
        assert "Traceback" not in self.log, self.log
        return self.log.split("Error: ", 1)[1]


class Rig:
    def __init__(self, broker, folder, settings=BRISK):
        self.broker, self.folder, self.prefix = broker, Path(folder), f"t{uuid.uuid4().hex[:10]}"
        self.folder.mkdir(parents=True, exist_ok=True)
        self.settings = {"kafka.bootstrap_servers": broker, "topics.prefix": self.prefix} | settings
        quiet = {"bootstrap.servers": broker, "log_level": 0, "reconnect.backoff.max.ms": 500}
        self.admin = AdminClient(quiet)
        self.producer = Producer(quiet | {"enable.idempotence": True, "message.max.bytes": 2 << 20})
        self.running, self._readers = [], {}

    def __enter__(self):
        return self

    def __exit__(self, *error):
        for running in self.running:
            running.kill()
        for reader in self._readers.values():
            reader.close()
        existing = self.admin.list_topics(timeout=30).topics
        if own := [topic for topic in existing if topic.startswith(self.prefix)]:
            for deleted in self.admin.delete_topics(own).values():
                deleted.exception()

    def topic(self, role):
        return f"{self.prefix}.{role.replace('_', '-')}"

    def state(self, name="a"):
        return self.folder / f"state-{name}"

    def config(self, name="a", settings=None):
        own = {"state.directory": str(self.state(name))} | self.settings | (settings or {})
        path = self.folder / f"{uuid.uuid4().hex[:8]}.toml"
        path.write_text(toml(own))
        return path

    def launch(
        self, name="a", settings=None, sabotage=None, environment=None, code=ROOT, role="run"
    ):
        """`code` is the folder whose package runs. The role "serve" gives a reader."""
        port = free_port()
        config = self.config(name, {"metrics.port": port} | (settings or {}))
        program = ["tests.faults.sabotage", sabotage] if sabotage else ["streambma"]
        command = [sys.executable, "-m", *program, role, "--config", config]
        log = config.with_suffix(".log")
        self.running.append(Running(command, log, port, environment or {}, code))
        return self.running[-1]

    def start(self, *arguments, **keywords):
        running = self.launch(*arguments, **keywords)
        self.until(running.is_ready, "the service to be ready")
        return running

    def command(self, *arguments, settings=None, expect=0):
        config = ["--config", self.config(settings=settings)]
        command = [sys.executable, "-m", "streambma", *map(str, arguments), *config]
        done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, timeout=200)
        assert done.returncode == expect, done.stderr
        assert "Traceback" not in done.stderr, done.stderr
        return done

    def send(self, role, records, key="course_id"):
        """Records, or raw values. Returns the partition and offset of each."""
        places = [None] * len(records)
        for i, record in enumerate(records):

            def note(error, message, i=i):
                places[i] = None if error else (message.partition(), message.offset())

            is_record = isinstance(record, dict)
            value = wire.encode(role, record) if is_record else record
            name = (key(record) if callable(key) else record.get(key)) if is_record else None
            self.producer.produce(self.topic(role), value, name or "key", on_delivery=note)
            self.producer.poll(0)
        assert self.producer.flush(200) == 0
        assert None not in places
        return places

    def reader(self, role):
        if role not in self._readers:
            self._readers[role] = wire.Reader(self.broker, self.topic(role), role)
        return self._readers[role]

    def read(self, role, count):
        """Wait for this many records, and return all that there are."""
        reader = self.reader(role)
        self.until(lambda: len(reader.poll()) >= count, f"{count} {role}")
        return reader.to_end()

    def reply_to(self, request, edition=1):
        """Send a ranking request, and wait for its ranking."""
        self.send("requests", [wire.encode("requests", request, edition)])

        def found():
            replies = self.reader("rankings").poll()
            return [reply for reply in replies if reply["request_id"] == request["request_id"]]

        (reply,) = self.until(found, "a reply")
        return reply

    def settled(self, counts, timeout=120):
        """The settled posterior of each course, once it covers at least that many answers."""

        def latest():
            return {p["course_id"]: p for p in self.reader("posteriors").poll()}

        def reached():
            found = latest()
            return all(
                c in found and found[c]["settled"] and found[c]["n"] >= n for c, n in counts.items()
            )

        self.until(reached, "settled posteriors", timeout)
        return latest()

    def until(self, reached, what, timeout=120):
        deadline = time.monotonic() + timeout
        while not (result := reached()):
            for running in self.running:
                status = running.process.poll()
                is_expected = running.expected_to_end or status is None
                assert is_expected, f"a service ended with status {status}:\n{running.log}"
            if time.monotonic() > deadline:
                logs = "\n".join(running.log[-1500:] for running in self.running[-3:])
                raise AssertionError(f"waited in vain for {what}:\n{logs}")
            time.sleep(0.03)
        return result

    def configure(self, role, configs):
        entries = [
            ConfigEntry(name, str(value), incremental_operation=AlterConfigOpType.SET)
            for name, value in configs.items()
        ]
        resource = ConfigResource("topic", self.topic(role), incremental_configs=entries)
        self.admin.incremental_alter_configs([resource])[resource].result()

    def raw(self, role):
        """Every message that the topic holds now, undecoded."""
        reader = wire.Reader(self.broker, self.topic(role))
        try:
            return reader.to_end()
        finally:
            reader.close()
