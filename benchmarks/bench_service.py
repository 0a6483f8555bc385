"""What LED-class devices cost `ledloom serve`, the simulator aside.

The real service runs in a fresh process, with 16 or 4096 LEDs on the reference rig, down to the
link's packets, which a port acknowledges at once. Latency runs from just before a brightness is
written until the frame's last packet has been, for 500 writes to random LEDs, 2 ms apart. Idle
load is the CPU time of all threads over 4 s with no writes. Memory is the peak resident set.

The dimmer is timed in the same way, on a wall that is all lit, in turn with brightness writes: once
through its LED, and once through the socket, as `ledloom dim` sets it.

The LEDs are the kernel's where /dev/uleds can be opened, as in
`make guest CMD='python -m benchmarks service'`, whose times are an emulator's unless KVM works.
Elsewhere a pipe and a file stand in for each, and the figures say so.

The baselines are the bare `Rig.show` of one changed channel, the bare `Rig.poll`, and a Python
that has only imported NumPy.
"""

import asyncio
import json
import os
import random
import signal
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path

import ledloom
from ledloom import rigfile
from ledloom.rig.remote import find_service
from ledloom.rig.rig import Rig
from ledloom.service.leds import uleds
from ledloom.service.serve import serve
from ledloom.service.system import marks

from . import Figure
from .instant_port import InstantPort, reporting_to

# The tests' helpers have these too, but would add pytest to the memory that is measured.
ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "examples/wall.toml"
WRITES = 500
IDLE_S = 4
REAL = os.access(uleds.DEVICE, os.W_OK)


def stand_in_for_uleds(folder: Path) -> dict[str, int]:
    """Gives each LED's wake-up pipe, by name."""
    pipes = {}

    def register(led) -> int:
        (uleds.CLASS / led.name).mkdir(parents=True)
        (uleds.CLASS / led.name / "brightness").write_text("0000")
        fd, pipes[led.name] = os.pipe2(os.O_NONBLOCK)
        return fd

    uleds.CLASS, marks.FOLDER, uleds.register = folder / "leds", folder / "marks", register
    uleds.DEVICE = Path(os.devnull)
    return pipes


def latencies_ms(*changes: Callable[[int], float]) -> list[list[float]]:
    """They take turns, and each gives the seconds that it took to send a new level."""
    taken = {change: [] for change in changes}
    for level in range(1, WRITES + 1):
        for change in changes:
            time.sleep(0.002)
            taken[change].append(change(level) * 1e3)
    return [[statistics.median(ms), statistics.quantiles(ms, n=100)[-1]] for ms in taken.values()]


def idle_load(wait: Callable[[], None]) -> float:
    cpu_s, wall_s = time.process_time(), time.monotonic()
    wait()
    return (time.process_time() - cpu_s) / (time.monotonic() - wall_s)


def measure_service(folder: Path, count: int) -> dict:
    path = folder / "rig.toml"
    leds = f'[leds."bench-{{n}}"]\ndevice = "wall"\nchannel = 0\ncount = {count}\n'
    path.write_text(f'service.dimmer_led = "bench-dimmer"\n{REFERENCE.read_text()}{leds}')
    pipes = {} if REAL else stand_in_for_uleds(folder)
    port = InstantPort(rigfile.load(path))
    shown = threading.Event()
    choice = random.Random(1)
    figures = {}

    def change(level: int, led: str = "") -> float:
        name = f"bench-{led or choice.randrange(count)}"
        shown.clear()
        with (uleds.CLASS / name / "brightness").open("r+b", buffering=0) as file:
            start_s = time.perf_counter()
            file.write(b"%04d" % level)
            if pipes:
                os.write(pipes[name], bytes(4))
            shown.wait()
        return port.written_at - start_s

    def dim(client, level: int) -> float:
        shown.clear()
        start_s = time.perf_counter()
        client.request("dim", dimmer=level / 1000)
        shown.wait()
        return port.written_at - start_s

    def time_dimmer() -> list[list[float]]:
        with ledloom.connect(path) as rig:
            rig["wall"].set(range(rig["wall"].channels))
            rig.show()
        with closing(find_service(path)) as client:
            return latencies_ms(
                lambda level: change(4096 - level),
                lambda level: change(level, "dimmer"),
                lambda level: dim(client, 1001 - level),
            )

    def drive() -> None:
        (figures["latency_ms"],) = latencies_ms(change)
        figures["idle"] = idle_load(lambda: time.sleep(IDLE_S))
        figures["dimmer_ms"] = time_dimmer()

    def start(_configs) -> None:
        done = asyncio.get_running_loop().run_in_executor(None, drive)
        done.add_done_callback(lambda _: signal.raise_signal(signal.SIGTERM))

    open_boards = reporting_to(lambda _frame: shown.set(), port)
    asyncio.run(serve([path], on_ready=start, open_boards=open_boards))
    return figures | {"peak_kib": peak_kib(Path("/proc/self/status").read_text())}


def measure_bare_rig() -> dict:
    config = rigfile.load(REFERENCE)
    port = InstantPort(config)
    with Rig(config, port=port) as rig:

        def change(level: int) -> float:
            start_s = time.perf_counter()
            rig["wall"].set([level], start=level)
            rig.show()
            return port.written_at - start_s

        def poll() -> None:
            end_s = time.monotonic() + IDLE_S
            while time.monotonic() < end_s:
                time.sleep(rig.poll())

        return {"latency_ms": latencies_ms(change)[0], "idle": idle_load(poll)}


def peak_kib(status: str) -> int:
    return int(status.split("VmHWM:")[1].split()[0])


def python(*words: str) -> str:
    return subprocess.check_output([sys.executable, *words], cwd=ROOT, text=True)


def run() -> Iterator[Figure]:
    bare = measure_bare_rig()
    numpy_kib = peak_kib(python("-c", "import numpy; print(open('/proc/self/status').read())"))
    for count in (16, 4096):
        served = json.loads(python("-m", __name__, str(count)))
        leds = f"{count} {'kernel' if REAL else 'stand-in'} LEDs"
        yield Figure(
            f"{leds}, write to packet",
            "{:.2f} ms median, {:.2f} ms 99th percentile".format(*served["latency_ms"]),
            f"{bare['latency_ms'][0]:.2f} ms for show() alone",
            "≤ 1 ms median",
        )
        (write_ms, _), *dimmer_ms = served["dimmer_ms"]
        for way, (median_ms, _) in zip(("LED", "socket"), dimmer_ms, strict=True):
            yield Figure(
                f"{leds}, dimmer's {way} to packet",
                f"{median_ms:.2f} ms median, {median_ms / write_ms:.2f} times a write",
                f"{write_ms:.2f} ms for a brightness write",
                "≤ 2 times",
            )
    yield Figure(
        f"{leds}, memory",
        f"{served['peak_kib'] * 1024 / 1e6:.0f} MB",
        f"{numpy_kib * 1024 / 1e6:.0f} MB for Python and NumPy",
        "≤ 150 MB",
    )
    yield Figure(
        f"{leds}, idle",
        f"{served['idle']:.3%} of a core",
        f"{bare['idle']:.3%} for the health poll alone",
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(dir="/dev/shm") as scratch:
        os.environ["XDG_STATE_HOME"] = scratch
        print(json.dumps(measure_service(Path(scratch), int(sys.argv[1]))))
