"""The checks in order. One that fails hides only those that depend on it."""

import itertools
import os
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from ledloom_gateware.spec import Spec

from ...base.errors import Error, LinkError, ToolError
from ...board.fpga import Fpga
from ...chips.driver import Diagnosis, Driver, FaultyLed, Health
from ...link.port import Port
from ...link.session import BoardReset
from ...rig.backends import is_simulated, make_port
from ...rig.backends.board import Connections, check_device, check_gateware, check_link, of_board
from ...rig.ledger import Ledger
from ...rig.remote import Client, find_service
from ...rigfile import RigConfig
from ...rigfile.leds import color_of, leds_by_channel
from ...rigfile.link import LinkConfig
from ...service.leds import uleds
from ...service.system import mounter
from ...service.system.marks import read_mark
from ...service.system.unit import installed
from ..shared.status import describe_status

_MOST_NAMED = 18
_CURES = {
    "open": "check each LED's joints and polarity, or leave an empty place out of the `layout`",
    "shorted": "look for a solder bridge, or replace the LED",
}


def examine(
    config: RigConfig,
    *,
    port: Port | None = None,
    on_identity: Callable[[Spec], None] = lambda flashed: None,
    skip: Collection[str] = (),
) -> Iterator[Diagnosis]:
    """`port` stands in for the rig's `link`. `on_identity` is told what the board runs."""
    skipped = {config.label(config.board_of(name)) + name for name in skip}
    for found in _examine(config, port, on_identity, skip):
        # A running service tests every device.
        if found.subject not in skipped:
            yield from _judge_leds(config, found)


def _examine(
    config: RigConfig, port: Port | None, on_identity: Callable[[Spec], None], skip: Collection[str]
) -> Iterator[Diagnosis]:
    try:
        if not port and (client := find_service(config.path)):
            with closing(client):
                yield from _ask_service(client)
            return
    except LinkError as error:
        yield Diagnosis(Health.FAILED, "service", str(error))
        return
    if config.served_leds:
        yield check_led_class(config)
    for board in config.boards:
        alone = config.limited_alone(board)
        on_fpga = _check_board(alone, port, on_identity, skip) if alone.hardware else ()
        yield from of_board(config, board, itertools.chain(on_fpga, _check_buses(alone, skip)))


def _ask_service(client: Client) -> Iterator[Diagnosis]:
    yield from describe_status(client.request("status")[0])
    try:
        checks = client.request("examine", may_take_long=True)[0]["checks"]
        for health, subject, text, leds in checks:
            yield Diagnosis(Health(health), subject, text, tuple(map(FaultyLed._make, leds)))
    except Error as error:
        yield Diagnosis(Health.FAILED, "devices", f"they could not be tested: {error}")


def check_led_class(config: RigConfig) -> Diagnosis:
    subject = "LED class"
    if folder := installed().mount:
        if mounter.is_mounted(str(folder)):
            return Diagnosis(Health.OK, subject, f"the installed service has its LEDs in {folder}")
        text = f"the installed service has not mounted {folder}; see `systemctl status ledloom`"
        return Diagnosis(Health.WARNING, subject, text)
    try:
        os.close(uleds.open_device())
        for led in config.served_leds:
            if not read_mark(led.name):
                uleds.check_free(led)
    except Error as error:
        # The service may have rights that this user lacks, and a virtual rig is only a trial.
        is_real = not all(map(is_simulated, config.boards))
        only_warn = uleds.DEVICE.exists() or not is_real
        return Diagnosis(Health.WARNING if only_warn else Health.FAILED, subject, str(error))
    return Diagnosis(Health.OK, subject, f"{uleds.DEVICE} can be opened, and no name is taken")


