"""`doctor --panel`, answered from the light of a virtual panel whose kind it is not told."""

import re
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from ledloom import Error, Rig
from ledloom.board.virtual import VirtualBoard, virtual_port
from ledloom.commands.doctor.panel import Questions, Trials, find_settings
from ledloom.pins.monitor import ChipModels
from ledloom.rigfile import load, loads
from support import ledloom_command, until, write_rig
from support.panel import Eye, panel

pytestmark = pytest.mark.slow

TIMING = 'flexible = true\nclock = "19.875 MHz"\n'
SPI = 'link = "virtual:spi"'


class Owner:
    """Has a panel that `keys` describe, and a rig file that gives only its size."""

    def __init__(self, folder, size, keys):
        self.text = panel("width = {}\nheight = {}\n".format(*size) + TIMING, SPI)
        self.config = load(write_rig(folder, self.text))
        self.board = VirtualBoard(self.config, record=True)
        self.eye = Eye("width = {}\nheight = {}\n".format(*size) + keys)
        # An output sinks the same current, however many rows share it.
        sinks = replace(self.eye.probe, rows=1, row_register="", direct_rows=False)
        self.sinks = ChipModels([sinks])
        self.port, self.asked, self.most_lit = virtual_port(self.board), 0, 0

    def look(self, seconds=0.002):
        for _ in range(2):
            self.board.run(seconds)
            picture = self.eye.see(trace := self.board.take())
            self.sinks.feed(trace)
        return picture

    def answer(self, question):
        picture = self.look()
        self.asked += 1
        # Of the current of a white panel, whose outputs are all on all the time.
        self.most_lit = max(self.most_lit, self.sinks.light("wall").mean())
        lines, lit = picture.any(axis=(1, 2)), np.argwhere(picture)
        if "any LED" in question:
            return "yes" if lines.any() else "no"
        if "How many lines" in question:
            return str(lines.sum())
        if "one half" in question:
            return "y" if any(half.all() for half in np.split(lines, 2)) else "n"
        ((y, x, colour),) = lit
        return f"{x + 1}, {y + 1}" if "Where" in question else "RGB"[colour]

    def find(self, answer=None):
        return find_settings(
            Trials(self.config, "wall", self.port), Questions(answer or self.answer)
        )


@pytest.mark.parametrize(
    ("size", "keys"),
    [
        ((64, 64), 'row_select = "binary"\nrows = 32'),
        ((32, 32), 'driver = "FM6126A"\nrow_select = "shift"\nrows = 16'),
        ((32, 64), 'driver = "FM6127"\nrow_select = "sm5266"\nrows = 32'),
        ((32, 32), 'row_select = "sm5266"\nrows = 16\nlayout = { rotate = 180, colors = "BRG" }'),
        ((32, 32), 'row_select = "sm5266"\nrows = 8\nlayout = { block = 16, bands = [1, 0] }'),
        ((32, 64), 'row_select = "ab"\nrows = 32'),
        ((52, 26), 'driver = "DP3246"\nrow_select = "shift"\nrows = 13'),
        ((40, 20), 'row_select = "shift"\nrows = 5\nlayout = { block = 4, bands = [1, 0] }'),
        ((32, 16), 'row_select = "direct"\nrows = 4\nlayout = { block = 32, bands = [1, 0] }'),
        (
            (32, 16),
            'row_select = "binary"\nrows = 2\n'
            "layout = { block = 8, bands = [0, 1, 2, 3], reversed = [0, 2], rotate = 180 }",
        ),
    ],
)
def test_it_finds_each_kind_of_panel_with_one_bitstream_at_a_low_current(tmp_path, size, keys):
    owner = Owner(tmp_path, size, keys)
    lines = owner.find()
    assert lines == keys.splitlines()
    assert owner.asked <= 20
    assert 0 < owner.most_lit < 1 / 25
    assert not owner.look().any()
    assert owner.config.path.read_text() == owner.text

    wanted = np.random.default_rng(0).integers(2, size=(*size[::-1], 3)).astype(bool)
    with Rig(loads(owner.text + "\n".join([*lines, "depth = 2"])), port=owner.port) as rig:
        rig["wall"].draw(wanted)
        rig.show()
    assert ((owner.look() > 0) == wanted).all()


@pytest.mark.parametrize("question", [1, 5])
def test_an_interruption_leaves_the_panel_dark(tmp_path, question):
    owner = Owner(tmp_path, (32, 16), "")

    def answer(text):
        if owner.asked + 1 == question:
            assert owner.look().any()
            raise KeyboardInterrupt
        return owner.answer(text)

    with pytest.raises(KeyboardInterrupt):
        owner.find(answer)
    assert not owner.look().any()


def test_an_order_that_no_rule_gives_ends_with_what_was_found(tmp_path):
    owner = Owner(tmp_path, (32, 16), 'rows = 4\nlayout = { block = 8, flip = "vertical" }')
    with pytest.raises(Error, match=r'row_select = "binary", rows = 4, but no `layout`.*`map`'):
        owner.find()


@pytest.fixture
def rig(tmp_path):
    return write_rig(tmp_path, panel(f"width = 32\nheight = 16\n{TIMING}", SPI))


def test_the_command_asks_again_after_a_slip_and_prints_the_lines(rig):
    answers = "maybe\nn\nYes\n99\n1\n1\ny\n32\n32 1\n22 1\n12 1\nblue\ng\n"
    done = ledloom_command("doctor", rig, "--panel", input=answers)
    assert (done.returncode, done.stdout.count("Answer with")) == (0, 3), done.stdout + done.stderr
    *_, lines, last_step = done.stdout.split("\n\n")
    assert (
        lines == 'driver = "FM6126A"\nrow_select = "binary"\nrows = 8\nlayout = { colors = "BGR" }'
    )
    assert re.match(rf"Then take out `flexible` .* `ledloom flash {rig}`", last_step)


@pytest.mark.parametrize(
    ("change", "answers", "status", "message"),
    [
        (("", ""), "no\n" * 4, 1, "nothing lit the panel.*ICN2053"),
        (("", ""), "yes\n" + "0\n" * 5, 1, "no way of selecting rows"),
        (("", ""), "yes\n", 2, "the input ended"),
        (("flexible = true", ""), "", 2, "add `flexible = true`.*ledloom flash"),
        (("width = 32", "width = 576"), "", 2, "no room .* only one panel"),
        (("width = 32", "width = 32\ncurrent = 20\nmax_current = 50"), "", 2, "patterns dark"),
    ],
)
def test_the_command_says_why_it_cannot_go_on(rig, change, answers, status, message):
    rig.write_text(rig.read_text().replace(*change))
    done = ledloom_command("doctor", rig, "--panel", "wall", input=answers)
    assert done.returncode == status
    assert re.search(message, done.stderr)


def test_a_kill_ends_the_command_as_ctrl_c_does(rig):
    words = [sys.executable, "-m", "ledloom", "doctor", rig, "--panel"]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as doctor:
        while doctor.stdout.read(1) not in (b"]", b""):
            pass
        # Python's `input` misses a signal that comes between its prompt and its read.
        state = Path(f"/proc/{doctor.pid}/stat")
        until(lambda: state.read_text().rpartition(")")[2].split()[0] == "S", "the read")
        doctor.send_signal(signal.SIGTERM)
        assert doctor.wait(60) == 130
