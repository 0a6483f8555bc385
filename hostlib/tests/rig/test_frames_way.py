"""A frame is all that reaches the chips, and nothing that watches it changes the pins."""

import threading
from contextlib import closing
from functools import partial

import numpy as np
import pytest

import ledloom
from ledloom import Rig
from ledloom.board.virtual import VirtualBoard, virtual_port
from ledloom.rig.view.live import LiveView
from ledloom.rigfile import load
from support import ALL_PARTS
from support.rigs import backend_of, open_in_view, virtual_of

CONFIG = load(ALL_PARTS)


def program(rig, board):
    """It stages settings that it never shows, and the board is reset meanwhile."""
    for level in (10, 20, 30):
        rig["wall"].set([level] * 50)
        rig["ring"].set([level])
        rig["keys"].configure(global_current=level)
        rig.show()
    rig["ring"].configure(divider=4)
    rig["ring"].set([99])
    rig.wait(0.001)
    board.reset()
    board.chips["ring"].power_cycle()
    rig.wait(0.001)
    rig["ring"].probe()
    assert board.chips["ring"].light()[0] == pytest.approx(30 / 255)


def packets(open_rig):
    board = VirtualBoard(CONFIG)
    port, written = virtual_port(board), []
    write = port.write
    port.write = lambda data: (written.append((board.now, data)), write(data))
    with open_rig(CONFIG, port=port) as rig:
        program(rig, board)
    return written


@pytest.fixture(scope="module")
def unwatched():
    return packets(Rig)


def test_a_view_changes_no_packet_even_across_a_reset(unwatched):
    with closing(LiveView(0)) as view:
        assert packets(partial(open_in_view, view)) == unwatched


def test_a_view_changes_no_edge_of_a_trace(tmp_path):
    for name, view in (("plain.vcd", False), ("viewed.vcd", 0)):
        with ledloom.open(ALL_PARTS, trace=tmp_path / name, view=view) as rig:
            program(rig, virtual_of(rig))
    assert (tmp_path / "plain.vcd").read_bytes() == (tmp_path / "viewed.vcd").read_bytes()


def test_a_watcher_that_hangs_fails_or_meddles_changes_no_packet(unwatched, caplog):
    released, seen = threading.Event(), []

    def hang(frame):
        assert released.wait(60)
        seen.append((frame.levels["ring"][0], frame.settings["ring"].divider[0]))

    def meddle(frame):
        frame.levels["ring"][:] = 255

    def open_watched(config, port):
        rig = Rig(config, port=port)
        backend_of(rig).watch(hang)
        backend_of(rig).watch(meddle)
        backend_of(rig).on_close.callback(released.set)
        return rig

    assert packets(open_watched) == unwatched
    assert (seen[-1], len(seen) <= 2) == ((30, 1), True)
    assert caplog.text.count("read-only") == 1


def test_a_rig_that_keeps_to_the_wall_clock_still_has_its_parts_operations():
    with ledloom.open(ALL_PARTS, view=0) as rig:
        rig["keys"].set(np.arange(72))
        rig.show()
        assert rig["keys"].find_faulty_leds().open == ()
        rig["ring"].reset()
        rig.wait(0.05)
        assert rig.now >= 0.05
