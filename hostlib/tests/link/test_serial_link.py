"""The real serial code, against the virtual board behind a pseudo-terminal."""

import contextlib
import os
import subprocess
import sys

import numpy as np
import pytest
import serial
from PIL import Image

import ledloom
from ledloom.pins.captures import read_capture
from ledloom.pins.chain_light import steady_light
from ledloom.rigfile import load, probes
from support import REFERENCE, ledloom_command, write_rig
from support.rigs import fpga_of


def rig_on(folder, port, *changes):
    text = REFERENCE.read_text().replace('"virtual"', f'"{port}"')
    for old, new in changes:
        text = text.replace(old, new)
    return write_rig(folder, text)


@contextlib.contextmanager
def served(port, *options):
    command = [sys.executable, "-m", "ledloom", "virtual", REFERENCE, "--path", port, *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as board:
        try:
            assert board.stdout.readline().startswith("ready: /dev/pts/")
            yield
        finally:
            board.terminate()
    assert board.returncode == 0


@pytest.fixture(scope="module")
def port(tmp_path_factory):
    path = tmp_path_factory.mktemp("board") / "tty"
    with served(path):
        yield path


def last_light(trace_path):
    trace = read_capture(trace_path)
    tail = trace.between(trace.end_ns - 7e6, trace.end_ns)
    return steady_light(tail, probes(load(REFERENCE))[0]).lit_ns


def test_frames_reach_the_pins_through_pyserial_and_a_replug(tmp_path):
    port, levels = tmp_path / "tty", np.random.default_rng(0).permutation(4096)
    with contextlib.ExitStack() as later:
        with served(port):
            rig = later.enter_context(ledloom.open(rig_on(tmp_path, port)))
            for frame in (levels[::-1], levels // 2, levels):
                rig["wall"].set(frame)
                rig.show()
            rig.wait(0)
            assert fpga_of(rig).session.resent_packets == 0
        with pytest.raises(ledloom.LinkError, match="unplugged"):
            rig.wait(0)
        with pytest.raises(ledloom.LinkError, match="does not exist"):
            rig.poll()
        with served(port, "--trace", tmp_path / "pins.vcd"):
            rig.poll()
            rig.close()
    light = last_light(tmp_path / "pins.vcd")
    assert light / light.max() * 4095 == pytest.approx(levels, rel=0.005, abs=0.5)


def test_driving_a_flashed_board_imports_neither_amaranth_nor_verilator(tmp_path, port):
    program = (
        "import sys, ledloom\n"
        "with ledloom.open(sys.argv[1]) as rig: rig.show()\n"
        "print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", program, rig_on(tmp_path, port)])
    assert b"serial" in loaded.split()
    assert not {b"amaranth", b"verilator", b"ledloom.board.virtual"} & set(loaded.split())


def test_a_second_process_is_refused_and_told_why(tmp_path, port):
    path = rig_on(tmp_path, port)
    Image.new("L", (4, 4)).save(tmp_path / "dark.png")
    with ledloom.open(path) as rig:
        done = ledloom_command("play", path, tmp_path / "dark.png")
        rig.wait(0)
    assert done.returncode == 1
    assert "another process has the board open" in done.stderr


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (("lanes = 8", "lanes = 9"), "8 lane.* of IS31FL3726, and the rig has 9 lane"),
        (("IS31FL3726", "SN3726"), "the rig has 8 lane.* of SN3726"),
        (("chips = 32", "chips = 150"), "holds 128 chips a lane .* 'wall' has 150"),
        (("depth = 12", 'pins = { clk = "PMOD2.1" }'), "wall_clk on pin 4, not on pin 27"),
        (('"icebreaker"', '"upduino-v3"'), "for the icebreaker, not the upduino-v3"),
        (("board =", "watchdog = 1\nboard ="), "no watchdog, and the rig has a watchdog of 1 s"),
    ],
)
def test_gateware_for_another_rig_is_refused_by_name(tmp_path, port, change, reason):
    with pytest.raises(ledloom.LinkError, match=f"another rig: .*{reason}.*ledloom flash"):
        ledloom.open(rig_on(tmp_path, port, change))


def test_a_longer_or_deeper_chain_needs_no_new_gateware(tmp_path, port):
    changes = ("chips = 32", "chips = 40"), ("depth = 12", "depth = 14")
    with ledloom.open(rig_on(tmp_path, port, *changes)) as rig:
        rig.show()
        rig.wait(0)
        assert fpga_of(rig).session.status.chains_running == 1


def test_a_second_virtual_board_does_not_take_the_firsts_path(port):
    done = ledloom_command("virtual", REFERENCE, "--path", port, timeout=100)
    assert (done.returncode, port.exists()) == (2, True)


def test_a_silent_board_is_reported_with_what_to_check(tmp_path):
    ours, theirs = os.openpty()
    with pytest.raises(ledloom.LinkError, match=r"does not answer.*ledloom flash"):
        ledloom.open(rig_on(tmp_path, os.ttyname(theirs)))
    os.close(ours)
    os.close(theirs)


def test_a_missing_port_or_a_plain_file_is_named(tmp_path):
    with pytest.raises(ledloom.LinkError, match="ttyUSB9 does not exist; plug"):
        ledloom.open(rig_on(tmp_path, tmp_path / "ttyUSB9"))
    (tmp_path / "notes").write_text("keep me")
    with pytest.raises(ledloom.LinkError, match="notes is not a serial"):
        ledloom.open(rig_on(tmp_path, tmp_path / "notes"))
    assert (tmp_path / "notes").read_text() == "keep me"


def test_a_port_that_is_not_permitted_says_how_to_get_access(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "Permission denied")

    # Root may open anything, so the refusal is put where pyserial would meet it.
    path = rig_on(tmp_path, tmp_path / "tty")
    with monkeypatch.context() as patch:
        patch.setattr(serial.serialposix.os, "open", refuse)
        with pytest.raises(ledloom.LinkError, match=r"not permitted.*ledloom install"):
            ledloom.open(path)
