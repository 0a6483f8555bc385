"""What a rig's drivers talk through: its board, and Linux's own I2C buses."""

import functools
from collections.abc import Callable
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

    def __init__(self, config: RigConfig, fpga: Fpga | None) -> None:
        self._config = config
        self._fpga = fpga
        self.buses = {path: LinuxI2cBus(path) for path in config.buses.values()}

    def drivers(self) -> dict[str, Driver[Any]]:
        """One for each device; without a board, only for those on Linux's buses."""
        return {
            name: chips.connect(name, device.settings, self)
            for name, device in self._config.devices.items()
            if self._fpga or name in self._config.buses
        }

    def settle(self) -> bool:
        """Wait until all that was sent is showing, or return False if the board is away."""
        if self._fpga and self._fpga.session.connected:
            self._fpga.settle()
            return True
        return not self._config.hardware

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
