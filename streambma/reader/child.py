"""The reader that `run` starts when it has `http.port`: a child process, kept running.

The parent holds the listening socket, so callers wait while a child is replaced. One pipe carries
the child's settings and its reports, and the child ends when that closes.
"""

import json
import logging
import os
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe
from typing import Any

from prometheus_client.core import Metric
from prometheus_client.parser import text_string_to_metric_families
from pydantic import SecretStr

from streambma.monitoring.reader_metrics import ReaderMetrics
from streambma.reader.http.listener import listen, url_of
from streambma.reader.http.tls import server_context
from streambma.settings.sections import Settings

_REPORT_TIMEOUT_S = 2.0
_SILENT_S = 60.0
_LONGEST_PAUSE_S = 30.0
_STOP_TIMEOUT_S = 5.0
_NEEDED = {"edition", "kafka", "predictors", "model", "state", "limits", "http", "log"}

log = logging.getLogger(__name__)


class ChildReader:
    def __init__(self, settings: Settings) -> None:
        server_context(settings.http)  # a wrong certificate stops the parent, before any child
        self.url: str | None = None  # once it listens
        self._settings = settings
        self._stop = threading.Event()
        self._thread: threading.Thread | None = None
        self._lock = threading.Lock()  # of the pipe
        self._pipe: Connection | None = None
        self._questions = 0
        self._metrics = ReaderMetrics().text()  # as last reported

    def start(self) -> None:
        listener = listen(self._settings.http)
        self.url = url_of(listener, self._settings.http)
        self._thread = threading.Thread(target=self._keep, args=(listener,), name="reader")
        self._thread.start()

    def close(self) -> None:
        self._stop.set()
        if self._thread:
            self._thread.join()

    def unready(self) -> str | None:
        report = self._ask("health")
        reason = report["unready"] if report else "it is starting, or does not answer"
        return reason and f"the reader is not ready: {reason}"

    def current_at(self) -> float:
        """The Unix time before which all that was committed is shown."""
        return float((self._ask("health") or {}).get("current_at", 0.0))

    def collect(self) -> Iterable[Metric]:
        """Its metrics. While it does not answer, they are its last ones, and it is not ready."""
        if report := self._ask("metrics"):
            self._metrics = report["metrics"]
            return text_string_to_metric_families(self._metrics)
        unready = self._metrics.replace("\nstreambma_reader_ready 1", "\nstreambma_reader_ready 0")
        return text_string_to_metric_families(unready)

    def _keep(self, listener: socket.socket) -> None:
        pause = 0.0
        with listener:
            while not self._stop.wait(pause):
                started = time.monotonic()
                try:
                    ending = self._run_one(listener)
                except OSError as error:
                    ending = f"cannot be started: {error}"
                has_lasted = time.monotonic() > started + _LONGEST_PAUSE_S
                pause = 0.0 if has_lasted else min(2 * pause + 0.5, _LONGEST_PAUSE_S)
                if not self._stop.is_set():
                    log.warning("the reader %s; starting another in %.0f s", ending, pause)

    def _run_one(self, listener: socket.socket) -> str:
        """Returns how it ended."""
        pipe, theirs = Pipe()
        with pipe:
            with theirs:
                process = _spawn(theirs.fileno(), listener.fileno())
            log.info("started a reader as process %d", process.pid)
            try:
                opening = {"settings": encoded(self._settings), "listener": listener.fileno()}
                with suppress(OSError):  # it has ended already
                    pipe.send_bytes(json.dumps(opening).encode())
                self._pipe = pipe
                return self._watch(process)
            finally:
                with self._lock:
                    self._pipe = None
                process.terminate()
                with suppress(subprocess.TimeoutExpired):
                    process.wait(_STOP_TIMEOUT_S)
                process.kill()
                process.wait()

    def _watch(self, process: "subprocess.Popen[bytes]") -> str:
        # Questions are counted, and not seconds, as the parent too may have been frozen.
        unanswered = 0
        while not self._stop.wait(0.5) and process.poll() is None:
            report = self._ask("health")
            unanswered = 0 if report else unanswered + 1
            if report and report["hang"]:
                return f"hangs, as {report['hang']}"
            if unanswered * _REPORT_TIMEOUT_S > _SILENT_S:
                return "does not answer"
        return f"ended with status {process.returncode}"

    def _ask(self, about: str) -> dict[str, Any] | None:
        """None if no report comes in time. A late one is known by its number, and dropped."""
        with self._lock, suppress(OSError, EOFError):
            if (pipe := self._pipe) is not None:
                self._questions += 1
                pipe.send_bytes(json.dumps([self._questions, about]).encode())
                while pipe.poll(_REPORT_TIMEOUT_S):
                    number, report = json.loads(pipe.recv_bytes())
                    if number == self._questions:
                        return dict(report)
        return None


def _spawn(pipe: int, listener: int) -> "subprocess.Popen[bytes]":
    """The child imports what this process does, and gets no signal from the terminal."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(one or "." for one in sys.path)}
    environment.pop("STREAMBMA_CONFIG", None)
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "streambma", "serve", "--parent-pipe", str(pipe)],
        stdin=subprocess.DEVNULL,
        pass_fds=(pipe, listener),
        env=environment,
        start_new_session=True,
    )


def encoded(settings: Settings) -> str:
    """The child's settings, as JSON. They hold secrets, so they travel by the pipe alone."""
    topics = settings.topics.model_dump(include={"prefix", "changelog", "check"})
    own = {"topics": topics, "metrics": {"enabled": False}}
    return json.dumps(settings.model_dump(include=_NEEDED) | own, default=_jsonable)


def _jsonable(value: object) -> object:
    if isinstance(value, SecretStr):
        return value.get_secret_value()
    return dict(value) if isinstance(value, Mapping) else str(value)
