"""A rig's wires, by the names that its user knows them by."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from ledloom_gateware.spec import Drive, Pad, Spec

from ..chips.device import Place
from ..pins.trace import Probe, wire_prefix
from .config import RigConfig


class Wire(NamedTuple):
    pad: Pad
    device: str | None  # None for the I2C bus
    signal: str

    @property
    def name(self) -> str:
        """The name that it has in a trace."""
        return f"{wire_prefix(self.device)}_{self.signal}" if self.device else self.pad.name


def wires(config: RigConfig) -> list[Wire]:
    """One for each of the gateware's `led_pads`, in their order."""
    if not (hardware := config.hardware):
        return []
    served = {"chain": tuple(hardware.chains), "pcc": hardware.pcc, "i2c": hardware.sdb}
    found = []
    for pad in hardware.spec.led_pads():
        engine, signal = pad.name.split("_", 1)
        numbered = re.fullmatch(r"(chain|pcc|i2c)(\d+)", engine)
        found.append(Wire(pad, served[numbered[1]][int(numbered[2])] if numbered else None, signal))
    return found


def moved_pins(flashed: Spec, config: RigConfig) -> list[str]:
    """What would have to be wired anew, on a board that was wired for `flashed`."""
    assert config.gateware
    names = {wire.pad.name: wire.name for wire in wires(config)}
    before = [pad for pad in flashed.pads() if pad.drive is not Drive.HELD_LOW]
    old_pins, old_pads = {pad.name: pad.pin for pad in before}, {pad.pin: pad for pad in before}
    moves = []
    for pad in config.gateware.pads():
        old_pin, old = old_pins.get(pad.name, pad.pin), old_pads.get(pad.pin, pad)
        # A panel's spare address line may be held low.
        displaces = old.name != pad.name and not (pad.drive is Drive.HELD_LOW and "row" in old.name)
        if old_pin != pad.pin or displaces:
            origin = f"moves from pin {old_pin} to" if old_pin != pad.pin else "takes"
            other = f", which was {names.get(old.name, old.name)}" * displaces
            moves.append(f"{names.get(pad.name, pad.name)} {origin} pin {pad.pin}{other}")
    return moves


def signals_of(config: RigConfig, device: str) -> list[str]:
    """Those of the device's own signals that have a pin of the FPGA."""
    return [wire.signal for wire in wires(config) if wire.device == device]


def place_of(config: RigConfig, name: str, operate: Callable[[str, str], Any]) -> Place:
    """`operate` takes a device's name and an operation. The pins are those of its own board."""
    device, signals = config.devices[name], signals_of(config.board_of(name), name)
    return Place(device.layout, device.colour, signals, partial(operate, name))


def probes(config: RigConfig) -> list[Probe]:
    """What the models need to know of each device."""
    # A chip on another bus must not set the limits of the FPGA's.
    return [
        device.settings.probe(name)
        for name, device in config.devices.items()
        if not (device.settings.bus and config.i2c_hz)
    ]
