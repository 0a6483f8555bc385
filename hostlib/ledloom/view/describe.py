"""What the page is told about a board."""

import base64
import io
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from PIL import Image

from ..frame import Frame
from ..models import Finding, Verdict, format_time
from ..models.report import format_limit
from ..picture.curves import Light
from ..picture.layout import Layout
from ..rigfile import RigConfig
from .pins import PinReading


@dataclass(frozen=True)
class BoardState:
    """All that is known of a board's light."""

    config: RigConfig
    source: str  # of the large pictures
    frame: Frame  # the last that was sent
    frames: int = 0  # different ones that were sent
    reading: PinReading | None = None


def describe(board: BoardState) -> dict[str, object]:
    reading = board.reading
    return {
        "rig": board.config.path.name,
        "board": board.config.board.name if board.config.hardware else "",
        "source": board.source,
        "frames": reading.frames if reading and board.source == "pins" else board.frames,
        "devices": [_device(board, name) for name in board.config.devices],
        "checked": reading.frames if reading else 0,
        "time_s": reading.time_s if reading else 0,
        "margins": _margins(reading) if reading else [],
    }


def _device(board: BoardState, name: str) -> dict[str, Any]:
    reading, layout = board.reading, board.config.devices[name].layout
    levels, settings = board.frame.levels[name], board.frame.settings[name]
    facts: dict[str, Any] = {"name": name, "part": settings.part, "channels": settings.channels}
    pins = _pins_picture(reading, name, layout) if reading and name in reading.light else None
    if board.source == "pins" and pins:
        facts |= pins
    else:
        facts |= _picture(layout, settings.light(levels)) | {"pins": pins}
    if reading and (rates := reading.rates.get(name)):
        facts |= rates._asdict()
    return facts


def _picture(layout: Layout, light: Light) -> dict[str, Any]:
    pixels = layout.render_folded(light)
    png = io.BytesIO()
    Image.fromarray(pixels).save(png, "PNG", compress_level=1)
    return {
        "lit": int(np.count_nonzero(light)),
        "width": pixels.shape[1],
        "height": pixels.shape[0],
        "png": base64.b64encode(png.getvalue()).decode(),
    }


# One reading lasts for many pictures.
@lru_cache(maxsize=16)
def _pins_picture(reading: PinReading, name: str, layout: Layout) -> dict[str, Any]:
    return _picture(layout, reading.light[name])


@lru_cache(maxsize=4)
def _margins(reading: PinReading) -> list[dict[str, object]]:
    return [_margin(finding) for finding in reading.findings if finding.checks]


def _margin(finding: Finding) -> dict[str, object]:
    rule = finding.rule
    as_text = "{:.0f}".format if rule.is_count else format_time
    return {
        "device": finding.device,
        "rule": rule.words,
        "limit": format_limit(rule),
        "worst": as_text(finding.worst or 0),
        "margin": as_text(finding.margin or 0),
        "broken": finding.verdict is Verdict.VIOLATED,
    }
