"""Membership of multicast groups.

Linux hands a group's datagrams to any socket that is bound to 0.0.0.0 and their port, whichever
socket joined. So these only hold memberships, and all the packets stay in order in one queue.
"""

import errno
import socket

from ...errors import Error


class Groups:
    def __init__(self, interface: str) -> None:
        self._interface = interface
        self._sockets: list[socket.socket] = []
        self._groups: set[str] = set()

    def __len__(self) -> int:
        return len(self._groups)

    def join(self, group: str) -> None:
        if group in self._groups:
            return
        self._groups.add(group)  # even if it fails, which is then reported only once
        try:
            if not (self._sockets and self._join_on_last_socket(group)):
                self._sockets.append(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
                self._add_membership(group)
        except OSError as error:
            raise Error(
                f"cannot join the multicast group {group} on {self._interface}: {error.strerror}; "
                "set `multicast` to the address of the interface that the senders are on, or to "
                "false if they use unicast"
            ) from None

    def close(self) -> None:
        while self._sockets:
            self._sockets.pop().close()

    def _join_on_last_socket(self, group: str) -> bool:
        """False if it is full: a socket has room for net.ipv4.igmp_max_memberships, usually 20."""
        try:
            self._add_membership(group)
        except OSError as error:
            if error.errno == errno.ENOBUFS:
                return False
            raise
        return True

    def _add_membership(self, group: str) -> None:
        request = socket.inet_aton(group) + socket.inet_aton(self._interface)
        self._sockets[-1].setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request)
