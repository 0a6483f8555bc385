"""Network inputs: DDP, sACN and Art-Net packets in, whole frames of levels out."""

from asyncio import AbstractEventLoop
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ...base.levels import Levels
from ...picture.curves import Samples
from ...picture.layout import UNUSED
from ...rigfile import RigConfig
from ...rigfile.devices import Canvas, DeviceConfig
from ...rigfile.inputs import PIXEL_SAMPLES, InputConfig, samples_of
from .artnet import ArtNetReceiver
from .ddp import DdpReceiver
from .frames import Mask
from .listener import listening
from .receiver import COUNTERS, Receiver
from .sacn import SacnReceiver

_RECEIVERS: dict[str, type[Receiver]] = {
    "ddp": DdpReceiver,
    "sacn": SacnReceiver,
    "artnet": ArtNetReceiver,
}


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


class Sink(Protocol):
    """Where frames go. All methods are called on the loop's thread."""

    def override(self, device: str, levels: Levels, /) -> None:
        """Show `levels`, which never change afterwards, on all of the device's channels."""

    def override_some(self, device: str, levels: Levels, released: Mask, /) -> None:
        """As `override`, but no sender drives the `released` channels."""

    def release(self, device: str, /) -> None:
        """No sender drives the device any more."""


class NetworkInputs:
    """Listens for all of a rig's inputs. Rigs on one loop may share an address and a port.

    An input that the closed inputs `before` had too goes on showing its last frame.
    """

    def __init__(
        self,
        config: RigConfig,
        loop: AbstractEventLoop,
        sink: Sink,
        before: "NetworkInputs | None" = None,
    ) -> None:
        self._config = config
        self._sink = sink
        self._counts: Counter[str] = Counter()
        # Per device, the last frame of each input that is live, with the newest at the end.
        self._live: dict[str, dict[int, tuple[Levels, Mask | None]]] = {
            name: {} for name in config.devices
        }
        self._last: dict[int, tuple[Samples, Mask | None]] = {}  # by input, in the same order
        self._shares = [Shares(config, source) for source in config.inputs]
        self.receivers: list[Receiver] = []
        with ExitStack() as resources:
            for index, source in enumerate(config.inputs):
                receiver = _RECEIVERS[source.protocol](
                    source,
                    loop,
                    self._counts,
                    on_frame=partial(self._show, index),
                    on_end=partial(self._release, index),
                )
                self.receivers.append(receiver)
                resources.callback(receiver.close)
                resources.enter_context(listening(receiver, loop))
            self._resources = resources.pop_all()
        if before:
            self._carry_on(before)

    def counters(self) -> dict[str, int]:
        """Totals over the rig's inputs. Inputs that share a port each count its packets."""
        return {name: self._counts[name] for name in COUNTERS}

    def senders(self) -> list[dict[str, object]]:
        """Each input, with the addresses that have sent to it since it was last silent."""
        return [
            {
                "protocol": receiver.config.protocol,
                "address": f"{receiver.config.bind}:{receiver.config.port}",
                "devices": receiver.config.devices,
                "senders": list(receiver.heard),
            }
            for receiver in self.receivers
        ]

    def close(self) -> None:
        """Stop listening, and leave the last frame showing."""
        self._resources.close()

    def _carry_on(self, before: "NetworkInputs") -> None:
        inputs = self._config.inputs
        for old_index, frame in before._last.items():
            if (source := before._config.inputs[old_index]) in inputs:
                self._show(index := inputs.index(source), *frame)
                self.receivers[index].keep_alive()

    def _show(self, index: int, samples: Samples, released: Mask | None) -> None:
        self._last.pop(index, None)
        self._last[index] = samples, released
        for name, levels, gaps in self._shares[index].split(samples, released):
            if levels is None:
                self._withdraw(index, name)
                continue
            self._live[name].pop(index, None)
            self._live[name][index] = levels, gaps
            if gaps is None:
                self._sink.override(name, levels)
            else:
                self._update(name)

    def _release(self, index: int) -> None:
        self._last.pop(index, None)
        for name in self._shares[index].devices:
            self._withdraw(index, name)

    def _withdraw(self, index: int, name: str) -> None:
        if self._live[name].pop(index, None):
            self._update(name)

    def _update(self, name: str) -> None:
        """Each channel shows the newest input that drives it."""
        if not self._live[name]:
            self._sink.release(name)
            return
        frames = reversed(self._live[name].values())
        levels, gaps = next(frames)
        while gaps is not None and (older := next(frames, None)):
            levels = np.where(gaps, older[0], levels)
            gaps = None if older[1] is None else gaps & older[1]
        if gaps is None:
            self._sink.override(name, levels)
        else:
            self._sink.override_some(name, levels, gaps)
