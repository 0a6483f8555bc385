"""The braille daemon, which takes some USB serial adapters for braille displays."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from ...chips.diagnosis import Diagnosis, Health
from ...rigfile.link import LinkConfig


def suspect_brltty(link: LinkConfig) -> Iterator[Diagnosis]:
    """For a port that cannot be opened."""
    on_usb = link.usb or link.ftdi or (link.path and not link.host_uart and not link.spidev)
    if on_usb and _is_running():
        yield Diagnosis(
            Health.WARNING,
            "port",
            "brltty is running, and takes some USB serial adapters away just after they are "
            "plugged in (`sudo dmesg | grep brltty` shows it); unless someone here uses a braille "
            "display, run `sudo apt remove brltty` and replug the board",
        )


def _is_running() -> bool:
    for name in Path("/proc").glob("[0-9]*/comm"):
        with suppress(OSError):
            if name.read_bytes() == b"brltty\n":
                return True
    return False
