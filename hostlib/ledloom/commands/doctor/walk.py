"""Patterns for the eye: one channel or colour after another, or two pictures that should match."""

import itertools
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ...base.errors import Error, InputError, LinkError
from ...chips.driver import Driver
from ...rig.rig import Rig
from ...rigfile.leds import color_of, leds_by_channel

_SWAP_S = 0.15


def walk(
    rig: Rig,
    names: Sequence[str],
    *,
    start: int,
    hold_s: float,
    announce: Callable[[str], None],
) -> None:
    """Each channel from `start` on is announced once it is lit. The whole rig ends dark."""
    named = leds_by_channel(rig.config.leds)
    for name in names:
        device, layout = rig.devices[name], rig.config.devices[name].layout
        label = rig.config.label(rig.config.board_of(name))
        for channel in range(start, device.channels):
            device.set([device.max_level // 2 + 1], start=channel)
            try:
                rig.show()
                rig.wait()
                _require_board_of(rig, name)
                output, pixel = device.settings.output_name(channel), layout.pixel_name(channel)
                if led := named.get((name, channel)):
                    color = color_of(rig.config.devices[name], channel, led)
                    words = [f"{led.name}, {color}" if color else led.name]
                    pixel = "  ".join([pixel] * layout.declared + words)
                announce(f"{label}{name}  channel {channel:<5} {output:<24} {pixel}")
                rig.wait(hold_s)
            except BaseException:
                device.set([0], start=channel)
                with suppress(Error):
                    rig.show()
                raise
            device.set([0], start=channel)
    rig.show()


def lamp_test(
    rig: Rig, names: Sequence[str], *, hold_s: float, announce: Callable[[str], None]
) -> None:
    """All LEDs of one colour at a time, as bright as the limits allow. Their levels then return."""
    named, devices = leds_by_channel(rig.config.leds), [rig.devices[name] for name in names]
    colors = {
        each.name: [
            color_of(rig.config.devices[each.name], channel, named.get((each.name, channel)))
            or "unknown colour"
            for channel in range(each.channels)
        ]
        for each in devices
    }
    before = [device.levels for device in devices]
    try:
        for color in dict.fromkeys(color for each in colors.values() for color in each):
            for device in devices:
                device.set((np.array(colors[device.name]) == color) * device.max_level)
            rig.show()
            rig.wait()
            counts = {name: each.count(color) for name, each in colors.items() if color in each}
            for name in counts:
                _require_board_of(rig, name)
            announce(f"{color}: " + ", ".join(f"{n} on {name}" for name, n in counts.items()))
            rig.wait(hold_s)
    finally:
        for device, levels in zip(devices, before, strict=True):
            device.set(levels)
        rig.show()


def tune(rig: Rig, driver: Driver[Any], *, hold_s: float, announce: Callable[[str], None]) -> None:
    """Each trial is announced as it begins. The whole rig is dark before and after."""
    _require_board_of(rig, name := driver.name)
    trials = list(driver.trials())
    if not trials:
        raise InputError(f"{name}: an {driver.settings.part} has nothing to tune; name a chain")
    announce(f"Watch the first chip of {name}. Take the line at which its LEDs blink the least.")
    rig.show()
    rig.wait()
    try:
        for setting, pictures in trials:
            announce(setting)
            swaps = max(round(hold_s / _SWAP_S), len(pictures))
            for show in itertools.islice(itertools.cycle(pictures), swaps):
                show()
                rig.wait(hold_s / swaps)
    finally:
        driver.forget()
        with suppress(Error):
            rig.show()


def _require_board_of(rig: Rig, device: str) -> None:
    """A rig of several boards carries on without one, but a test of that board cannot."""
    board = rig.config.board_of(device)
    if why := rig.absent.get(board.path):
        raise LinkError(rig.config.label(board) + why)
