"""The README's commands, from its own text. `test_demo.py` and `kernel/` run the other blocks."""

import subprocess
import sys

import pytest
from PIL import Image

from support import ROOT
from support.readme import IN_THE_GUEST, ON_THE_HOST, blocks, checkout_in, run_section

pytestmark = pytest.mark.slow


def test_every_block_of_commands_is_run_somewhere():
    assert sorted(blocks("sh")) == sorted(ON_THE_HOST + IN_THE_GUEST)


def test_its_program_runs():
    ((program,),) = blocks("python").values()
    assert subprocess.run([sys.executable, "-c", program], cwd=ROOT).returncode == 0


def test_drawing_an_animation(tmp_path):
    assert run_section(ON_THE_HOST[1], checkout_in(tmp_path)).count("Open http") == 2
    assert Image.open(tmp_path / "hello.gif").n_frames > 1
    assert Image.open(tmp_path / "chips.png").width > 100
