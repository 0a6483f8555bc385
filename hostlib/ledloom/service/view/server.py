"""Serve the page, and stream each new state to it as a server-sent event."""

import socket
import threading
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from socketserver import ThreadingTCPServer
from typing import Any

from ...errors import Error

MOST_CONNECTIONS = 32
# A comment sent this often finds out which viewers have left.
KEEP_ALIVE_S = 15.0

_FILES = {
    "/": ("page.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    "/page.js": ("page.js", "text/javascript"),
}
_POLICY = "default-src 'self'; img-src data:; base-uri 'none'; frame-ancestors 'none'"


class PageServer(ThreadingTCPServer):
    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = MOST_CONNECTIONS

    def __init__(self, port: int) -> None:
        self._changed = threading.Condition()
        self._state: bytes | None = b"[]"  # None once closed
        self._connections: set[object] = set()
        try:
            super().__init__(("127.0.0.1", port), _Handler)
        except (OSError, OverflowError) as error:
            raise Error(
                f"the live view cannot listen on 127.0.0.1:{port}: "
                f"{getattr(error, 'strerror', error)}; give --view another port"
            ) from None
        self._thread = threading.Thread(target=self._accept, name="live view", daemon=True)
        self._thread.start()

    def publish(self, state: bytes | None) -> None:
        with self._changed:
            if self._state is not None:
                self._state = state
            self._changed.notify_all()

    def state_after(self, known: bytes) -> bytes | None:
        """The newest state, so a slow viewer skips some. After `KEEP_ALIVE_S`, it is `known`."""
        with self._changed:
            self._changed.wait_for(lambda: self._state is not known, KEEP_ALIVE_S)
            return self._state

    def close(self) -> None:
        self.publish(None)
        with suppress(OSError):
            self.socket.shutdown(socket.SHUT_RDWR)  # wakes `_accept`
        self._thread.join()
        self.server_close()

    def verify_request(self, request: Any, client_address: Any) -> bool:
        self._connections.add(request)
        return len(self._connections) <= MOST_CONNECTIONS

    def shutdown_request(self, request: Any) -> None:
        self._connections.discard(request)
        super().shutdown_request(request)

    def _accept(self) -> None:
        # `serve_forever` would wake twice a second to ask whether it should stop.
        while self._state is not None:
            self.handle_request()


class _Handler(BaseHTTPRequestHandler):
    server: PageServer
    timeout = KEEP_ALIVE_S

    def handle(self) -> None:
        with suppress(OSError):  # a viewer may leave at any moment
            super().handle()

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        if not _names_loopback(self.headers.get("Host", "")):
            self.send_error(HTTPStatus.FORBIDDEN, "Open this page as 127.0.0.1 or localhost")
        elif path == "/events":
            self._stream()
        elif path in _FILES:
            name, kind = _FILES[path]
            self._begin(kind)
            self.wfile.write(files(__package__).joinpath(name).read_bytes())
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def log_message(self, format: str, *args: Any) -> None:
        """Requests are not news."""

    def _begin(self, kind: str) -> None:
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Security-Policy", _POLICY)
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Cache-Control", "no-store")
        self.end_headers()

    def _stream(self) -> None:
        self._begin("text/event-stream")
        sent = b""
        while (state := self.server.state_after(sent)) is not None:
            self.wfile.write(b":\n\n" if state is sent else b"data: " + state + b"\n\n")
            sent = state


def _names_loopback(host: str) -> bool:
    """Any other name is a web site that points its domain here. A tunnel may change the port."""
    return host.lower().partition(":")[0] in ("127.0.0.1", "localhost")
