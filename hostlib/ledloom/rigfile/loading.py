"""The rig's `load`: the GPIO lines with which Linux configures an FPGA that has no flash."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ..parsing.table import Table, Value
from .link import LinkConfig


class GpioLine(NamedTuple):
    chip: int
    offset: int

    def __str__(self) -> str:
        return f"gpiochip{self.chip}:{self.offset}"

    @property
    def device(self) -> str:
        return f"/dev/gpiochip{self.chip}"


@dataclass(frozen=True)
class LoadConfig:
    creset: GpioLine
    cdone: GpioLine
    bitstream: Path | None  # None to build it


def read_load(root: Table, link: LinkConfig) -> LoadConfig | None:
    if not (value := root.get("load")):
        return None
    table = value.table()
    creset, cdone = (_read_line(table.require(key)) for key in ("creset", "cdone"))
    bitstream = table.get("bitstream")
    table.finish()
    if creset == cdone:
        table.require("cdone").fail(f"{cdone} is used twice, also for `creset`; choose another")
    if not (link.spidev or link.text.startswith("virtual")):
        value.fail('goes through the link\'s SPI pins, so it needs a link such as "/dev/spidev0.0"')
    return LoadConfig(creset, cdone, bitstream.path() if bitstream else None)


def _read_line(value: Value) -> GpioLine:
    form = r"(?:/dev/)?gpiochip(\d{1,4})\s*[: ]\s*(\d{1,4})"
    if not (match := re.fullmatch(form, value.text(), re.ASCII | re.IGNORECASE)):
        value.fail('must be a GPIO chip and its line, as in "gpiochip0:24"; `gpioinfo` lists them')
    return GpioLine(int(match[1]), int(match[2]))
