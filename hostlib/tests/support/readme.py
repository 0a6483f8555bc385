"""The README's own blocks of commands."""

import os
import re
import signal
import subprocess
import urllib.request
from contextlib import contextmanager
from subprocess import PIPE, STDOUT

from support import ROOT

# Where each block is run.
ON_THE_HOST = ["The demo and the tests", "Draw an animation, and see it", "Light an LED"]
IN_THE_GUEST = ["From a bare board to a lit sysfs LED", "Status LEDs and a backlight", "A sign"]


def blocks(language):
    """Each section's blocks in that language, by its heading."""
    sections = re.split(r"^#+ (.*)\n(?=\n)", (ROOT / "README.md").read_text(), flags=re.M)[1:]
    found = {
        heading: re.findall(rf"```{language}\n(.*?)```", text, re.S)
        for heading, text in zip(sections[::2], sections[1::2], strict=True)
    }
    return {heading: found[heading] for heading in found if found[heading]}


# The tests cannot run the tests, and Ctrl-C is meant for the command and not for the shell.
PRELUDE = """
make() { if [[ $1 = quick || $1 = test ]]; then set -- --dry-run "$@"; fi; command make "$@"; }
trap : INT
"""


def checkout_in(folder):
    """The checkout's files, in a folder that the commands may write to."""
    for path in ROOT.iterdir():
        if path.name not in ("build", "leds", "rig.toml"):  # which a reader of the README has
            (folder / path.name).symlink_to(path)
    return folder


@contextmanager
def terminal(block, folder):
    """A shell that runs the block. It and its commands are killed if the test fails."""
    command = ["bash", "-ec", PRELUDE + block]
    options = {"cwd": folder, "text": True, "process_group": 0}
    with subprocess.Popen(command, stdout=PIPE, stderr=STDOUT, **options) as shell:
        try:
            yield shell
        except BaseException:
            os.killpg(shell.pid, signal.SIGKILL)
            raise


def look_and_interrupt(shell, *wanted):
    """Watches the live view until one event has all that is wanted, and then presses Ctrl-C."""
    with urllib.request.urlopen("http://127.0.0.1:8726/events") as events:
        assert any(all(text in event for text in wanted) for event in events)
    os.killpg(shell.pid, signal.SIGINT)


def run_section(heading, folder):
    """Its output. Each page that it offers is opened, and Ctrl-C then ends that command."""
    output = ""
    with terminal("".join(blocks("sh")[heading]), folder) as shell:
        for line in shell.stdout:
            output += line
            if line.startswith("Open http://127.0.0.1:8726/ "):
                look_and_interrupt(shell, b'"checked": 1')
    assert shell.returncode == 0, output
    return output
