"""Start a reader: its store, its HTTP server and its health checks."""

import logging
import socket
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

from streambma.kafka.clients import Clients
from streambma.monitoring.endpoints import serving_metrics
from streambma.monitoring.reader_metrics import ReaderMetrics
from streambma.reader.folder import FOLDER
from streambma.reader.follow import FollowLoop
from streambma.reader.http.answers import Answers
from streambma.reader.http.application import Application
from streambma.reader.http.listener import listen, url_of
from streambma.reader.http.routes import routes_of
from streambma.reader.http.server import Server
from streambma.reader.replica import Replica
from streambma.settings.sections import Settings
from streambma.store.rocks import Store

# What the process needs besides its store and its courses: Python, kernels and Kafka's queues.
_BASE_MEMORY_MB = 260
_STORE_SHARE = 0.22  # of the rest
_HANG_S = 60.0

log = logging.getLogger(__name__)


class Reader:
    def __init__(self, settings: Settings, listener: socket.socket | None = None) -> None:
        """The child of `run` is given a socket that already listens."""
        self.settings = settings
        self.metrics = ReaderMetrics()
        self._listener = listener
        self._stop = threading.Event()
        self._running: tuple[Replica, FollowLoop, Server] | None = None
        self.metrics.ready.set_function(lambda: self.unready() is None)

    @property
    def current_at(self) -> float:
        return self._running[0].current_at if self._running else 0.0

    def stop(self) -> None:
        self._stop.set()

    def unready(self) -> str | None:
        return (self.hang() or self._running[0].unavailable()) if self._running else "starting"

    def hang(self) -> str | None:
        """What has stopped turning, so that only a restart helps."""
        if self._running is None:
            return None
        _, following, server = self._running
        for name, turned_at in (("follower", following.turned_at), ("server", server.turned_at)):
            if (silent := time.monotonic() - turned_at) > _HANG_S:
                return f"the reader's {name} has not turned for {silent:.0f} s"
        return None

    def run(self) -> None:
        settings = self.settings
        # A call that waits for the GIL gets it within this time.
        sys.setswitchinterval(0.001)
        spare_mb = settings.http.memory_mb - _BASE_MEMORY_MB
        store_mb = round(_STORE_SHARE * spare_mb)
        with ExitStack() as cleanup:
            clients = Clients(settings)
            listener = cleanup.enter_context(self._listener or listen(settings.http))
            store = Store(settings.state.directory / FOLDER, memory_mb=store_mb)
            cleanup.enter_context(closing(store))
            # A posterior can take seconds, and no ranking may wait for one.
            workers = ThreadPoolExecutor(2, "rankings")
            posteriors = ThreadPoolExecutor(1, "posteriors")
            for threads in (workers, posteriors):
                cleanup.callback(threads.shutdown, cancel_futures=True)
            replica = Replica(store, settings, workers, (spare_mb - store_mb) << 20)
            self.metrics.watch(lambda: replica.age, lambda: replica.open_courses)
            following = FollowLoop(clients, store, replica, self.metrics, self._stop)
            routes = routes_of(Answers(replica, settings.limits, workers, posteriors))
            application = Application(
                routes, replica, settings.http, self.metrics.http, following.note_damage
            )
            server = Server(application, settings.http, listener)
            if settings.metrics.enabled:
                registry = self.metrics.with_process()
                address = cleanup.enter_context(serving_metrics(settings.metrics, registry, self))
                log.info("metrics at %s", address)
            cleanup.enter_context(server.running())
            self._running = (replica, following, server)
            if self._listener is None:
                log.info("rankings and the page at %s", url_of(listener, settings.http))
            following.run()
        log.info("the reader has stopped")
