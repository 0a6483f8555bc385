"""Each device's share of an input's frame, as levels."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...levels import Levels
from ...picture.curves import Samples
from ...picture.layout import UNUSED
from ...rigfile import RigConfig
from ...rigfile.canvas import Canvas
from ...rigfile.device import DeviceConfig
from ...rigfile.inputs import PIXEL_SAMPLES, InputConfig, samples_of
from .frames import Mask


class Share(NamedTuple):
    device: str
    levels: Levels | None  # None if the sender has given up the whole device
    gaps: Mask | None  # the channels that it has given up, if there are any


class Shares:
    def __init__(self, config: RigConfig, source: InputConfig) -> None:
        self._source = source
        self._canvases = [config.canvas(name) for name in source.devices]
        devices = [device for canvas in self._canvases for device in canvas.devices]
        self.devices = [device.name for device in devices]
        if source.order == "wiring":
            self._canvases = [Canvas.of(device) for device in devices]
        self._counts = [samples_of(canvas, source.order) for canvas in self._canvases]

    def split(self, samples: Samples, released: Mask | None) -> Iterator[Share]:
        stop = 0
        for canvas, count in zip(self._canvases, self._counts, strict=True):
            # Pixels with white make the frame longer.
            start, stop = stop, stop + count * len(samples) // self._source.channels
            own, gaps = samples[start:stop], None if released is None else released[start:stop]
            if self._source.order == "wiring":
                yield _in_wiring_order(canvas.devices[0], own, gaps)
            else:
                yield from (_of_pixels(canvas, device, own, gaps) for device in canvas.devices)


def _in_wiring_order(device: DeviceConfig, samples: Samples, released: Mask | None) -> Share:
    if released is not None and released.all():
        return Share(device.name, None, None)
    gaps = released if released is not None and released.any() else None
    return Share(device.name, device.colour.levels(samples, device.settings.max_level), gaps)


def _of_pixels(
    canvas: Canvas, device: DeviceConfig, samples: Samples, released: Mask | None
) -> Share:
    colour, layout, shape = device.colour, device.layout, (canvas.height, canvas.width, -1)
    gaps = None
    if released is not None:
        if (own := canvas.part_of(device.name, released.reshape(shape))).all():
            return Share(device.name, None, None)
        if own.any():
            gaps = np.asarray(own.any(axis=2))[layout.y, layout.x] & (layout.x != UNUSED)
    pixels: NDArray[Any] = samples.reshape(shape)
    picture = colour.curve.decode(canvas.part_of(device.name, pixels))
    sample = layout.sample if picture.shape[2] == PIXEL_SAMPLES else layout.sample_with_white
    levels = colour.levels_of_light(sample(picture), device.settings.max_level)
    return Share(device.name, levels, gaps)
