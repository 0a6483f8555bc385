"""Frames through `ledloom serve`, from the network and from `ledloom.connect`.

The real service runs in a process of its own, down to the link's packets, which a port
acknowledges at once. Its cost is the CPU time of all its threads for each frame that it sends, and
every channel changes in every frame. Code runs more slowly just after a sleep, so each baseline
keeps the same pace as what it is compared with. A shared machine's speed drifts, so the two take
turns, and the medians are given. A client's rate is from the median wall time of its frames.
"""

import asyncio
import multiprocessing
import socket
import tempfile
import time
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np

import ledloom
from ledloom.rigfile import load, loads
from ledloom.service.serve import serve
from support import REFERENCE
from support.chain import panel_text, random_frames
from support.network import ddp, free_port

from . import Figure
from .instant_port import open_instant, reporting_to

TURNS = 7
TURN_S = 1
PACKET_BYTES = 1440
LOOPBACK = "127.0.0.1"


def figures():
    port = free_port()
    listening = f'[inputs.ddp]\ndevice = "wall"\nport = {port}\n'
    send = partial(send_frames, _ddp_frames(4096), rate_hz=400)
    with (
        service(REFERENCE.read_text() + listening) as (path, served),
        child(_read, bare_port := free_port()) as bare,
        open_instant(load(path)) as rig,
    ):
        ours_s, packet_s, set_s = in_turns(
            partial(send, port, served),
            partial(send, bare_port, bare),
            partial(_show, rig, rig["wall"].set, two_frames(rig), rate_hz=400),
        )
    yield ratio("DDP, 4096 channels at 400 frames/s", ours_s, 3 * packet_s, "to read them", 4)
    yield ratio("  the same", ours_s, set_s, "from `set`")

    text = panel_text(128, 2, 10)
    pictures = np.random.default_rng(0).integers(0, 256, (2, 128, 128, 3), np.uint8)
    with service(text + listening) as (_, served), open_instant(loads(text)) as rig:
        ours_s, drawn_s = in_turns(
            partial(send_frames, _ddp_frames(pictures[0].size), port, served, rate_hz=45),
            partial(_show, rig, rig["wall"].draw, pictures, rate_hz=45),
        )
    yield ratio("DDP, 128 × 128 pixels at 45 frames/s", ours_s, drawn_s, "from `draw`", 1.5)

    with (
        service(REFERENCE.read_text()) as (path, _),
        ledloom.connect(path) as shared,
        open_instant(load(path)) as own,
    ):
        for name, waits in (("each waited for", True), ("none waited for", False)):
            shared_hz, own_hz = in_turns(*(partial(_rate, rig, waits) for rig in (shared, own)))
            yield Figure(
                f"`ledloom.connect`, frames of 4096 channels, {name}",
                f"{shared_hz:.0f}/s, or {shared_hz / own_hz:.0%}",
                f"{own_hz:.0f}/s without the service",
                "≥ 50%",
            )


def ratio(name, ours_s, other_s, other, most=None):
    measured = f"{1e3 * ours_s:.2f} ms, or {ours_s / other_s:.1f} times"
    return Figure(name, measured, f"{1e3 * other_s:.2f} ms {other}", f"≤ {most} times" * bool(most))


def in_turns(*measures):
    turns = [[measure() for measure in measures] for _ in range(TURNS)]
    return [median(each) for each in zip(*turns, strict=True)]


@contextmanager
def child(target, *arguments):
    """Gives a function for its CPU time so far, and for the number of things that it has done."""
    ready, count = multiprocessing.Event(), multiprocessing.RawValue("q")
    process = multiprocessing.Process(target=target, args=(*arguments, ready, count))
    process.start()
    try:
        assert ready.wait(60)
        clock = ~process.pid << 3 | 2  # as `clock_getcpuclockid` makes it, which Python lacks
        yield lambda: np.array([time.clock_gettime(clock), count.value])
    finally:
        process.terminate()
        process.join()


@contextmanager
def service(text):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "rig.toml")).write_text(text)
        with child(_serve, path) as progress:
            yield path, progress


def _serve(path, ready, count):
    def tally(_frame):
        count.value += 1

    asyncio.run(serve([path], on_ready=lambda _: ready.set(), open_boards=reporting_to(tally)))


def _read(port, ready, count):
    class Counting(asyncio.DatagramProtocol):
        def datagram_received(self, *_):
            count.value += 1

    loop = asyncio.new_event_loop()
    loop.run_until_complete(loop.create_datagram_endpoint(Counting, local_addr=(LOOPBACK, port)))
    ready.set()
    loop.run_forever()


def _ddp_frames(size):
    """Fifteen frames use each sequence number equally often, so they can be sent in a circle."""
    starts, frames = range(0, size, PACKET_BYTES), []
    for number, frame in enumerate(np.random.default_rng(1).integers(0, 256, (15, size), np.uint8)):
        frames.append(
            [
                ddp(
                    frame[at : at + PACKET_BYTES].tobytes(),
                    at,
                    push=at == starts[-1],
                    sequence=place % 15 + 1,
                )
                for place, at in enumerate(starts, number * len(starts))
            ]
        )
    return frames


def _paced(rate_hz):
    start_s = time.monotonic()
    for number in range(round(TURN_S * rate_hz / 15) * 15):
        yield number
        time.sleep(max(0, start_s + (number + 1) / rate_hz - time.monotonic()))


def send_frames(frames, port, progress, *, rate_hz):
    """The receiver's CPU time for each thing that it counts."""
    before = progress()
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        for number in _paced(rate_hz):
            for packet in frames[number % len(frames)]:
                sender.sendto(packet, (LOOPBACK, port))
    seconds, count = progress() - before
    return seconds / count


def two_frames(rig):
    return random_frames(rig.config, 2).astype(np.uint16)


def _show(rig, stage, frames, *, rate_hz):
    start_s = time.process_time()
    for number in _paced(rate_hz):
        stage(frames[number % 2])
        rig.show()
    return (time.process_time() - start_s) / (number + 1)


def _rate(rig, waits):
    frames, times_s = two_frames(rig), [time.monotonic()]
    while times_s[-1] < times_s[0] + TURN_S:
        rig["wall"].set(frames[len(times_s) % 2])
        rig.show()
        if waits:
            rig.wait()
        times_s.append(time.monotonic())
    return 1 / np.median(np.diff(times_s))
