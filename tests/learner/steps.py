"""The service's steps on one work partition, with a real store and without a broker."""

from concurrent.futures import wait

from confluent_kafka import Message

from streambma.learner.pipeline.route import Router
from streambma.learner.pipeline.update import Updater
from streambma.learner.state.partitions import Partitions
from streambma.learner.state.pending import PendingBatch
from streambma.monitoring.metrics import Metrics
from streambma.settings.loading import load_settings
from streambma.store.manifest import Manifest
from streambma.store.rocks import Store
from streambma.wire.outputs import OutputEncoder
from streambma.wire.work import WorkCodec
from tests.broker import wire


class Steps:
    def __init__(self, folder, given, former=()):
        self._folder = folder
        self._former = former
        self.settings = settings = load_settings(None, {}, given)
        self.store = Store(folder)
        self.metrics = Metrics(10)
        # With no identity, the state belongs to no one cluster.
        self.manifest = Manifest.of({}, settings.specification)
        self.partitions = Partitions(self.store, settings, self.manifest, self.metrics.courses)
        self.partitions.assign([0])
        self.partitions[0].run(0)
        encoder = OutputEncoder(settings, None)
        self._router = Router(settings, None, encoder, 1)
        self.updater = Updater(self.partitions, settings, encoder, self.metrics, None, former)
        self.work = []  # the keys and values of the work topic
        self._routed = 0

    def route(self, answers, requests=()):
        inputs = [*(("responses", a) for a in answers), *(("requests", r) for r in requests)]
        messages = [
            Message(self.settings.topics.name(role), 0, offset, value=wire.encode(role, record))
            for offset, (role, record) in enumerate(inputs, self._routed)
        ]
        self._routed += len(messages)
        output = PendingBatch()
        self._router.route(messages, output)
        self.work += [(key, value) for _, key, value in output.work]

    def restarted(self, given):
        """With other settings, on the same store and work topic."""
        self.store.close()
        again = Steps(self._folder, given, [*self._former, self.settings.chosen_predictors])
        again.work = self.work
        again._routed = self._routed
        return again

    def erase(self, student, course=""):
        codec = WorkCodec(self.settings.chosen_predictors)
        self.work.append((None, *codec.encode(course, erasures=[student])))

    def update(self, count=1):
        """The output of the next work records, not yet committed."""
        first = self.partitions[0].offset
        topic = self.settings.topics.name("work")
        records = enumerate(self.work[first : first + count], first)
        output = PendingBatch()
        self.updater.update([Message(topic, 0, at, *record) for at, record in records], output)
        return output

    def finish_posteriors(self):
        """The output of those under way, not yet committed."""
        wait([job.future for job in self.partitions[0].jobs.values()])
        output = PendingBatch()
        self.updater.posteriors.collect(output)
        return output

    def commit(self, output):
        output.seal()
        self.store.write(output.changes)
        self.store.await_purges()
        output.commit()
        return output

    def stored(self, prefix=b""):
        """The committed keys that begin so, whole, with their values."""
        return {prefix + rest: value for rest, value in self.store.scan(0, prefix)}

    def step(self, count=1):
        return self.commit(self.update(count))
