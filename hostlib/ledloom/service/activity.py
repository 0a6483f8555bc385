"""Who is setting a rig's levels, and how often, for the live view."""

import time
from collections import deque
from collections.abc import Hashable, Iterator
from itertools import islice

from ..base.errors import DeviceError
from ..rig.view import MOST_LAMPS, Activity, Source
from ..rigfile.leds import whole_leds
from .inputs.receiver import Receiver
from .leds.mount import MountedLeds
from .served import ServedRig

LOOK_EVERY_S = 1.0
_LOOKS_IN_A_RATE = 3
_FORGET_SENDER_S = 60
_TROUBLES = {
    "ignored": "partly ignored",
    "cut short": "cut short",
    "lost": "losing packets",
    "clashed": "clashing",
}


class _Meter:
    """The rate of a count that only grows."""

    def __init__(self, start_s: float) -> None:
        self._counts = deque([(start_s, 0)], maxlen=_LOOKS_IN_A_RATE + 1)
        self.rate, self.grown_s = 0.0, start_s

    def take(self, now_s: float, count: int) -> None:
        if count > self._counts[-1][1]:
            self.grown_s = now_s
        self._counts.append((now_s, count))
        first_s, first = self._counts[0]
        self.rate = max(count - first, 0) / max(now_s - first_s, LOOK_EVERY_S)

    def per_second(self, things: str) -> str:
        return f"{self.rate:.{1 if 0 < self.rate < 100 else 0}f} {things}/s"


class Observer:
    def __init__(self, rig: ServedRig) -> None:
        self._rig = rig
        self._is_mounted = isinstance(rig.leds, MountedLeds)
        self._meters: dict[Hashable, _Meter] = {}
        self._earlier: dict[Hashable, _Meter] = {}
        self._now_s = self._before_s = time.monotonic()

    def look(self) -> Activity:
        """Call it every `LOOK_EVERY_S`."""
        self._earlier, self._meters = self._meters, {}
        self._before_s, self._now_s = self._now_s, time.monotonic()
        sources = [self._input(receiver) for receiver in self._rig.inputs.receivers]
        sources += [*self._clients(), *self._playlist(), *self._leds()]
        thread = self._rig.thread
        assert thread
        fault = thread.fault
        chip_fault = str(fault) if isinstance(fault, DeviceError) else ""
        return Activity(sources, thread.absent, chip_fault, self._triggers(), not self._is_mounted)

    def _measure(self, counter: Hashable, count: int) -> _Meter:
        self._meters[counter] = meter = self._earlier.get(counter) or _Meter(self._before_s)
        meter.take(self._now_s, count)
        return meter

    def _input(self, receiver: Receiver) -> Source:
        config, devices = receiver.config, ", ".join(receiver.config.devices)
        if receiver.is_live:
            state = f"drives {devices}"
        else:
            state = f"{'no frame' if receiver.tallies else 'no packet yet'} for {devices}"
        rate = self._measure(receiver, receiver.frames).per_second("frames")
        name = f"{receiver.title} on {config.bind}:{config.port}"
        return Source(name, state, rate, senders=list(self._senders(receiver)))

    def _senders(self, receiver: Receiver) -> Iterator[Source]:
        for (host, port), tally in receiver.tallies.items():
            packets = self._measure(tally, tally.packets)
            rates = {t: self._measure((tally, t), n).rate for t, n in tally.troubles.items()}
            if self._now_s - packets.grown_s > _FORGET_SENDER_S:
                continue
            if not packets.rate:
                state = "silent"
            elif rates.get("ignored", 0) >= packets.rate:
                state = "sending, but ignored"
            elif troubles := [_TROUBLES[trouble] for trouble, rate in rates.items() if rate]:
                state = f"sending, but {', '.join(troubles)}"
            else:
                state = "sending"
            pace = packets.per_second("packets")
            yield Source(f"From {host}:{port}", state, pace, tally.problems())

    def _clients(self) -> Iterator[Source]:
        for client in self._rig.player.clients:
            state = "has left" if client.has_left else f"sets {', '.join(sorted(client.devices))}"
            rate = self._measure(client, client.frames).per_second("frames")
            yield Source(f"Client, process {client.pid}", state, rate)

    def _playlist(self) -> Iterator[Source]:
        if not (playlist := self._rig.player.playlist):
            return
        status = playlist.status()
        state = f"plays {status['playing']}" if status["playing"] else "plays nothing"
        problems = [f"skipped: {fault}" for fault in status["skipped"]]
        if status["dropped"]:
            problems.append(f"{status['dropped']} late frame(s) dropped")
        rate = self._measure(playlist, status["frames"]).per_second("frames")
        yield Source("Playlist", "has given way" if status["paused"] else state, rate, problems)

    def _leds(self) -> Iterator[Source]:
        leds = self._rig.config.leds
        if count := len(whole_leds(leds) if self._is_mounted else leds):
            rate = self._measure(self._rig, self._rig.led_changes).per_second("changes")
            faults = self._rig.leds.faults(leds)
            yield Source("LED class", f"{count} LED{'s' * (count > 1)}", rate, faults)

    def _triggers(self) -> dict[str, str]:
        drawn = islice(whole_leds(self._rig.config.leds).values(), MOST_LAMPS)
        served = self._rig.leds.describe([led for parts in drawn for led in parts])
        return {led.name: led.trigger for led in served}
