"""The README's commands, run from its own text. `kernel/` has those that need root."""

import os
import signal
import subprocess
import sys
import urllib.request

import pytest
from PIL import Image

from support import ROOT
from support.readme import IN_THE_GUEST, ON_THE_HOST, blocks

# The tests cannot run the tests, and Ctrl-C is meant for the command and not for the shell.
PRELUDE = """
make() { if [[ $1 = quick || $1 = test ]]; then set -- --dry-run "$@"; fi; command make "$@"; }
trap : INT
"""


@pytest.fixture
def checkout(tmp_path):
    """The checkout's files, in a folder that the commands may write to."""
    for path in ROOT.iterdir():
        if path.name != "build":
            (tmp_path / path.name).symlink_to(path)
    return tmp_path


def run_section(heading, folder):
    """Its output. Each page that it offers is opened, and Ctrl-C then ends that command."""
    command = ["bash", "-ec", PRELUDE + "".join(blocks("sh")[heading])]
    output = ""
    options = {"cwd": folder, "stdout": subprocess.PIPE, "text": True, "process_group": 0}
    with subprocess.Popen(command, **options) as shell:
        try:
            for line in shell.stdout:
                output += line
                if line.startswith("Open http://127.0.0.1:8726/ "):
                    with urllib.request.urlopen("http://127.0.0.1:8726/events") as events:
                        assert any(b'"checked": 1' in event for event in events)
                    os.killpg(shell.pid, signal.SIGINT)
        except BaseException:
            os.killpg(shell.pid, signal.SIGKILL)
            raise
    assert shell.returncode == 0, output
    return output


def test_every_block_of_commands_is_run_somewhere():
    assert sorted(blocks("sh")) == sorted(ON_THE_HOST + IN_THE_GUEST)


def test_the_first_screen(checkout):
    output = run_section(ON_THE_HOST[0], checkout)
    assert "Timing violations from power-on: 0" in output
    assert Image.open(checkout / "build/demo.gif").n_frames > 1
    for (program,) in blocks("python").values():
        subprocess.run([sys.executable, "-c", program], cwd=checkout, check=True)


def test_drawing_an_animation(checkout):
    assert run_section(ON_THE_HOST[1], checkout).count("Open http") == 2
    assert Image.open(checkout / "hello.gif").n_frames > 1
    assert Image.open(checkout / "chips.png").width > 100
