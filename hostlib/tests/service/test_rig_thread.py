"""The service's boards: several at once, failing, idle, and over a long run."""

import asyncio
import gc
import os
import sys
import threading
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from benchmarks.instant_port import InstantPort

from ledloom import rigfile
from ledloom.base.errors import LinkError
from ledloom.rig.backends import open_backend
from ledloom.service.mixer import Mixer
from ledloom.service.rig_thread import RigThread
from support import ALL_PARTS, until

pytestmark = pytest.mark.slow

CONFIG = rigfile.load(ALL_PARTS)
DARK = CONFIG.dark_frame()


class Watched:
    """A thread for a virtual board, whose chips are looked at from here."""

    def __init__(self, **options):
        def open_boards(config, trace):
            boards = open_backend(config, trace=trace)
            self.virtual = boards.boards[0].virtual
            return boards

        self.thread = RigThread(CONFIG, DARK, open_boards=open_boards, **options)
        assert self.thread.first_try.result() is None

    def post(self, level):
        self.thread.post({"ring": np.full(36, level, np.uint16)}, DARK.settings)

    def sees(self, level):
        self.thread.when_shown().result(60)
        assert round(self.virtual.chips["ring"].light()[0] * 255) == level


@pytest.fixture
def watched():
    watched = Watched()
    yield watched
    watched.thread.stop()
    assert watched.thread.join() is None


def test_a_silent_board_holds_up_no_other(watched):
    entered, release = threading.Event(), threading.Event()

    def hang(config, trace):
        entered.set()
        release.wait(60)
        raise LinkError("no answer")

    silent = RigThread(CONFIG, CONFIG.dark_frame(), open_boards=hang)
    assert entered.wait(60)
    for level in (1, 2):
        silent.post({"ring": np.zeros(36, np.uint16)}, DARK.settings)
        watched.post(level)
        watched.sees(level)
    release.set()
    assert isinstance(silent.first_try.result(), LinkError)
    silent.stop()
    silent.join()


def logged(caplog, text):
    until(lambda: text in caplog.text, f"{text!r} in the log")


def test_an_unplugged_board_is_reported_once_and_returns_with_the_newest_frame(watched, caplog):
    # From another thread, this could free the design in the middle of its simulation.
    watched.thread._call(lambda boards: watched.virtual.unplug()).result(60)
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
    watched.thread.post({"keys": np.full(72, 255, np.uint16)}, DARK.settings)
    logged(caplog, "keys")
    watched.post(7)
    watched.sees(7)
    keys.present = True

    def relit():
        watched.post(8)
        watched.sees(8)
        return keys.light().all()

    until(relit, "the keys to light again", seconds=30)


def test_board_time_stands_still_in_an_idle_trace(watched, tmp_path):
    traced = Watched(trace=tmp_path / "pins.vcd")
    before_s = traced.virtual.now
    # Meanwhile, a board without a trace is polled again and again.
    for _ in range(2):
        until(partial(lambda seen_s: watched.virtual.now > seen_s, watched.virtual.now), "a poll")
    assert traced.virtual.now == before_s
    traced.thread.stop()
    traced.thread.join()
    assert traced.virtual.now >= before_s + 0.02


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

    def open_counted(config, trace):
        boards = open_backend(config, port=port)
        boards.on_sent.append(lambda frame: shown.release())
        return boards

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
        board = RigThread(config, config.dark_frame(), open_boards=open_counted)
        shown.acquire()
        mixer = Mixer(
            config,
            asyncio.get_running_loop(),
            partial(board.post, settings=config.dark_frame().settings),
        )
        warm = await soak(mixer, range(2000))
        soaked = await soak(mixer, range(2000, 102_000))
        board.stop()
        assert board.join() is None
        return np.subtract(soaked, warm)

    blocks, kib, sent_bytes = asyncio.run(measure())
    assert sent_bytes > 100_000 * 10
    assert blocks < 500
    assert kib < 1024
