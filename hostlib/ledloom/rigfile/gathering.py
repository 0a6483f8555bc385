"""The key `rigs`, which gathers boards, and what their rig files must not share."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from ..base.errors import InputError, LinkError
from ..base.table import Table, Value, read_toml
from .config import RigConfig
from .link import LinkConfig

if TYPE_CHECKING:
    from ..link.usb import Bridge

_MOST_BOARDS = 64
_DEEPEST = 8

# Takes a file's top table, its path, and the paths of the files that have gathered it.
Reader = Callable[[Table, Path, Sequence[Path]], RigConfig]


def read_rigs(value: Value, above: Sequence[Path], read: Reader) -> tuple[RigConfig, ...]:
    """`above` ends with the file that `value` is in."""
    if not value.items():
        value.fail('must list rig files, as in ["left.toml", "right.toml"]')
    if len(above) > _DEEPEST:
        value.fail(f"rig files may gather each other {_DEEPEST} deep at most")
    rigs: list[RigConfig] = []
    owners: dict[str, Path] = {}
    for item in value.items():
        path = item.path()
        if os.path.realpath(path) in map(os.path.realpath, above):
            ring = " → ".join(map(str, [*above, path]))
            value.fail(f"these rig files include each other: {ring}; take one out")
        if os.path.realpath(path) in (os.path.realpath(f) for rig in rigs for f in rig.files):
            value.fail(f"{path} is listed twice")
        try:
            root = read_toml(path)
        except InputError as error:
            value.fail(str(error))
        rigs.append(rig := read(root, path, above))
        taken = dict(_all_claims(rig, root))
        for what, key in taken.items():
            if what in owners:
                key.fail(f"{what} is taken by {owners[what]}; change one")
        owners |= dict.fromkeys(taken, path)
        if sum(len(each.boards) for each in rigs) > _MOST_BOARDS:
            value.fail(f"a rig may have {_MOST_BOARDS} boards at most")
    on_usb = [each for rig in rigs for each in rig.boards if each.gateware and each.link.usb]
    for board in on_usb if len(on_usb) > 1 else ():
        if not board.link.usb_serial:
            value.fail(
                f'link = "usb" in {board.path} could mean any of the boards; write "usb:SERIAL" '
                "there, as `ledloom list` shows it"
            )
    return tuple(rigs)


def _all_claims(rig: RigConfig, root: Table) -> Iterator[tuple[str, Value]]:
    """Its names and claims, each with its own key, or else with the `rigs` that brings it in."""
    keys = {n: key for kind in ("devices", "displays") for n, key in root.table(kind).named()}
    for name in (*rig.devices, *rig.displays):
        yield f"the name {name!r}", keys.get(name) or root.require("rigs")
    for what, key in _claims_of(rig):
        yield what, root.get(key) or root.require("rigs")


def check_together(configs: Sequence[RigConfig]) -> None:
    """Refuse rigs that cannot be served together."""
    owners: dict[str, RigConfig] = {}
    for config in configs:
        claims = [what for what, _ in _claims_of(config)]
        if led := config.service.dimmer_led:
            claims.append(f"the LED name {led.name!r}")
        for what in claims:
            if (owner := owners.setdefault(what, config)) is not config:
                raise InputError(f"{config.path}: {what} is taken by {owner.path}; change one")


def _claims_of(config: RigConfig) -> Iterator[tuple[str, str]]:
    """What a rig takes on its host, each with the key that takes it."""
    for led in config.leds:
        for name in filter(None, (led.name, led.multicolor_name)):
            yield f"the LED name {name!r}", "leds"
    for board in config.boards:
        link = board.link
        if board.gateware and not link.virtual:
            port = os.path.realpath(link.path) if link.path else link.key
            yield f"link = {port!r}", "link"
            if usb_port := _plugged_into(link):
                yield f"the board on USB port {usb_port}", "link"
            for line in (board.load.creset, board.load.cdone) if board.load else ():
                yield f"the GPIO line {line}", "load"
    for device in config.devices.values():
        yield from ((what, "devices") for what in device.settings.claims())


def could_lead_to(link: LinkConfig, bridge: "Bridge") -> bool:
    if link.path:
        return os.path.realpath(link.path) in map(os.path.realpath, bridge.ttys)
    if not (url := link.url):
        return link.usb_serial in (None, bridge.serial, bridge.usb_port)
    if len(url.locator) > 1:
        with suppress(ValueError):
            place = [int(part, 16) for part in url.locator[:2]]
            return url.allows(bridge.product_id) and place == [bridge.bus, bridge.address]
    return url.allows(bridge.product_id) and url.locator in ((), (bridge.serial,))


def _plugged_into(link: LinkConfig) -> str | None:
    """Its USB port. Only udev knows that a serial number, a port and a tty are one board's."""
    if link.spidev or link.host_uart or (link.url and not link.url.first_interface):
        return None
    from ..link.usb import list_bridges  # slow to import, and most rigs never need it

    with suppress(LinkError):
        found = [bridge for bridge in list_bridges() if could_lead_to(link, bridge)]
        # A board's UART is its chip's last tty. The other one may be wired to a second board.
        if len(found) == 1 and (not link.path or os.path.realpath(link.path) == found[0].ttys[-1]):
            return found[0].usb_port
    return None
