"""Find boards among the USB serial adapters, by asking udev. No port is ever opened here."""

import logging
from asyncio import AbstractEventLoop
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pyudev

from ..base.errors import LinkError

_log = logging.getLogger(__name__)

# The rules that `ledloom install` writes. They give each enrolled board a LEDLOOM_BOARD property.
ENROLMENT = Path("/etc/udev/rules.d/70-ledloom-boards.rules")
_FTDI, FT2232H, FT232H = "0403", "6010", "6014"
# The boards' bridges, and the interface that has the UART: B on an FT2232H, the only on an FT232H.
_UART_INTERFACES = {(_FTDI, FT2232H): 1, (_FTDI, FT232H): 0}


@dataclass(frozen=True)
class Adapter:
    """A USB serial port that could lead to a board."""

    tty: str
    vendor_id: str
    product_id: str
    product: str
    serial: str | None
    # Where it is plugged in, such as 1-1.2. This names a board that has no serial number.
    usb_port: str
    # Its name in /dev/ledloom, once it is enrolled.
    enrolled_as: str | None

    @property
    def link(self) -> str:
        return f"usb:{self.serial or self.usb_port}"

    @property
    def like_a_board(self) -> bool:
        return (self.vendor_id, self.product_id) in _UART_INTERFACES


@dataclass(frozen=True)
class Bridge:
    """An FT2232H or FT232H as a whole. It has no tty while libusb holds its interfaces."""

    product_id: str
    product: str
    serial: str | None
    usb_port: str
    # Its numbers on the USB. The address changes whenever it is plugged in.
    bus: int
    address: int
    enrolled_as: str | None
    ttys: tuple[str, ...]

    @property
    def description(self) -> str:
        serial = f", serial number {self.serial}" if self.serial else ""
        enrolled = f", enrolled as {self.enrolled_as}" if self.enrolled_as else ""
        return f"{self.product or 'unnamed'}{serial}{enrolled}"


def list_adapters() -> list[Adapter]:
    adapters = filter(None, map(_adapter, _devices("tty")))
    return sorted(adapters, key=lambda adapter: adapter.usb_port)


def list_bridges() -> list[Bridge]:
    ttys: dict[str, list[str]] = {}
    for tty in _devices("tty"):
        if (parent := tty.find_parent("usb", "usb_device")) is not None:
            ttys.setdefault(parent.sys_name, []).append(tty.device_node)
    bridges = filter(None, (_bridge(device, ttys) for device in _devices("usb")))
    return sorted(bridges, key=lambda bridge: bridge.usb_port)


def find_port(serial: str | None) -> str:
    """The tty of the board with this serial number or USB port, or of the only board."""
    return choose_adapter(list_adapters(), serial, only_enrolled=any_enrolled()).tty


def choose_adapter(
    adapters: Sequence[Adapter], serial: str | None, *, only_enrolled: bool
) -> Adapter:
    """FTDI's IDs are generic, so once a board is enrolled, no other adapter is guessed to be it."""
    if serial:
        wanted = f"with the serial number or USB port {serial!r}"
        matches = [a for a in adapters if serial in (a.serial, a.usb_port)]
    elif only_enrolled:
        wanted = "that was enrolled by `ledloom install`"
        matches = [a for a in adapters if a.enrolled_as]
    else:
        wanted = "with an FT2232H or FT232H"
        matches = [a for a in adapters if a.like_a_board]
    if len(matches) == 1:
        return matches[0]

    if matches:
        # Copies of a board can share a serial number.
        shared = len({a.link for a in matches}) < len(matches)
        choices = [_describe(a, f"usb:{a.usb_port}" if shared else a.link) for a in matches]
        raise LinkError(f"there are {len(matches)} boards {wanted}; choose {' or '.join(choices)}")
    others = " or ".join(_describe(adapter, adapter.link) for adapter in adapters)
    cure = f"plug it in, or choose {others}" if others else "check its cable and its power"
    raise LinkError(f"there is no board {wanted}; {cure}")


@contextmanager
def watching_plugs(loop: AbstractEventLoop, on_plug: Callable[[], object]) -> Iterator[None]:
    """Call `on_plug` on the loop when udev has set up a new USB device or serial port."""
    try:
        monitor = pyudev.Monitor.from_netlink(pyudev.Context())
        monitor.filter_by("tty")
        monitor.filter_by("usb", "usb_device")
        monitor.start()
    except (ImportError, OSError) as error:
        _log.debug("no hot-plug events, so a board is found only by trying again: %s", error)
        yield
        return

    def take_events() -> None:
        try:
            actions = [device.action for device in iter(lambda: monitor.poll(0), None)]
        except OSError:
            # The socket overflowed, and any of the lost events may have been ours.
            actions = ["add"]
        if "add" in actions:
            on_plug()

    loop.add_reader(monitor, take_events)
    try:
        yield
    finally:
        loop.remove_reader(monitor)


def any_enrolled() -> bool:
    return ENROLMENT.is_file() and "LEDLOOM_BOARD" in ENROLMENT.read_text()


def _devices(subsystem: str) -> list[pyudev.Device]:
    try:
        return list(pyudev.Context().list_devices(subsystem=subsystem))
    except ImportError:
        raise LinkError("cannot look for boards without libudev; install libudev1") from None


def _bridge(device: pyudev.Device, ttys: dict[str, list[str]]) -> Bridge | None:
    # An interface has none of these attributes, and nor has a device that is being unplugged.
    ids = _attribute(device, "idVendor"), _attribute(device, "idProduct")
    bus, address = _attribute(device, "busnum"), _attribute(device, "devnum")
    if ids not in _UART_INTERFACES or not (bus and address):
        return None
    return Bridge(
        product_id=ids[1],
        product=_attribute(device, "product"),
        serial=_attribute(device, "serial") or None,
        usb_port=device.sys_name,
        bus=int(bus),
        address=int(address),
        enrolled_as=device.properties.get("LEDLOOM_BOARD"),
        ttys=tuple(ttys.get(device.sys_name, ())),
    )


def _adapter(tty: pyudev.Device) -> Adapter | None:
    interface = tty.find_parent("usb", "usb_interface")
    if interface is None or (device := interface.find_parent("usb", "usb_device")) is None:
        return None
    ids = _attribute(device, "idVendor"), _attribute(device, "idProduct")
    # Attributes are empty on a device that is just being unplugged.
    number = _attribute(interface, "bInterfaceNumber")
    if not number or int(number, 16) != _UART_INTERFACES.get(ids, int(number, 16)):
        return None
    return Adapter(
        tty.device_node,
        *ids,
        product=_attribute(device, "product"),
        serial=_attribute(device, "serial") or None,
        usb_port=device.sys_name,
        enrolled_as=tty.properties.get("LEDLOOM_BOARD"),
    )


def _attribute(device: pyudev.Device, name: str) -> str:
    text = (device.attributes.get(name) or b"").decode(errors="replace").strip()
    return "".join(char if char.isprintable() else "?" for char in text)


def _describe(adapter: Adapter, link: str) -> str:
    return f'link = "{link}" ({adapter.product or "unnamed"}, {adapter.tty})'
