"""Network inputs: DDP, sACN and Art-Net packets in, whole frames of levels out."""

from asyncio import AbstractEventLoop
from collections import Counter
from contextlib import ExitStack
from functools import partial
from typing import Protocol

import numpy as np

from ...levels import Levels
from ...picture.curves import Samples
from ...rigfile import RigConfig
from .artnet import ArtNetReceiver
from .ddp import DdpReceiver
from .frames import Mask
from .listener import listening
from .receiver import COUNTERS, Receiver
from .sacn import SacnReceiver
from .shares import Shares

_RECEIVERS: dict[str, type[Receiver]] = {
    "ddp": DdpReceiver,
    "sacn": SacnReceiver,
    "artnet": ArtNetReceiver,
}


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
