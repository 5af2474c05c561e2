"""Someone who types a page's commands, against real Kafka."""

import contextlib
import doctest
import logging
import sys

from click.testing import CliRunner

from streambma.cli import commands
from tests.broker.kafka import free_port
from tests.broker.rig import ROOT, Running
from tests.reader.calling import Caller


class User:
    """Follows a page, with the test's addresses and topics in place of the page's own."""

    responses = "streambma.responses"

    def __init__(self, rig):
        self._rig = rig
        self._environment = {
            "PYTHONPATH": str(ROOT),
            "STREAMBMA_KAFKA__BOOTSTRAP_SERVERS": rig.broker,
            "STREAMBMA_TOPICS__PREFIX": rig.prefix,
            "STREAMBMA_TOPICS__RESPONSES": rig.topic("responses"),
            "STREAMBMA_STATE__DIRECTORY": str(rig.state()),
            "STREAMBMA_METRICS__PORT": str(free_port()),
        }

    def export(self, name, value):
        self._environment[name] = str(value)

    def write(self, name, text):
        (self._rig.folder / name).write_text(text)

    def run(self, arguments, expect=0):
        """Within the test's process, which saves its start-up."""
        logger = logging.getLogger("streambma")
        with contextlib.chdir(self._rig.folder), contextlib.ExitStack() as afterwards:
            afterwards.callback(logger.setLevel, logger.level)
            done = CliRunner().invoke(
                commands, arguments, env=self._environment, catch_exceptions=False
            )
        assert done.exit_code == expect, done.output
        output = done.stdout.replace(self._rig.topic("responses"), self.responses)
        return output.replace(self._rig.prefix, "streambma")

    def start(self, arguments):
        log = self._rig.folder / "service.log"
        self._rig.running.append(Running(self._command(arguments), log, None, self._environment))

    def serve(self, arguments):
        """Returns a caller, once the process is ready."""
        port, health = free_port(), free_port()
        ports = {"STREAMBMA_HTTP__PORT": str(port), "STREAMBMA_METRICS__PORT": str(health)}
        log = self._rig.folder / "serve.log"
        running = Running(self._command(arguments), log, health, self._environment | ports)
        self._rig.running.append(running)
        self._rig.until(running.is_ready, "the reader to be ready")
        return Caller(f"http://127.0.0.1:{port}")

    def _command(self, arguments):
        files = {path.name: path for path in self._rig.folder.iterdir()}
        return [sys.executable, "-m", "streambma", *(files.get(word, word) for word in arguments)]


def matches(expected, output):
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    return doctest.OutputChecker().check_output(expected, output, flags)