def _check_board(
    config: RigConfig, port: Port | None, on_identity: Callable[[Spec], None], skip: Collection[str]
) -> Iterator[Diagnosis]:
    if caution := config.link.baud_caution:
        yield Diagnosis(Health.WARNING, "link", caution)
    stage = "port"
    try:
        port = port or make_port(config)
        port.open()
        port.close()
        yield Diagnosis(Health.OK, stage, f"{port.name} can be opened")

        stage = "gateware"
        fpga = Fpga(config, port)
        with closing(Connections(config, fpga, config.on_board().devices)) as connections:
            try:
                fpga.connect()
            finally:
                if hasattr(fpga, "flashed"):
                    on_identity(fpga.flashed)
            yield from check_gateware(config, fpga)

            stage = "link"
            yield check_link(fpga.session, config.link)
            for driver in _limited_drivers(config, connections, skip):
                yield from check_device(config, driver)
                fpga.settle()
    except BoardReset as error:
        cure = "check its cable, and give the LEDs a supply of their own"
        yield Diagnosis(Health.FAILED, stage, f"{error}; {cure}")
    except (LinkError, ToolError) as error:
        yield Diagnosis(Health.FAILED, stage, str(error))
        if stage == "port":
            yield from _suspect_brltty(config.link)


def _suspect_brltty(link: LinkConfig) -> Iterator[Diagnosis]:
    """For a port that cannot be opened."""
    on_usb = link.usb or link.ftdi or (link.path and not link.host_uart and not link.spidev)
    if on_usb and _brltty_is_running():
        yield Diagnosis(
            Health.WARNING,
            "port",
            "brltty is running, and takes some USB serial adapters away just after they are "
            "plugged in (`sudo dmesg | grep brltty` shows it); unless someone here uses a braille "
            "display, run `sudo apt remove brltty` and replug the board",
        )


def _brltty_is_running() -> bool:
    for name in Path("/proc").glob("[0-9]*/comm"):
        with suppress(OSError):
            if name.read_bytes() == b"brltty\n":
                return True
    return False


def _check_buses(config: RigConfig, skip: Collection[str]) -> Iterator[Diagnosis]:
    with closing(Connections(config, None, config.buses)) as connections:
        for driver in _limited_drivers(config, connections, skip):
            try:
                connections.buses[config.buses[driver.name]].open()
                yield from check_device(config, driver)
            except LinkError as error:
                yield Diagnosis(Health.FAILED, driver.name, str(error))


def _limited_drivers(
    config: RigConfig, connections: Connections, skip: Collection[str]
) -> Iterable[Driver[Any]]:
    """Some checks light the LEDs, and `max_current` holds for them too."""
    ledger = Ledger(config, {}, (drivers := connections.drivers).values())
    for name in config.devices:
        ledger.meet(name, most_ma=None)
    return [driver for name, driver in drivers.items() if name not in skip]


def _judge_leds(config: RigConfig, found: Diagnosis) -> Iterator[Diagnosis]:
    """A failure for each kind of fault that `found` has, or else `found` itself."""
    named = leds_by_channel(config.leds) if found.leds else {}
    # A place that has neither a pixel nor a name is meant to be empty.
    faulty = [
        led
        for led in found.leds
        if led.fault != "open"
        or (led.device, led.channel) in named
        or config.devices[led.device].layout.has_pixel(led.channel)
    ]
    if not faulty:
        yield found._replace(leds=())
    for fault, cure in _CURES.items():
        if leds := tuple(led for led in faulty if led.fault == fault):
            places = ", ".join(map(_place, describe_leds(config, leds[:_MOST_NAMED])))
            more = f" and {len(leds) - _MOST_NAMED} more" * (len(leds) > _MOST_NAMED)
            text = f"{fault} LED at {places}{more}; {cure}"
            yield Diagnosis(Health.FAILED, found.subject, text, leds)


def _place(led: dict[str, Any]) -> str:
    place = f"channel {led['channel']} ({led['output']})"
    return f"{place} of {led['name']}" if led["name"] else place


def describe_leds(config: RigConfig, faulty: tuple[FaultyLed, ...]) -> Iterator[dict[str, Any]]:
    named = leds_by_channel(config.leds) if faulty else {}
    for each in faulty:
        led, device = named.get((each.device, each.channel)), config.devices[each.device]
        yield each._asdict() | {
            "output": device.settings.output_name(each.channel),
            "name": led and led.name,
            "multicolor_name": led and led.multicolor_name,
            "color": color_of(device, each.channel, led),
        }
