"""Senders that others wrote drive the pins through `ledloom serve`, on loopback only."""

import asyncio
import json
import re
import subprocess
import sys
import urllib.request
from contextlib import contextmanager

import numpy as np
import pytest
from ddp import DDPConnection
from ddp.protocol import ID, PixelConfig
from sacn import sACNsender
from sacn.sending.sender_socket_udp import SenderSocketUDP
from stupidArtnet import StupidArtnet

from ledloom import rigfile
from ledloom.pins.captures import read_capture
from ledloom.pins.chain_light import steady_light
from ledloom.pins.monitor import ChipModels
from support import REFERENCE, write_rig
from support.network import free_port, split
from support.pins import rounds

pytestmark = pytest.mark.slow

LOOPBACK = "127.0.0.1"
CHANNELS = 4096
LINEARITY = 0.002  # of full light; the schedule loses a little at each edge


def send_ddp(port, frame):
    async def send():
        connection = await DDPConnection.create(
            f"{LOOPBACK}:{port}", PixelConfig.default(), ID.DEFAULT, local_addr=f"{LOOPBACK}:0"
        )
        await connection.write(frame)
        await connection.close()

    asyncio.run(send())


class LoopbackOnly(SenderSocketUDP):
    """The library always sends to port 5568, and its synchronisation to a multicast group."""

    def __init__(self, port):
        super().__init__(None, LOOPBACK, 0, fps=30)
        self.port = port

    def send_packet(self, data, destination):
        self._socket.sendto(bytes(data), (LOOPBACK, self.port))

    def stop(self):
        self._socket.close()


def send_sacn(port, frame):
    sender = sACNsender(universeDiscovery=False, socket=LoopbackOnly(port))
    for universe, slots in enumerate(split(frame, 512), start=1):
        sender.activate_output(universe)
        sender[universe].destination = LOOPBACK
        sender[universe].dmx_data = tuple(slots)
    sender.flush()
    sender.stop()


def send_artnet(port, frame):
    for universe, slots in enumerate(split(frame, 512)):
        is_last = universe == len(frame) // 512 - 1
        sender = StupidArtnet(
            LOOPBACK, universe, source_address=(LOOPBACK, 0), artsync=is_last, port=port
        )
        sender.send(bytearray(slots))
        sender.close()


SENDERS = {"ddp": send_ddp, "sacn": send_sacn, "artnet": send_artnet}


@contextmanager
def serving(rig, trace):
    """Yields a function that waits until the live view has checked so many frames at the pins."""
    command = [sys.executable, "-m", "ledloom", "serve", rig, "--trace", trace, "--view", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as service:
        try:
            url = re.search(r"ready.*(http://127\.0\.0\.1:\d+/)", service.stdout.readline())[1]
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            with direct.open(url + "events", timeout=120) as events:

                def await_frames(count):
                    for _, line in zip(range(20), events, strict=False):
                        state = json.loads(line[5:])[0] if line.startswith(b"data:") else {}
                        if state.get("checked") == count:
                            return
                    pytest.fail(f"frame {count} was never shown")

                yield await_frames
        finally:
            service.terminate()
    assert service.returncode == 0


def srgb_light(frame):
    code = np.frombuffer(frame, np.uint8) / 255
    return np.where(code <= 0.04045, code / 12.92, ((code + 0.055) / 1.055) ** 2.4)


@pytest.mark.parametrize("protocol", SENDERS)
def test_a_sender_that_others_wrote_drives_the_pins_with_whole_frames(tmp_path, protocol):
    port, vcd = free_port(), tmp_path / "pins.vcd"
    keys = f'[inputs.{protocol}]\ndevice = "wall"\nport = {port}\ntimeout = "never"\n'
    rig = write_rig(tmp_path, REFERENCE.read_text() + keys)
    frames = [np.random.default_rng(seed).bytes(CHANNELS) for seed in (1, 2)]
    with serving(rig, vcd) as await_frames:
        for count, frame in enumerate(frames, start=1):
            SENDERS[protocol](port, frame)
            await_frames(count)

    config, trace = rigfile.load(rig), read_capture(vcd)
    (probe,) = rigfile.probes(config)
    monitor = ChipModels([probe])
    monitor.feed(trace)
    assert monitor.violations() == []

    steady = steady_light(trace.between(trace.end_ns - 10e6, trace.end_ns), probe)
    full_ns = steady.lit_ns.max()
    assert np.abs(steady.lit_ns / full_ns - srgb_light(frames[-1])).max() < LINEARITY

    # Each refresh round is dark, or one of the two frames, and never a mixture.
    pictures = np.array([np.zeros(CHANNELS), *map(srgb_light, frames)])
    errors = np.abs(rounds(trace, probe).lit_ns[:, None] / full_ns - pictures).max(axis=2)
    assert errors.min(axis=1).max() < LINEARITY
    shown = errors.argmin(axis=1).tolist()
    assert shown == sorted(shown)
    assert set(shown) >= {1, 2}
