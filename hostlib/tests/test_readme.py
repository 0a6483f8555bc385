"""The README's commands, from its own text. `test_demo.py` and `kernel/` run the other blocks."""

import subprocess
import sys

import pytest
from PIL import Image

from support import ROOT, program
from support.readme import (
    IN_THE_GUEST,
    ON_THE_HOST,
    blocks,
    checkout_in,
    look_and_interrupt,
    run_section,
    terminal,
)

pytestmark = pytest.mark.slow


def test_every_block_of_commands_is_run_somewhere():
    assert sorted(blocks("sh")) == sorted(ON_THE_HOST + IN_THE_GUEST)


def test_its_first_rig_passes_verify_and_lights_its_led_at_the_pins(tmp_path):
    program("fusermount3", debian="fuse3")
    (rig,), (first, second) = (blocks(language)[ON_THE_HOST[2]] for language in ("toml", "sh"))
    (checkout_in(tmp_path) / "rig.toml").write_text(rig)
    output = ""
    with terminal(first, tmp_path) as shell:
        for line in shell.stdout:
            output += line
            if line.startswith("ready"):
                subprocess.run(["bash", "-ec", second], cwd=tmp_path, check=True)
                look_and_interrupt(shell, b'"level": 4095', b'"pins": {"lit": 1')
    assert shell.returncode == 0, output
    assert "All 5 cases passed" in output
    assert "ready: 1 LED in leds" in output


def test_its_program_runs():
    ((text,),) = blocks("python").values()
    assert subprocess.run([sys.executable, "-c", text], cwd=ROOT).returncode == 0


def test_drawing_an_animation(tmp_path):
    assert run_section(ON_THE_HOST[1], checkout_in(tmp_path)).count("Open http") == 2
    assert Image.open(tmp_path / "hello.gif").n_frames > 1
    assert Image.open(tmp_path / "chips.png").width > 100
