"""The udev rules that single out the user's own boards and buses."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ...base.errors import InputError, LinkError
from ...board.fpga import gateware_on
from ...link.usb import Adapter, choose_adapter, list_adapters
from ...rig.backends import real_port
from ...rigfile import RigConfig
from . import ACCOUNT

# udev has no way to quote its pattern characters, so only these go into a rule.
_PLAIN = re.compile(r"[A-Za-z0-9_.:+/ -]+")
_USB_PORT = re.compile(r"\d+-\d+(\.\d+)*")


def enrolment_rules(configs: Sequence[RigConfig], *, share_triggers: bool) -> str:
    lines = ["# Written by `ledloom install`; 71-ledloom.rules acts on it."]
    names: set[str] = set()
    for config in configs:
        if _is_on_usb(config):
            match = _usb_match(config)
            name = re.sub(r"[^A-Za-z0-9_.-]", "_", config.path.stem).lstrip(".") or "board"
            if name in names:
                raise InputError(f"two boards would be /dev/ledloom/{name}; rename {config.path}")
            names.add(name)
            enrol = f'{match}, ENV{{LEDLOOM_BOARD}}="{name}"'
            lines.append(f'SUBSYSTEM=="tty", {enrol}')
            lines.append(f'SUBSYSTEM=="usb", ENV{{DEVTYPE}}=="usb_device", {enrol}')
        for node in _device_nodes(config):
            # Its group, such as i2c or dialout, keeps its access.
            grant = f'OWNER="{ACCOUNT}", ENV{{ID_MM_PORT_IGNORE}}="1"'
            lines.append(f'ENV{{DEVNAME}}=="/dev/{node}", {grant}')
            lines.append(f'SYMLINK=="{node}", {grant}')
    if share_triggers:
        lines.append('SUBSYSTEM=="leds", ENV{LEDLOOM_SHARE_TRIGGERS}="1"')
    return "\n".join(dict.fromkeys(lines)) + "\n"


def refuse_stranger(config: RigConfig) -> None:
    """Other products have the same USB chips, and `flash` overwrites whatever is enrolled."""
    if not (adapter := _unnamed_adapter(config)) or adapter.enrolled_as:
        return
    link = config.link
    port = real_port(replace(link, text=f"usb:{adapter.usb_port}") if link.usb else link)
    try:
        if gateware_on(port, config):
            return
        reason = "does not answer as ledloom, and may be another product"
    except LinkError as error:
        reason = f"cannot be asked whether it is a board: {error}"
    naming = f'write link = "{adapter.link}"' if link.usb else "put its serial number in the `link`"
    raise LinkError(
        f"{config.path}: nothing was installed, since the USB device on port {adapter.usb_port} "
        f"({adapter.product or 'unnamed'}) {reason}. If it is yours, run `ledloom flash` first, "
        f"or {naming}"
    )


def _is_on_usb(config: RigConfig) -> bool:
    return bool(config.gateware and (config.link.usb or config.link.ftdi))


def _unnamed_adapter(config: RigConfig) -> Adapter | None:
    """The only candidate, for a link over USB that does not say which device it means."""
    if not _is_on_usb(config) or config.link.usb_serial:
        return None
    try:
        return choose_adapter(list_adapters(), None, only_enrolled=False)
    except LinkError as error:
        raise LinkError(f"{config.path}: cannot tell which board to enrol: {error}") from None


def _usb_match(config: RigConfig) -> str:
    identity = config.link.usb_serial
    if adapter := _unnamed_adapter(config):
        usable = adapter.serial and _PLAIN.fullmatch(adapter.serial)
        identity = adapter.serial if usable else adapter.usb_port
    if not identity or not _PLAIN.fullmatch(identity):
        raise InputError(
            f"{config.path}: udev cannot match the serial number {identity!r}; "
            'name the board by the USB port that `ledloom list` shows, as in link = "usb:1-2"'
        )
    which = "KERNELS" if _USB_PORT.fullmatch(identity) else "ATTRS{serial}"
    return f'ATTRS{{idVendor}}=="0403", {which}=="{identity}"'


def _device_nodes(config: RigConfig) -> Iterator[str]:
    """Those that the rig names, relative to /dev."""
    paths = [config.link.path] if config.gateware else []
    paths += config.buses.values()
    if config.load and config.link.spidev:
        paths += [config.load.creset.device, config.load.cdone.device]
    for path in filter(None, paths):
        if re.fullmatch(r"/dev/tty(USB|ACM)\d+", path):
            raise InputError(
                f"{config.path}: {path} may be another adapter after the next boot; "
                'write link = "usb", or the link that `ledloom list` shows'
            )
        if path.startswith("/dev/"):
            if not _PLAIN.fullmatch(path):
                raise InputError(f"{config.path}: udev cannot match {path!r}; use a plainer name")
            yield path.removeprefix("/dev/")
