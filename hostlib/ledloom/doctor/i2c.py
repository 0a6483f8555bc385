"""Whether an I2C chip answers, where it is if not, and which of its LEDs are faulty."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from smbus2 import SMBus

from ..chips import DRIVERS
from ..chips.i2c import I2cDevice, I2cSettings
from ..chips.is31fl3746a import FaultyLeds, Is31fl3746a
from ..errors import DeviceError
from ..links.i2c import Fault, I2cBus, I2cError
from ..rigfile import RigConfig
from ..rigfile.device import DeviceConfig
from .finding import Finding, Verdict
from .places import has_pixel, output_of

_MOST_NAMED_LEDS = 18


def check_chip(
    config: RigConfig, name: str, bus: I2cBus, sdb: Callable[[bool], None] | None
) -> Iterator[Finding]:
    device = config.devices[name]
    settings = device.settings
    assert isinstance(settings, I2cSettings)
    chip = _driver(name, settings, bus, sdb)
    try:
        chip.probe()
        yield Finding(Verdict.OK, name, f"the {chip.part} answers at 0x{settings.address:02X}")
        if isinstance(chip, Is31fl3746a):
            yield from _judge_leds(device, chip.find_faulty_leds())
    except DeviceError as error:
        absent = isinstance(error.__cause__, I2cError) and error.__cause__.fault is Fault.ABSENT
        hints = _look_elsewhere(config, settings, bus) if absent else ()
        yield Finding(Verdict.FAILED, name, "\n".join([str(error), *hints]))


def _driver(
    name: str, settings: I2cSettings, bus: I2cBus, sdb: Callable[[bool], None] | None
) -> I2cDevice[I2cSettings]:
    chip = DRIVERS[settings.part](name, settings, bus, sdb)
    assert isinstance(chip, I2cDevice)
    return chip


def _look_elsewhere(config: RigConfig, settings: I2cSettings, bus: I2cBus) -> Iterator[str]:
    chips = (device.settings for device in config.devices.values())
    taken = {(chip.bus, chip.address) for chip in chips if isinstance(chip, I2cSettings)}
    for address, straps in settings.straps.items():
        moved = replace(settings, address=address, shutdown=False)
        if (settings.bus, address) not in taken and _answers(moved, bus):
            yield (
                f"something answers at 0x{address:02X} ({straps}); "
                f"if that is this chip, set address = 0x{address:02X}"
            )


def _answers(settings: I2cSettings, bus: I2cBus) -> bool:
    try:
        if settings.bus:
            # The address alone: this may be a port expander, where a probe's byte would move pins.
            with SMBus(settings.bus) as adapter:
                adapter.write_quick(settings.address)
        else:
            _driver("", settings, bus, None).probe()
    except (DeviceError, OSError):
        return False
    return True


def _judge_leds(device: DeviceConfig, faulty: FaultyLeds) -> Iterator[Finding]:
    # A place that the layout leaves out is meant to be empty.
    dead = tuple(channel for channel in faulty.open if has_pixel(device, channel))
    if dead:
        cure = "check each LED's joints and polarity, or leave an empty place out of the `layout`"
        yield Finding(Verdict.FAILED, device.name, f"open LED at {_named(device, dead)}; {cure}")
    if faulty.shorted:
        where, cure = _named(device, faulty.shorted), "look for a solder bridge, or replace the LED"
        yield Finding(Verdict.FAILED, device.name, f"shorted LED at {where}; {cure}")
    if not dead and not faulty.shorted:
        yield Finding(Verdict.OK, device.name, "no LED is open or shorted")


def _named(device: DeviceConfig, channels: tuple[int, ...]) -> str:
    named = [f"channel {n} ({output_of(device, n)})" for n in channels[:_MOST_NAMED_LEDS]]
    more = len(channels) - len(named)
    return ", ".join(named) + (f" and {more} more" if more else "")
