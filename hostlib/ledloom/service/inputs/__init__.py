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
from ...rigfile.inputs import InputConfig, samples_of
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
    """One device's part of an input's frame."""

    levels: Levels
    gaps: Mask | None  # the channels that the sender has given up, if there are any


class Splitter:
    """Cuts an input's frames into a share for each device, or None if that is all given up."""

    def __init__(self, config: RigConfig, source: InputConfig) -> None:
        self._source = source
        self._canvases = [config.canvas(name) for name in source.devices]
        devices = [device for canvas in self._canvases for device in canvas.devices]
        self.devices = [device.name for device in devices]
        self._share = _of_pixels
        if source.order == "wiring":
            self._canvases, self._share = [*map(Canvas.of, devices)], _in_wiring_order
        self._counts = [samples_of(canvas, source.order) for canvas in self._canvases]

    def split(self, samples: Samples, released: Mask | None) -> Iterator[tuple[str, Share | None]]:
        stop = 0
        for canvas, count in zip(self._canvases, self._counts, strict=True):
            # Pixels with white make the frame longer.
            start, stop = stop, stop + count * len(samples) // self._source.channels
            own, gaps = samples[start:stop], None if released is None else released[start:stop]
            for device in canvas.devices:
                yield device.name, self._share(canvas, device, own, gaps)


def _in_wiring_order(
    canvas: Canvas, device: DeviceConfig, samples: Samples, released: Mask | None
) -> Share | None:
    if released is not None and released.all():
        return None
    gaps = released if released is not None and released.any() else None
    return Share(device.colour.levels(samples, device.settings.max_level), gaps)


def _of_pixels(
    canvas: Canvas, device: DeviceConfig, samples: Samples, released: Mask | None
) -> Share | None:
    layout, shape, gaps = device.layout, (canvas.height, canvas.width, -1), None
    if released is not None:
        if (own := canvas.part_of(device.name, released.reshape(shape))).all():
            return None
        if own.any():
            gaps = np.asarray(own.any(axis=2))[layout.y, layout.x] & (layout.x != UNUSED)
    pixels: NDArray[Any] = samples.reshape(shape)
    pixels = canvas.part_of(device.name, pixels)
    return Share(device.colour.levels_of_pixels(pixels, layout, device.settings.max_level), gaps)


class Sink(Protocol):
    """Where frames go. All methods are called on the loop's thread."""

    def override(self, device: str, levels: Levels, released: Mask | None, /) -> None:
        """Show `levels`, which never change afterwards, on all but the `released` channels."""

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
        self._live: dict[str, dict[int, Share]] = {name: {} for name in config.devices}
        self._last: dict[int, tuple[Samples, Mask | None]] = {}  # by input, in the same order
        self._splitters = [Splitter(config, source) for source in config.inputs]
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
        for name, share in self._splitters[index].split(samples, released):
            self._update(name, index, share)

    def _release(self, index: int) -> None:
        self._last.pop(index, None)
        for name in self._splitters[index].devices:
            self._update(name, index, None)

    def _update(self, name: str, index: int, share: Share | None) -> None:
        """Each channel shows the newest input that drives it."""
        live = self._live[name]
        was_live = live.pop(index, None)
        if share:
            live[index] = share
        elif not was_live:
            return
        if not live:
            self._sink.release(name)
            return
        shares = reversed(live.values())
        levels, gaps = next(shares)
        while gaps is not None and (older := next(shares, None)):
            levels = np.where(gaps, older.levels, levels)
            gaps = None if older.gaps is None else gaps & older.gaps
        self._sink.override(name, levels, gaps)
