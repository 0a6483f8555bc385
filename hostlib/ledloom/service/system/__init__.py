"""Setting up the machine: udev rules, the systemd unit and the uleds module."""

import os
import shutil
import subprocess
from pathlib import Path

from ...base.errors import ToolError, ending

# The user that the service runs as, and the group whose members may use its boards and LEDs.
ACCOUNT = "ledloom"


def run_program(*words: str | Path, cwd: Path | None = None) -> bytes:
    """The program's output, or a `ToolError` that ends with what it complained of."""
    # Debian leaves sbin off a user's PATH.
    search_path = os.pathsep.join([*os.get_exec_path(), "/usr/sbin", "/sbin"])
    if not (program := shutil.which(words[0], path=search_path)):
        raise ToolError(f"{words[0]} is not installed; install it with your package manager")
    done = subprocess.run([program, *words[1:]], cwd=cwd, capture_output=True, check=False)
    if done.returncode:
        complaint = done.stderr.decode(errors="replace").strip().splitlines()[-12:]
        failure = f"`{' '.join(map(str, words))}` {ending(done.returncode)}"
        raise ToolError("\n".join([failure + ":" * bool(complaint), *complaint]))
    return done.stdout
