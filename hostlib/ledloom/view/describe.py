"""What the page is told about a rig."""

import base64
import io
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from PIL import Image

from ..models import Finding, Verdict, format_time
from ..models.report import format_limit
from ..picture.curves import Light
from ..picture.layout import COLOURS, FOLDED_WIDTH
from ..rigfile.canvas import Canvas
from .pins import PinReading
from .state import RigState

# sRGB's code 1. An LED that is lit must not round to 0, which the page draws as off.
_FAINTEST = 1 / 255 / 12.92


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
    for device in canvas.devices:
        name, layout, (left, top) = device.name, device.layout, canvas.places[device.name]
        is_folded = name == canvas.name and layout.is_folded
        at_x, at_y = (y * FOLDED_WIDTH + x, 0) if is_folded else (x - left, y - top)
        if min(at_x, at_y) < 0:
            continue
        leds = {c: led for led in rig.config.leds if led.device == name for c in led.channels}
        settings, light = rig.frame.settings[name], _light(rig, name)
        for channel in np.flatnonzero((layout.x == at_x) & (layout.y == at_y)).tolist():
            led = leds.get(channel)
            level = None if rig.source == "pins" else int(rig.frame.levels[name][channel])
            found.append(
                {
                    "led": (led.multicolor_name or led.name) if led else None,
                    "device": name,
                    "channel": channel,
                    "colour": COLOURS[layout.colour[channel]] if layout.declared else None,
                    "output": f"{settings.part}, {settings.output_name(channel)}",
                    "level": level,
                    "max_level": settings.max_level,
                    "light": float(light[channel]),
                }
            )
    return found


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
