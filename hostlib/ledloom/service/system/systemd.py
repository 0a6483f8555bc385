"""The service's side of sd_notify(3) and sd_listen_fds(3). Without systemd, it does nothing."""

import os
import socket
from asyncio import AbstractEventLoop

_FIRST_INHERITED_FD = 3


class Systemd:
    def __init__(self) -> None:
        self._socket: socket.socket | None = None
        # Taken out of the environment, so that no compiler that we start inherits them.
        if address := os.environ.pop("NOTIFY_SOCKET", None):
            self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
            self._socket.connect("\0" + address[1:] if address[0] == "@" else address)
        names = os.environ.pop("LISTEN_FDNAMES", "")
        ours = names and os.environ.pop("LISTEN_PID", None) == str(os.getpid())
        self.inherited: dict[str, int] = {}
        for fd, name in enumerate(names.split(":") if ours else [], _FIRST_INHERITED_FD):
            os.set_inheritable(fd, False)
            self.inherited[name] = fd

    @property
    def present(self) -> bool:
        return self._socket is not None

    def notify(self, *assignments: str, fd: int | None = None) -> None:
        if self._socket:
            message = "\n".join(assignments).encode()
            if fd is None:
                self._socket.send(message)
            else:
                socket.send_fds(self._socket, [message], [fd])

    def store(self, name: str, fd: int) -> None:
        """Have `fd` kept open over a crash or a restart, and handed back in `inherited`."""
        self.notify("FDSTORE=1", f"FDNAME={name}", "FDPOLL=0", fd=fd)

    def discard(self, name: str) -> None:
        self.notify("FDSTOREREMOVE=1", f"FDNAME={name}")

    def feed_watchdog(self, loop: AbstractEventLoop) -> None:
        """From now on, for as long as `loop` turns."""
        if self._socket and (limit_us := int(os.environ.get("WATCHDOG_USEC", 0))):
            self.notify("WATCHDOG=1")
            loop.call_later(limit_us / 2e6, self.feed_watchdog, loop)

    def close(self) -> None:
        if self._socket:
            self._socket.close()
            self._socket = None
