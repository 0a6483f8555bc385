"""A part's side of the rig file. Callers ask it, and never test which part it is."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

from ledloom_gateware.clock import Clock

from ...parsing.table import Table
from ...picture.layout import Layout, read_layout
from .figures import Figures, HasFigures, LinkSpeeds
from .outputs import Outputs, amperes
from .wiring import PinRequest, Wiring

__all__ = ["Figures", "LinkSpeeds", "Outputs", "PinRequest", "Settings", "Starter", "amperes"]


class Starter(NamedTuple):
    """What `ledloom init` writes for a part. Each line in a comment must work without its #."""

    name: str
    keys: str
    shows_pictures: bool = True


@dataclass(frozen=True, kw_only=True)
class Settings(Outputs, Wiring, HasFigures):
    """One device's validated keys. Each base class is one job that they serve."""

    starter: ClassVar[Starter]
    # The default `order` of a network input. No sender knows how a panel is wired inside.
    input_order: ClassVar[str] = "wiring"

    bus: str | None = None  # one of Linux's own I2C buses, or None if the FPGA drives the device

    @classmethod
    @abstractmethod
    def read(cls, table: Table, clock: Clock) -> Self:
        """Take this part's keys from the device's table, and leave the others."""

    def changed_by(self, table: Table) -> Self:
        """These settings, with those keys of `table` that may change while the rig is open."""
        return self

    def read_layout(self, table: Table) -> Layout:
        """The `layout` in the device's table, or else the part's own."""
        return read_layout(table, self.channels, self.channels)

    def refuse_clashes(self, table: Table, earlier: Mapping[str, "Settings"]) -> None:
        """Fail if this device cannot be in one rig with those `earlier` in the file."""
        return
