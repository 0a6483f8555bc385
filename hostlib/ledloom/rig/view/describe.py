"""All that the view knows of a rig, and what it tells the page."""

import base64
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from ...picture.curves import Light
from ...picture.layout import FOLDED_WIDTH
from ...pins.rules import Finding, Verdict, format_limit, format_time
from ...rigfile import RigConfig
from ...rigfile.devices import Canvas
from ...rigfile.frame import Frame
from ...rigfile.leds import LedConfig, color_of, leds_by_channel, whole_leds
from . import MOST_LAMPS, Activity
from .pins import PinReading

# sRGB's code 1. An LED that is lit must not round to 0, which the page draws as off.
_FAINTEST = 1 / 255 / 12.92


@dataclass(frozen=True)
class RigState:
    config: RigConfig
    canvases: Sequence[Canvas]
    source: str  # of the large pictures: model, sent or pins
    frame: Frame  # the last that was sent
    frames: int = 0  # different ones that were sent
    readings: Mapping[Path, PinReading] = field(default_factory=dict)  # by the board's rig file
    is_closed: bool = False
    activity: Activity = field(default_factory=Activity)

    @property
    def absent(self) -> Mapping[Path, str]:
        return {**self.frame.outcome.absent, **self.activity.absent}

    def reading_of(self, device: str) -> PinReading | None:
        return next((each for each in self.readings.values() if device in each.light), None)


def describe(rig: RigState) -> dict[str, object]:
    config, readings = rig.config, rig.readings.values()
    checked = max((reading.frames for reading in readings), default=0)
    board = config.board.name if config.hardware else ""
    return {
        "rig": config.path.name,
        "board": f"{len(config.boards)} boards" if len(config.boards) > 1 else board,
        "source": rig.source,
        "frames": checked if rig.source == "pins" else rig.frames,
        "dimmer": None if rig.source == "pins" else rig.frame.outcome.dimmer,
        "closed": rig.is_closed,
        "absent": [{"rig": path.name, "why": why} for path, why in rig.absent.items()],
        "chip_fault": rig.activity.chip_fault,
        "sources": rig.activity.sources,
        "devices": [_canvas(rig, canvas) for canvas in rig.canvases],
        **_lamps(rig),
        "checked": checked,
        "time_s": max((reading.time_s for reading in readings), default=0),
        "margins": [
            margin
            for each in config.boards
            if (reading := rig.readings.get(each.path))
            for margin in _margins(reading, f"{each.path.stem}: " if config.rigs else "")
        ],
    }


def describe_pixel(rig: RigState, canvas: Canvas, x: int, y: int) -> list[dict[str, object]]:
    """The LEDs at this place of the canvas's picture."""
    found: list[dict[str, object]] = []
    leds = leds_by_channel(rig.config.leds)
    for device in canvas.devices:
        name, layout, (left, top) = device.name, device.layout, canvas.places[device.name]
        is_folded = name == canvas.name and layout.is_folded
        at_x, at_y = (y * FOLDED_WIDTH + x, 0) if is_folded else (x - left, y - top)
        if min(at_x, at_y) < 0:
            continue
        light = _light(rig, name)
        for channel in np.flatnonzero((layout.x == at_x) & (layout.y == at_y)).tolist():
            found.append(_output(rig, name, channel, light, leds.get((name, channel))))
    return found


def _output(
    rig: RigState, device: str, channel: int, light: Light, led: LedConfig | None
) -> dict[str, object]:
    settings = rig.frame.settings[device]
    return {
        "led": _name(rig, led) if led else None,
        "device": device,
        "channel": channel,
        "channels": len(led.channels) if led else 1,
        "colour": color_of(rig.config.devices[device], channel, led),
        "output": f"{settings.part}, {settings.output_name(channel)}",
        "level": None if rig.source == "pins" else rig.frame.levels[device].item(channel),
        "max_level": settings.max_level,
        "light": light.item(channel),
    }


def _name(rig: RigState, led: LedConfig) -> str:
    return led.name if rig.activity.splits_colours else led.whole_name


