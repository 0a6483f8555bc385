"""The `[service]` table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path

from ..parsing.table import Table, Value
from ..picture.curves import LINEAR
from .canvas import Canvas
from .leds import LedConfig, fault_of_name
from .playlist import Entry, read_playlist

DIMMER_STEPS = 1000
# For the dimmer's LED, in place of a device's name, which is never empty.
NO_DEVICE = ""


class OnExit(StrEnum):
    """What the LEDs show once `ledloom serve` has ended."""

    KEEP = "keep"
    OFF = "off"
    DEFAULT = "default"


@dataclass(frozen=True)
class ServiceConfig:
    on_exit: OnExit = OnExit.KEEP
    play: tuple[Entry, ...] = ()
    dimmer_led: LedConfig | None = None

    @property
    def files(self) -> tuple[Path, ...]:
        """What the playlist reads. They need not exist yet."""
        return tuple(path for entry in self.play for path in entry.files)


def read_service(
    root: Table,
    canvases: Mapping[str, Canvas],
    leds: Sequence[LedConfig],
    gathered: Sequence[ServiceConfig] = (),
) -> ServiceConfig:
    # A board that is meant to go dark must not stay lit because another file has gathered it.
    asked = {each.on_exit for each in gathered}
    usual = next((each for each in (OnExit.OFF, OnExit.DEFAULT) if each in asked), OnExit.KEEP)
    table = root.table("service")
    on_exit, play, led = table.get("on_exit"), table.get("play"), table.get("dimmer_led")
    table.finish()
    return ServiceConfig(
        OnExit(on_exit.choice([choice.value for choice in OnExit])) if on_exit else usual,
        read_playlist(play, canvases) if play else (),
        _read_dimmer_led(led, leds) if led else None,
    )


def _read_dimmer_led(value: Value, leds: Sequence[LedConfig]) -> LedConfig:
    if not (name := value.text()):
        value.fail('must name an LED, such as "sign::dimmer"')
    if problem := fault_of_name(name):
        value.fail(f"the LED name {name!r} {problem}")
    if any(name in (led.name, led.multicolor_name) for led in leds):
        value.fail(f"the LED name {name!r} is taken by one of the rig's `leds`")
    return LedConfig(
        name=name,
        device=NO_DEVICE,
        part="dimmer",
        channels=(0,),
        max_level=DIMMER_STEPS,
        max_brightness=DIMMER_STEPS,
        brightness=0,
        trigger=None,
        settings=(),
        curve=LINEAR,
        fade_ms=0,
        intensity=DIMMER_STEPS,
    )
