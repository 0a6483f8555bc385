"""What `ledloom plan` says of a device, beside what it says of every one."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from ledloom_gateware.clock import Clock

Figures = dict[str, Any]  # plain data, as `ledloom plan --json` prints it


class LinkSpeeds(NamedTuple):
    """How fast levels can travel to a device."""

    host_bytes_per_second: float
    i2c_hz: int | None  # of the FPGA's bus
    clock: Clock


class HasFigures:
    def figures(self, speeds: LinkSpeeds) -> Figures:
        """The part's own figures, beside those that every device has."""
        return {}

    def describe(self, figures: Figures) -> Iterator[tuple[str, str]]:
        """Those figures as rows of a label and a text."""
        return iter(())