def _lamps(rig: RigState) -> dict[str, object]:
    """Each named LED, with the first channel of each of its colours."""
    wholes, triggers = whole_leds(rig.config.leds), rig.activity.triggers
    drawn = list(islice(wholes.values(), MOST_LAMPS))
    lights = {name: _light(rig, name) for name in {parts[0].device for parts in drawn}}
    lamps = []
    for parts in drawn:
        outputs = [_output(rig, p.device, p.channel, lights[p.device], p) for p in parts]
        # Without a service no trigger runs.
        names = [] if triggers is None else [_name(rig, led) for led in parts]
        running = [(triggers or {}).get(name, "missing") for name in names]
        lamps.append({"outputs": outputs, "triggers": list(dict.fromkeys(running))})
    return {"lamps": lamps, "more_lamps": len(wholes) - len(drawn)}


def _light(rig: RigState, name: str) -> Light:
    if rig.source == "pins" and (reading := rig.reading_of(name)):
        return reading.light[name]
    return rig.frame.settings[name].light(rig.frame.levels[name])


def _canvas(rig: RigState, canvas: Canvas) -> dict[str, Any]:
    names = list(canvas.places)
    parts = ", ".join(dict.fromkeys(device.settings.part for device in canvas.devices))
    is_display = canvas.name in rig.config.displays
    facts: dict[str, Any] = {
        "name": canvas.name,
        "part": f"display of {len(names)} × {parts}" if is_display else parts,
        "channels": canvas.channels,
        "limited": min(rig.frame.outcome.limited.get(name, 1) for name in names),
        **_picture(canvas, {name: _light(rig, name) for name in names}),
    }
    away = {n for board in rig.config.boards if board.path in rig.absent for n in board.devices}
    whole = [0, 0, facts["width"], facts["height"]]
    facts["away"] = [
        [*canvas.places[each.name], each.layout.width, each.layout.height] if is_display else whole
        for each in canvas.devices
        if each.name in away
    ]
    readings = tuple(filter(None, map(rig.reading_of, names)))
    if rig.source != "pins":
        facts["pins"] = _pins_picture(canvas, readings) if len(readings) == len(names) else None
    rates = [each.rates[name] for each in readings for name in names if name in each.rates]
    return facts | (min(rates)._asdict() if rates else {})


def _picture(canvas: Canvas, light: Mapping[str, Light]) -> dict[str, Any]:
    pixels = canvas.render(
        {n: np.maximum(each, (each > 0) * _FAINTEST) for n, each in light.items()}
    )
    png = io.BytesIO()
    Image.fromarray(pixels).save(png, "PNG", compress_level=1)
    return {
        "lit": sum(int(np.count_nonzero(each)) for each in light.values()),
        "width": pixels.shape[1],
        "height": pixels.shape[0],
        "png": base64.b64encode(png.getvalue()).decode(),
    }


# One reading lasts for many pictures.
@lru_cache(maxsize=16)
def _pins_picture(canvas: Canvas, readings: tuple[PinReading, ...]) -> dict[str, Any]:
    pairs = zip(canvas.places, readings, strict=True)
    return _picture(canvas, {name: reading.light[name] for name, reading in pairs})


@lru_cache(maxsize=16)
def _margins(reading: PinReading, board: str) -> list[dict[str, object]]:
    """A bus's name, unlike a device's, does not say which `board` it is on."""
    checked = (finding for finding in reading.findings if finding.checks)
    return [_margin(each, "" if each.device in reading.light else board) for each in checked]


def _margin(finding: Finding, board: str) -> dict[str, object]:
    rule = finding.rule
    as_text = "{:.0f}".format if rule.is_count else format_time
    return {
        "device": board + finding.device,
        "rule": rule.words,
        "limit": format_limit(rule),
        "worst": as_text(finding.worst or 0),
        "margin": as_text(finding.margin or 0),
        "broken": finding.verdict is Verdict.VIOLATED,
    }
