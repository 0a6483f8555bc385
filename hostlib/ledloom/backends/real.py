"""The ports of real boards."""

import functools

from ..links.port import Port
from ..rigfile.link import LinkConfig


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
