"""The checks of `ledloom doctor` that need a working link, also as a running service does them."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from ..chips.diagnosis import Diagnosis, Health, Surroundings
from ..chips.driver import Driver
from ..fpga import Fpga
from ..rigfile import RigConfig
from ..rigfile.identity import gains_of_flashing
from ..rigfile.wires import signals_of


def check_gateware(config: RigConfig, fpga: Fpga) -> Iterator[Diagnosis]:
    yield Diagnosis(Health.OK, "gateware", f"the {fpga.flashed.board} can drive this rig")
    if gains := gains_of_flashing(fpga.flashed, config):
        text = f"it works, but after `ledloom flash`, {'; and '.join(gains)}"
        yield Diagnosis(Health.WARNING, "gateware", text)


def check_device(config: RigConfig, driver: Driver[Any]) -> Iterator[Diagnosis]:
    return driver.check(Surroundings(signals_of(config, driver.name), config.settings))


def of_board(path: Path, found: Iterable[Diagnosis]) -> Iterator[Diagnosis]:
    """Say which of several boards each finding is about."""
    return (each._replace(subject=f"{path}: {each.subject}") for each in found)
