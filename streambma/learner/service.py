"""Start the service, check that it may run, and keep a member of the group going."""

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import wait
from contextlib import ExitStack, closing
from typing import TypeVar

from streambma.course.editions import UPGRADE_NOTE
from streambma.course.specification import predictors_of
from streambma.course.warm_up import warm_up
from streambma.deadline import in_background
from streambma.errors import SettingsError, UnreachableError
from streambma.inference.methods.choice import make_estimator
from streambma.inference.terms import Design
from streambma.ingest.events.warm_up import warm_up_reading
from streambma.kafka.clients import Clients, PartitionId
from streambma.kafka.start import require_past, settle_starts
from streambma.kafka.topics import TopicLayout, prepare_topics
from streambma.learner.changes.erasures import KnownErasures
from streambma.learner.checks.continuity import find_expired_markers, require_continuity
from streambma.learner.checks.topic_guard import TopicGuard
from streambma.learner.context import Context
from streambma.learner.pipeline.backlog import BatchLimit
from streambma.learner.pipeline.route import Router
from streambma.learner.pipeline.update import Updater
from streambma.learner.state.partitions import Partitions
from streambma.learner.supervisor import Supervisor
from streambma.monitoring.endpoints import serving_metrics
from streambma.monitoring.health import Health
from streambma.monitoring.metrics import Metrics
from streambma.reader.child import ChildReader
from streambma.settings.sections import Settings
from streambma.store.manifest import Manifest
from streambma.store.rocks import Store
from streambma.threads import compute_in_background
from streambma.wire.avro.registry import Registry, RegistryUnavailableError
from streambma.wire.avro.schemas import response_schemas
from streambma.wire.outputs import OutputEncoder

_Result = TypeVar("_Result")
_STEP_TIMEOUT_S = 60.0

log = logging.getLogger(__name__)


class Service:
    def __init__(self, settings: Settings) -> None:
        if settings.model.method == "offline":
            raise SettingsError(
                "bad setting model.method: offline keeps every row, so only analyze offers it; "
                "use shared or per-model"
            )
        # Building an estimator checks every name that the model settings use.
        design = Design(settings.chosen_predictors.all(), settings.model.interactions)
        make_estimator(design, settings.model)
        response_schemas(settings.responses)
        require_past(settings.topics.start)
        self.settings = settings
        self.metrics = Metrics(settings.metrics.max_courses)
        self.health = Health(self.metrics)
        self.reader = ChildReader(settings) if settings.http.is_on else None
        if self.reader:
            self.metrics.reader.source = self.reader.collect
        self._stop = threading.Event()

    def unready(self) -> str | None:
        return self.health.unready() or (self.reader.unready() if self.reader else None)

    def hang(self) -> str | None:
        """The child is not covered, as this process restarts one that hangs."""
        return self.health.hang()

    def stop(self) -> None:
        """Ask `run` to return once the present micro-batch is committed."""
        self._stop.set()

    def run(self) -> None:
        settings = self.settings
        with ExitStack() as cleanup:
            registry = Registry.of(settings.registry)
            clients = Clients(settings)
            store = cleanup.enter_context(closing(Store(settings.state.directory)))
            if settings.metrics.enabled:
                address = cleanup.enter_context(
                    serving_metrics(settings.metrics, self.metrics.registry, self)
                )
            cleanup.callback(self._stop.set)
            in_background(lambda: self.health.log_stalls(self._stop))
            if not store.has_run():  # then an absent broker is more likely a wrong setting
                self._await(clients, clients.connect)
            erasures = cleanup.enter_context(closing(KnownErasures()))
            found = self._once_reachable(clients, lambda: self._check_cluster(clients, erasures))
            encoder = self._once_reachable(clients, lambda: OutputEncoder(settings, registry))
            if found is None or encoder is None:
                return
            layout, manifest, stored, past_markers = found
            shapes = [shape for one in stored for shape in (*one.former, one.shape)]
            former = list(map(predictors_of, shapes))
            servers = settings.kafka.bootstrap_servers
            log.info("reading %s at %s", ", ".join(layout.responses), servers)
            if not settings.names_edition:
                log.info(UPGRADE_NOTE)
            if settings.metrics.enabled:
                log.info("metrics at %s", address)
            self.health.beat("compiling kernels")
            compiling = compute_in_background(
                lambda: warm_up(settings.chosen_predictors, settings.model)
            )
            self.health.await_work(compiling, lambda: None)
            if self.reader:  # only now, so that it finds the kernels compiled
                cleanup.enter_context(closing(self.reader)).start()
                log.info("rankings and the page at %s", self.reader.url)
            self.health.await_work(compute_in_background(warm_up_reading), lambda: None)
            partitions = Partitions(store, settings, manifest, self.metrics.courses)
            work_partitions = layout.partitions["work"]
            context = Context(
                settings=settings,
                clients=clients,
                registry=registry,
                layout=layout,
                topic_guard=TopicGuard(clients, layout),
                manifest=manifest,
                store=store,
                partitions=partitions,
                past_markers=past_markers,
                erasures=erasures,
                batch_limit=BatchLimit(settings.batch.max_events),
                router=Router(settings, registry, encoder, work_partitions, erasures),
                updater=Updater(partitions, settings, encoder, self.metrics, erasures, former),
                metrics=self.metrics,
                health=self.health,
                stop=self._stop,
            )
            with closing(context.updater):
                Supervisor(context).run()
        log.info("stopped")

    def _check_cluster(
        self, clients: Clients, erasures: KnownErasures
    ) -> tuple[TopicLayout, Manifest, list[Manifest], dict[PartitionId, int]]:
        """Before joining the group, so that a wrong process disturbs no right one."""
        layout = prepare_topics(clients)
        manifest = Manifest.of(layout.identity, self.settings.specification)
        with clients.explaining("look for stored state"):
            stored = require_continuity(clients, layout, manifest)
            past_markers = find_expired_markers(clients, layout)
        with clients.explaining("settle where to start"):
            layout.starts.update(settle_starts(clients, layout))
        erasures.open(clients, layout.topic_ids)
        return layout, manifest, stored, past_markers

    def _once_reachable(self, clients: Clients, step: Callable[[], _Result]) -> _Result | None:
        """Repeat a step of the start while Kafka or the registry is away. None once stopped."""
        while not self._stop.is_set():
            try:
                return self._await(clients, step)
            except (UnreachableError, RegistryUnavailableError) as error:
                if str(error) != self.health.waiting_for:
                    log.warning("waiting: %s", error)
                self.health.beat(str(error))
                clients.replace_admin(clients.admin)
                self._stop.wait(1.0)
        return None

    def _await(self, clients: Clients, step: Callable[[], _Result]) -> _Result | None:
        """One attempt, during which the process counts as alive. None once stopped."""
        attempt = in_background(step)
        deadline = time.monotonic() + _STEP_TIMEOUT_S + 3 * clients.timeout
        while not wait([attempt], 1.0).done:
            self.health.beat(self.health.waiting_for)
            if self._stop.is_set():
                return None
            if time.monotonic() > deadline:
                raise UnreachableError("Kafka does not answer")
        return attempt.result()
