"""Serve the page, and stream each new state to it as a server-sent event."""

import re
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from socketserver import ThreadingTCPServer
from typing import Any

from ...base.errors import Error
from ...base.threads import Worker

MOST_CONNECTIONS = 32
# The state is repeated so often, so that the page can tell a still picture from a stalled program.
REPEAT_S = 1.0
_PATIENCE_S = 15.0
MOST_STATES_A_SECOND = 60
_FAREWELL_S = 0.5

_FILES = {
    "/": ("page.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    "/page.js": ("page.js", "text/javascript"),
}
# The places of the rig and of its picture on the page, and then x and y.
_PIXEL = re.compile("/pixel" + "/([0-9]{1,6})" * 4)
_POLICY = "default-src 'self'; img-src data:; base-uri 'none'; frame-ancestors 'none'"


class PageServer(ThreadingTCPServer):
    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = MOST_CONNECTIONS

    def __init__(
        self, port: int, describe: Callable[[], bytes], describe_pixel: Callable[..., bytes]
    ) -> None:
        self.describe_pixel = describe_pixel
        self.visited = threading.Event()
        self._describe = describe
        self._changed = threading.Condition()
        self._version = self._streams = 0
        self._closed = False
        self._describing = threading.Lock()
        self._described = -1, b""
        self._connections: set[object] = set()
        try:
            super().__init__(("127.0.0.1", port), _Handler)
        except (OSError, OverflowError) as error:
            raise Error(
                f"the live view cannot listen on 127.0.0.1:{port}: "
                f"{getattr(error, 'strerror', error)}; give the view another port"
            ) from None
        self._listener: Worker[None] = Worker()
        self._listener.start("live view", self._accept)

    def announce(self) -> None:
        """The state has changed."""
        with self._changed:
            self._version += 1
            self._changed.notify_all()

    def stream(self, write: Callable[[bytes], object]) -> None:
        """Write the newest state after each change, so a slow viewer skips some, until closed."""
        with self._changed:
            self._streams += 1
        self.visited.set()
        try:
            known = -1
            while self._is_open_after(known) or self._version != known:
                next_s = time.monotonic() + 1 / MOST_STATES_A_SECOND
                known, state = self._newest()
                write(b"data: " + state + b"\n\n")
                time.sleep(max(next_s - time.monotonic(), 0))
        finally:
            with self._changed:
                self._streams -= 1
                self._changed.notify_all()

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
            # The page keeps the last picture, if that gets out before the program ends.
            self._changed.wait_for(lambda: not self._streams, _FAREWELL_S)
        with suppress(OSError):
            self.socket.shutdown(socket.SHUT_RDWR)  # wakes `_accept`
        self._listener.close()
        self.server_close()

    def verify_request(self, request: Any, client_address: Any) -> bool:
        self._connections.add(request)
        return len(self._connections) <= MOST_CONNECTIONS

    def shutdown_request(self, request: Any) -> None:
        self._connections.discard(request)
        super().shutdown_request(request)

    def _is_open_after(self, known: int) -> bool:
        """Waits for a state after `known`, for `REPEAT_S` at most."""
        with self._changed:
            self._changed.wait_for(lambda: self._version != known or self._closed, REPEAT_S)
            return not self._closed

    def _newest(self) -> tuple[int, bytes]:
        with self._describing:
            if self._described[0] != (version := self._version):
                self._described = version, self._describe()
            return self._described

    def _accept(self) -> None:
        # `serve_forever` would wake twice a second to ask whether it should stop.
        while not self._closed:
            self.handle_request()


class _Handler(BaseHTTPRequestHandler):
    server: PageServer
    timeout = _PATIENCE_S

    def handle(self) -> None:
        with suppress(OSError):  # a viewer may leave at any moment
            super().handle()

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        if not _names_loopback(self.headers.get("Host", "")):
            self.send_error(HTTPStatus.FORBIDDEN, "Open this page as 127.0.0.1 or localhost")
        elif path == "/events":
            self._begin("text/event-stream")
            self.server.stream(self.wfile.write)
        elif pixel := _PIXEL.fullmatch(path):
            self._send_pixel(*map(int, pixel.groups()))
        elif path in _FILES:
            name, kind = _FILES[path]
            self._begin(kind)
            self.wfile.write(files(__package__).joinpath(name).read_bytes())
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def log_message(self, format: str, *args: Any) -> None:
        """Requests are not news."""

    def _send_pixel(self, *place: int) -> None:
        try:
            leds = self.server.describe_pixel(*place)
        except IndexError:
            self.send_error(HTTPStatus.NOT_FOUND)
            return
        self._begin("application/json")
        self.wfile.write(leds)

    def _begin(self, kind: str) -> None:
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Security-Policy", _POLICY)
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Cache-Control", "no-store")
        self.end_headers()


def _names_loopback(host: str) -> bool:
    """Any other name is a web site that points its domain here. A tunnel may change the port."""
    return host.lower().partition(":")[0] in ("127.0.0.1", "localhost")
