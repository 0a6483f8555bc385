"""A board on a real port, and chips on Linux's own I2C buses."""

import functools
import logging
import os
from typing import ClassVar

from ledloom_gateware.spec import Spec

from ..errors import InputError
from ..links.port import Port
from ..rigfile import RigConfig
from ..rigfile.link import LinkConfig
from .port import PortBackend
from .spool import Buffered, SpooledPort

_log = logging.getLogger(__name__)


class RealBackend(PortBackend):
    """`port` stands in for the rig's `link`. A `spooled` UART can be written beside others."""

    has_port: ClassVar[bool] = True  # the link names a port, which one process at a time may hold
    can_trace: ClassVar[bool] = False

    def __init__(
        self,
        config: RigConfig,
        port: Port | None = None,
        *,
        trace: str | os.PathLike[str] | None = None,
        spooled: bool = False,
    ) -> None:
        if trace:
            raise InputError(
                'only the virtual board can be traced; set link = "virtual", or capture '
                "the real pins and use `ledloom check`"
            )
        port = (port or self.make_port(config)) if config.hardware else None
        if spooled and isinstance(port, Buffered):
            port = SpooledPort(port)
        super().__init__(config, port)

    @staticmethod
    def make_port(config: RigConfig) -> Port:
        return real_port(config.link)

    @staticmethod
    def compiles(config: RigConfig) -> bool:
        """Whether opening this rig may run compilers."""
        return bool(config.load and not config.load.bitstream)

    def tell_what_follows(self) -> None:
        if self.config.watchdog_s:
            fate = "bring back the standby picture" if self.config.standby else "blank the LEDs"
            _log.warning("The rig's watchdog will %s in %g s.", fate, self.config.watchdog_s)

    @property
    def fixed_gateware(self) -> Spec | None:
        fpga = self.fpga
        return fpga.flashed if fpga and fpga.session.connected and not fpga.is_loadable else None


def real_port(link: LinkConfig) -> Port:
    """Each library is imported only for its own kind of link."""
    if link.ftdi:
        from ..links.ftdi import FtdiPort

        return FtdiPort(link.text, hz=link.hz)
    if link.spidev:
        from ..links.spi import SpidevPort

        return SpidevPort(link.text, hz=link.hz)
    from ..links.serial import SerialPort

    if link.usb:
        from ..links.usb import find_port

        return SerialPort(link.text, functools.partial(find_port, link.usb_serial), baud=link.hz)
    return SerialPort(link.text, lambda: link.text, baud=link.hz)
