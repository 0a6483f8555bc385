"""A wall of two hosts, as two services on two addresses of the loopback."""

import socket
from contextlib import ExitStack

import pytest

from support import until
from support.network import ddp, free_port, sacn, sacn_sync
from support.service import SIGN, Service

pytestmark = pytest.mark.slow

ADDRESSES = "127.0.0.1", "127.0.0.2"
# What each host is sent for its half, and the packet that shows it.
PROTOCOLS = {
    "ddp": (lambda half, samples, number: ddp(samples), ddp(push=True)),
    "sacn": (
        lambda half, samples, number: sacn(1 + half, samples, sync=7, sequence=number),
        sacn_sync(7),
    ),
}


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_both_halves_wait_for_the_sync_packet(tmp_path, protocol):
    (data, sync), port = PROTOCOLS[protocol], free_port()
    with ExitStack() as stack:
        hosts = []
        for half, address in enumerate(ADDRESSES):
            (folder := tmp_path / address).mkdir()
            keys = f'device = "ring"\nbind = "{address}"\nport = {port}\ntimeout = "never"\n'
            keys += f"universe = {1 + half}" * (protocol == "sacn")
            text = f"{SIGN}[inputs.{protocol}]\n{keys}"
            hosts.append(host := Service(folder, text, "--trace", folder / "pins.vcd"))
            stack.enter_context(host.process)
            stack.callback(host.process.terminate)
        for host in hosts:
            host.said("ready")
        sender = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))

        def counts(what):
            return [host.status()["network"][what] for host in hosts]

        def send(*packets):
            before = counts("packets")
            for packet, address in zip(packets, ADDRESSES, strict=True):
                sender.sendto(packet, (address, port))
            until(lambda: counts("packets") == [count + 1 for count in before], "the packets")

        def send_picture(level):
            send(*(data(half, bytes([level + half] * 36), level) for half in range(2)))

        # The first sync packet tells a host that more will come.
        send_picture(10)
        send(sync, sync)
        shown = counts("frames")
        for level in (20, 30):
            send_picture(level)
        assert counts("frames") == shown
        send(sync, sync)
        send_picture(40)
        levels = [host.ring_levels() for host in hosts]
    assert [[level for level in each if level] for each in levels] == [[10, 30], [11, 31]]
