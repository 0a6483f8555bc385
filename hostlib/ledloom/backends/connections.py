"""What a rig's drivers talk through: its board, and Linux's own I2C buses."""

import functools
from collections.abc import Callable, Collection
from typing import Any

from .. import chips
from ..chips.driver import Driver
from ..fpga import Fpga
from ..links.chain import ChainLink
from ..links.i2c import I2cBus
from ..links.linux_i2c import LinuxI2cBus
from ..rigfile import RigConfig


class Connections:
    """A `chips.driver.Connector`. Making it opens nothing, and `close` closes all."""

    def __init__(self, config: RigConfig, fpga: Fpga | None, names: Collection[str]) -> None:
        self._config = config
        self._fpga = fpga
        self.buses = {bus: LinuxI2cBus(bus) for name, bus in config.buses.items() if name in names}
        self.drivers: dict[str, Driver[Any]] = {
            name: chips.connect(name, config.devices[name].settings, self) for name in names
        }

    def close(self) -> None:
        for bus in self.buses.values():
            bus.close()
        if self._fpga:
            self._fpga.session.close()

    def chain(self, name: str) -> ChainLink:
        return self._board.chains[name]

    def pulse_sender(self, name: str) -> Callable[[int], None]:
        return functools.partial(self._board.send_edges, name)

    def i2c_bus(self, path: str | None) -> I2cBus:
        return self.buses[path] if path else self._board.i2c

    def sdb_setter(self, name: str) -> Callable[[bool], None] | None:
        has_pin = self._config.hardware and name in self._config.hardware.sdb
        return functools.partial(self._board.set_sdb, name) if has_pin else None

    @property
    def _board(self) -> Fpga:
        assert self._fpga
        return self._fpga
