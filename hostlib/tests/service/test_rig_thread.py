"""The service's boards: several at once, failing, idle, and over a long run."""

import asyncio
import gc
import math
import os
import queue
import sys
import threading
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from benchmarks.instant_port import InstantPort

from ledloom import rigfile
from ledloom.errors import LinkError
from ledloom.rig import Rig
from ledloom.service.mixer import Mixer
from ledloom.service.rig_thread import RigThread, _Bell
from support import ALL_PARTS, until

CONFIG = rigfile.load(ALL_PARTS)


class Watched:
    """A virtual board, whose ring chip is looked at on the board's own thread."""

    def __init__(self, open_rig=Rig, **options):
        self._sights = queue.Queue()

        def open_watched(config, trace):
            rig = open_rig(config, trace=trace)
            for name in ("wait", "poll"):
                setattr(rig, name, partial(self._observe_after, getattr(rig, name), rig))
            return rig

        self.thread = RigThread(CONFIG, CONFIG.dark_frame(), open_rig=open_watched, **options)
        assert self.thread.first_try.result() is None

    def post(self, level):
        self.thread.post({"ring": np.full(36, level, np.uint16)})

    def sees(self, level):
        until(lambda: self._sights.get(timeout=60) == level, f"level {level} on the ring")

    def _observe_after(self, call, rig, *arguments):
        self.virtual = rig.virtual
        result = call(*arguments)
        self._sights.put(round(rig.virtual.chips["ring"].light()[0] * 255))
        return result


@pytest.fixture
def watched():
    watched = Watched()
    yield watched
    watched.thread.stop({})
    assert watched.thread.join() is None


def test_a_silent_board_holds_up_no_other(watched):
    entered, release = threading.Event(), threading.Event()

    def hang(config, trace):
        entered.set()
        release.wait(60)
        raise LinkError("no answer")

    silent = RigThread(CONFIG, CONFIG.dark_frame(), open_rig=hang)
    assert entered.wait(60)
    for level in (1, 2):
        silent.post({"ring": np.zeros(36, np.uint16)})
        watched.post(level)
        watched.sees(level)
    release.set()
    assert isinstance(silent.first_try.result(), LinkError)
    silent.stop({})
    silent.join()


def logged(caplog, text):
    until(lambda: text in caplog.text, f"{text!r} in the log")


def test_an_unplugged_board_is_reported_once_and_returns_with_the_newest_frame(watched, caplog):
    watched.virtual.unplug()
    for level in range(100):
        watched.post(level)
        watched.thread.retry_now()
        logged(caplog, "unplugged")
    watched.virtual.plug()
    watched.thread.retry_now()
    watched.sees(99)
    assert caplog.text.count("unplugged") == 1


def test_a_missing_chip_leaves_the_others_working_and_is_lit_when_it_returns(watched, caplog):
    keys = watched.virtual.chips["keys"]
    keys.present = False
    watched.thread.post({"keys": np.full(72, 255, np.uint16)})
    logged(caplog, "keys")
    watched.post(7)
    watched.sees(7)
    keys.present = True

    def relit():
        watched.post(8)
        watched.sees(8)
        return keys.light().all()

    until(relit, "the keys to light again", seconds=30)


def test_board_time_stands_still_in_an_idle_trace(tmp_path, monkeypatch):
    timeouts, wait = queue.Queue(), _Bell.wait

    def told(bell, timeout_s):
        timeouts.put(timeout_s)
        wait(bell, timeout_s)

    monkeypatch.setattr(_Bell, "wait", told)
    watched = Watched(trace=tmp_path / "pins.vcd")
    # Only its thread moves the board's time, and that now sleeps until a frame comes.
    assert timeouts.get(timeout=60) == math.inf
    before_s = watched.virtual.now
    watched.thread.stop({})
    watched.thread.join()
    assert watched.virtual.now >= before_s + 0.02


def test_led_values_return_when_the_network_lets_go():
    async def frames():
        posted = []
        mixer = Mixer(CONFIG, asyncio.get_running_loop(), posted.append)
        status = CONFIG.leds[0]
        for change in (
            lambda: [mixer.set_leds(status.device, status.channel, value) for value in (1, 2, 3)],
            lambda: mixer.override("wall", np.full(384, 500, np.uint16)),
            lambda: mixer.set_leds(status.device, status.channel, 4),
            lambda: mixer.release("wall"),
        ):
            change()
            await asyncio.sleep(0)
        return [frame["wall"][:2].tolist() for frame in posted]

    assert asyncio.run(frames()) == [[3, 0], [500, 500], [4, 0]]


def resident_kib():
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") // 1024


def test_memory_is_flat_over_100_000_frames():
    config = rigfile.loads(
        '[devices.bar]\nchip = "SN3726"\nlanes = 1\nchips = 2\n'
        '[leds."bar{n}"]\ndevice = "bar"\nchannel = 0\ncount = 32'
    )
    port = InstantPort(config)
    shown = threading.Semaphore(0)

    class CountingRig(Rig):
        def send(self, frame):
            super().send(frame)
            shown.release()

    async def soak(mixer, frames):
        for frame in frames:
            mixer.set_leds(
                config.leds[frame % 32].device, config.leds[frame % 32].channel, 1 + frame % 4093
            )
            await asyncio.sleep(0)
            # In step, so that no frame is folded into the next.
            assert shown.acquire(timeout=60)
        gc.collect()
        return sys.getallocatedblocks(), resident_kib(), port.bytes_written

    async def measure():
        board = RigThread(
            config,
            config.dark_frame(),
            open_rig=lambda config, trace: CountingRig(config, port=port),
        )
        shown.acquire()
        mixer = Mixer(config, asyncio.get_running_loop(), board.post)
        warm = await soak(mixer, range(2000))
        soaked = await soak(mixer, range(2000, 102_000))
        board.stop({})
        assert board.join() is None
        return np.subtract(soaked, warm)

    blocks, kib, sent_bytes = asyncio.run(measure())
    assert sent_bytes > 100_000 * 10
    assert blocks < 500
    assert kib < 1024
