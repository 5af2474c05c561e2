"""A child reader's end of its pipe to `run`. It imports little, so that it listens at once."""

import json
import os
import socket
import threading
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streambma.reader.service import Reader


class Parent:
    def __init__(self, descriptor: int) -> None:
        self._pipe = Connection(descriptor)
        try:
            opening = json.loads(self._pipe.recv_bytes())
        except (OSError, EOFError):
            raise SystemExit(1) from None
        self.settings: dict[str, Any] = json.loads(opening["settings"])
        self.listener = socket.socket(fileno=opening["listener"])
        self.reader: Reader | None = None  # once there is one to report on
        threading.Thread(target=self._report, name="parent", daemon=True).start()

    def _report(self) -> None:
        with suppress(OSError, EOFError):
            while True:
                number, about = json.loads(self._pipe.recv_bytes())
                self._pipe.send_bytes(json.dumps([number, self._state(about)]).encode())
        # The parent is gone, and its successor needs the port and the folder. Nothing is lost.
        os._exit(1)

    def _state(self, about: str) -> dict[str, object]:
        if (reader := self.reader) is None:
            return {} if about == "metrics" else {"unready": "it is starting", "hang": None}
        if about == "metrics":
            return {"metrics": reader.metrics.text()}
        return {"unready": reader.unready(), "hang": reader.hang(), "current_at": reader.current_at}
