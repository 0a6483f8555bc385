"""What DDP costs `ledloom serve`, the simulator aside.

Another process sends the reference rig's 4096 channels over loopback, as three packets a frame and
a cycle of 64 random pictures. The real service runs in this process, down to the link's packets,
which a port acknowledges at once. So a frame is skipped only if other work holds this process up:
read the load beside the number of frames shown.

The load is the CPU time of all of this process's threads over the wall time. In a second run, each
frame that reaches `Rig.send` is looked up among the pictures, and is torn if it is not one of them.

The baseline is a bare Python loop that reads the same packets and does nothing with them. A shared
machine's speed drifts, so the two take turns several times, and the medians are given. In the
flood, the sender does not pause at all.
"""

import asyncio
import multiprocessing
import signal
import socket
import struct
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import numpy as np

from ledloom import rigfile
from ledloom.rig import Rig
from ledloom.service.serve import serve

from . import Figure
from .instant_port import InstantPort

REFERENCE = Path(__file__).parents[1] / "examples/wall.toml"
RATE_HZ = 400
SECONDS = 5
TURNS = 7
PACKET_BYTES = 1440


def pictures(channels: int):
    return np.random.default_rng(1).integers(0, 256, (64, channels), np.uint8)


def send(port: int, rate_hz: float | None, channels: int, sent) -> None:
    sequence, cycle = 0, pictures(channels)
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        sender.bind(("127.0.0.1", 0))
        start_s = time.monotonic()
        while time.monotonic() < start_s + SECONDS:
            picture = cycle[sent.value % len(cycle)].tobytes()
            for at in range(0, len(picture), PACKET_BYTES):
                data = picture[at : at + PACKET_BYTES]
                flags = 0x40 | (at + len(data) == len(picture))
                sequence = sequence % 15 + 1
                header = struct.pack(">BBBBIH", flags, sequence, 0x0B, 1, at, len(data))
                sender.sendto(header + data, ("127.0.0.1", port))
            sent.value += 1
            if rate_hz:
                time.sleep(max(0.0, start_s + sent.value / rate_hz - time.monotonic()))


class Sending:
    """Runs the sender, and measures this process meanwhile."""

    def __init__(self, port: int, rate_hz: float | None, channels: int = 4096) -> None:
        context = multiprocessing.get_context("spawn")
        self.sent = context.RawValue("q", 0)
        self._process = context.Process(target=send, args=(port, rate_hz, channels, self.sent))

    def run(self) -> None:
        self._process.start()
        while not self.sent.value and self._process.is_alive():
            time.sleep(0.01)
        wall_s, cpu_s, resident_kib = time.monotonic(), time.process_time(), _resident_kib()
        time.sleep(SECONDS - 0.1)
        self.load = (time.process_time() - cpu_s) / (time.monotonic() - wall_s)
        self.grown_kib = _resident_kib() - resident_kib
        self._process.join()
        time.sleep(0.1)


def _resident_kib() -> int:
    return int(Path("/proc/self/status").read_text().split("VmRSS:")[1].split()[0])


def bare_loop() -> Sending:
    async def receive() -> Sending:
        loop = asyncio.get_running_loop()
        transport, _ = await loop.create_datagram_endpoint(
            asyncio.DatagramProtocol, local_addr=("127.0.0.1", 0)
        )
        sending = Sending(transport.get_extra_info("sockname")[1], RATE_HZ)
        await asyncio.to_thread(sending.run)
        transport.close()
        return sending

    return asyncio.run(receive())


def served(
    folder: Path, rate_hz: float | None, *, check: bool = True, rig: str = REFERENCE.read_text()
) -> tuple[Sending, Counter]:
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    path = folder / "rig.toml"
    path.write_text(f'{rig}[inputs.ddp]\ndevice = "wall"\nport = {port}\n')
    wall = rigfile.load(path).devices["wall"]
    channels, top = wall.settings.channels, wall.settings.max_level
    whole = {wall.colour.levels(picture, top).tobytes() for picture in pictures(channels) if check}
    frames = Counter()

    class CheckedRig(Rig):
        previous = None

        def send(self, frame) -> None:
            levels = frame.levels["wall"]
            # The service also sends a frame when it starts, and repeats the last when it stops.
            if self.previous is not None and levels is not self.previous:
                if check:
                    frames["whole" if levels.tobytes() in whole else "torn"] += 1
                else:
                    frames["shown"] += 1
            self.previous = levels
            super().send(frame)

    sending = Sending(port, rate_hz, channels)

    def start_sending(_configs) -> None:
        done = asyncio.get_running_loop().run_in_executor(None, sending.run)
        done.add_done_callback(lambda _: signal.raise_signal(signal.SIGTERM))

    def open_rig(config, trace) -> Rig:
        return CheckedRig(config, port=InstantPort(config))

    asyncio.run(serve([path], on_ready=start_sending, open_rig=open_rig))
    return sending, frames


def cpu_seconds_per_frame(rig: str, rate_hz: float = 45) -> float:
    with tempfile.TemporaryDirectory() as folder:
        sending, frames = served(Path(folder), rate_hz, check=False, rig=rig)
    return sending.load * SECONDS / frames["shown"]


def run() -> Iterator[Figure]:
    bare_loads, loads, shown, sent = [], [], 0, 0
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(TURNS):
            bare_loads.append(bare_loop().load)
            timed, timed_frames = served(Path(folder), RATE_HZ, check=False)
            loads.append(timed.load)
            shown, sent = shown + timed_frames["shown"], sent + timed.sent.value
        paced, frames = served(Path(folder), RATE_HZ)
        flood, flood_frames = served(Path(folder), None)
    ratios = [load / bare for load, bare in zip(loads, bare_loads, strict=True)]
    yield Figure(
        f"DDP, 4096 channels at {RATE_HZ} frames a second",
        f"{median(loads):.1%} of a core, {shown} of {sent} shown",
        f"{median(bare_loads):.1%} to read the packets",
        "≤ 25 %",
    )
    yield Figure(
        "DDP, over the bare reading of its packets",
        f"{median(ratios):.1f} times ({min(ratios):.1f} to {max(ratios):.1f})",
        f"{median(bare_loads):.1%} of a core",
        "≤ 7",
    )
    for name, sending, counts in (
        ("DDP frames", paced, frames),
        ("DDP flood", flood, flood_frames),
    ):
        yield Figure(
            name,
            f"{counts['whole']} shown whole, {counts['torn']} torn",
            f"{sending.sent.value} sent",
            "0 torn",
        )
    yield Figure(
        "DDP flood, growth of resident memory",
        f"{flood.grown_kib} KiB",
        f"{paced.grown_kib} KiB at {RATE_HZ} frames a second",
    )
