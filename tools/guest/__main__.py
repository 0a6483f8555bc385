"""`make guest CMD='…'`: run one command in the guest, and exit with its status."""

import os
import re
import sys
from contextlib import suppress
from pathlib import Path

from ledloom import Error
from ledloom.board.simulator import load_harness
from ledloom.rigfile import load

from .machine import Guest


def main() -> int:
    if not (command := os.environ.get("LEDLOOM_GUEST_COMMAND")):
        print("usage: make guest CMD='uname -a'", file=sys.stderr)
        return 2
    try:
        build_virtual_boards(command)
        with Guest() as guest:
            return guest.run(command, forward=forward).returncode
    except Error as error:
        print(f"guest: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130


def build_virtual_boards(command: str) -> None:
    """Fill the shared cache for the rigs that `command` names: an emulated compiler is slow."""
    for name in set(re.findall(r"[\w./+-]+\.toml", command)):
        # The command itself will report a bad rig, or has yet to write it.
        with suppress(Error):
            config = load(Path(name))
            if config.link.virtual and config.gateware:
                load_harness(config.gateware)


def forward(stdout: bytes, stderr: bytes) -> None:
    for stream, data in ((sys.stdout, stdout), (sys.stderr, stderr)):
        stream.buffer.write(data)
        stream.flush()


sys.exit(main())
