"""Packets written from the specifications, and inputs on loopback with a clock that tests turn."""

import asyncio
import socket
import struct
from contextlib import ExitStack, suppress

import numpy as np
import pytest

from ledloom import rigfile
from ledloom.service.inputs import NetworkInputs

# Linear and 8 bits deep, so each level equals its byte.
WALL = """
[devices.wall]
chip = "IS31FL3726"
lanes = 4
chips = 20
depth = 8
curve = "linear"
"""
CHANNELS = 1280


def free_port():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def ramp(seed, length=CHANNELS):
    """Bytes with a prime period, so that a shift by a universe's length shows."""
    return bytes((seed + n) % 251 for n in range(length))


def ddp(data=b"", at=0, *, push=False, flags=0x40, sequence=0, data_type=0x0B, identity=1):
    return struct.pack(">BBBBIH", flags | push, sequence, data_type, identity, at, len(data)) + data


def _e131(root_vector, source, body):
    def layer(content):
        return struct.pack(">H", 0x7000 | len(content) + 2) + content

    root = struct.pack(">I", root_vector) + bytes([source]) * 16
    return b"\x00\x10\x00\x00ASC-E1.17\x00\x00\x00" + layer(root + layer(body))


def sacn(universe, slots, *, source=1, priority=100, sync=0, sequence=0, options=0, start_code=0):
    framing = struct.pack(">I64sBHBBH", 2, b"test", priority, sync, sequence, options, universe)
    dmp = struct.pack(
        ">HBBHHHB", 0x7000 | len(slots) + 11, 2, 0xA1, 0, 1, len(slots) + 1, start_code
    )
    return _e131(4, source, framing + dmp + slots)


def sacn_sync(address, source=1):
    return _e131(8, source, struct.pack(">IBHH", 1, 0, address, 0))


def artnet(opcode, body):
    return b"Art-Net\0" + struct.pack("<H", opcode) + b"\0\x0e" + body


def art_dmx(universe, slots, sequence=0):
    return artnet(0x5000, struct.pack("<BxH", sequence, universe) + len(slots).to_bytes(2) + slots)


ART_SYNC = artnet(0x5200, b"\0\0")
ART_POLL = artnet(0x2000, b"\0\0")


def split(data, size):
    return [data[at : at + size] for at in range(0, len(data), size)]


class _TurnedLoop(asyncio.SelectorEventLoop):
    now = 1000.0

    def time(self):
        return self.now


class Network:
    """Real sockets and a real loop. `shown` lists (device, levels), with None for a release."""

    def __init__(self, resources):
        self.port = free_port()
        self.shown = []
        self._resources = resources
        self._senders = {}
        self._faults = []
        self.loop = _TurnedLoop()
        self.loop.set_exception_handler(lambda _, context: self._faults.append(context))
        resources.callback(self.loop.close)

    def config(self, protocol, keys="", devices=WALL, device='"wall"'):
        table = f"[inputs.{protocol}]\ndevice = {device}\nport = {self.port}\n{keys}"
        return rigfile.loads(devices + table)

    def listen(self, *arguments, **options):
        return self.open(self.config(*arguments, **options))

    def open(self, config):
        inputs = NetworkInputs(config, self.loop, self)
        self._resources.callback(inputs.close)
        return inputs

    def override(self, device, levels, released=None):
        self.shown.append((device, levels if released is None else np.where(released, 0, levels)))

    def release(self, device):
        self.shown.append((device, None))

    def take(self):
        """What was shown since the last call, as bytes."""
        shown, self.shown = self.shown, []
        return [None if levels is None else bytes(levels.tolist()) for _, levels in shown]

    def sender(self, host="127.0.0.1", program=0):
        """Each `program` on a host has a socket of its own."""
        if (host, program) not in self._senders:
            self._senders[host, program] = self._bound(host, 0)
        return self._senders[host, program]

    def controller(self):
        """A host to send ArtPoll from, and its port 6454, so that no reply reaches a stranger."""
        for last in range(100, 200):
            with suppress(OSError):
                return f"127.0.0.{last}", self._bound(f"127.0.0.{last}", 6454)
        raise AssertionError("another program has port 6454 on every address")

    def _bound(self, host, port):
        udp = self._resources.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        udp.bind((host, port))
        udp.settimeout(10)
        return udp

    def queue(self, *packets, host="127.0.0.1", program=0, port=None):
        for packet in packets:
            self.sender(host, program).sendto(packet, ("127.0.0.1", port or self.port))

    def send(self, *packets, **options):
        """One at a time, so that a frame shown too early cannot hide behind the next."""
        for packet in packets:
            self.queue(packet, **options)
            self.wait(0)

    def turn(self):
        self.loop.call_soon(self.loop.stop)
        self.loop.run_forever()
        assert not self._faults

    def wait(self, seconds):
        steps = max(round(seconds / 0.01), 1)
        for _ in range(steps):
            self.loop.now += seconds / steps
            self.turn()
        self.turn()


@pytest.fixture(name="network")
def network_fixture():
    with ExitStack() as resources:
        yield Network(resources)
