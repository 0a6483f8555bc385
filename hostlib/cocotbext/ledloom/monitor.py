"""`cocotbext.ledloom.Monitor`: the chips' models on the signals of anyone's design."""

import os
from collections.abc import Collection, Mapping
from typing import Any

import cocotb
import numpy as np
from cocotb import simtime
from cocotb.handle import Force, Release

from ledloom import rigfile
from ledloom.base.errors import InputError
from ledloom.base.table import suggest
from ledloom.pins.rules import format_time
from ledloom.pins.trace import STATE_OF_LETTER, UNKNOWN, Changes, FourState, Probe, Trace, Waveform
from ledloom.rigfile import RigConfig

from .observer import USUAL_WINDOW_S, Observer, answer, chips_of

_CHANGES_AT_ONCE = 5000
_COARSEST_STEP = -9  # as a power of ten, in seconds
_STATES = np.array([STATE_OF_LETTER.get(chr(code), UNKNOWN) for code in range(256)], np.uint8)
_IDLE_HIGH = ("_enable_n", "_scl", "_sda", "_sdb")


class Monitor(Observer):
    """Holds a design's pins to the datasheets, from the moment that it is made.

    Args:
        rig: the rig file that says which chips are connected.
        devices: the names of those to watch, if not all.
        power_on: whether the chips are powered now, so that the rules for that apply. By default
            they do if the simulation has just begun.
        window: the most seconds for which `light` can be asked.
        answer: whether the I2C parts acknowledge and can be read.
        i2c_sda_o: the signal through which they pull SDA low, with a 0. Without it, SDA is forced.
        wires: a handle for each wire, by its name in a trace. A chain's `NAME_sin` or `NAME_row`
            may be one vector.

    Attributes:
        chips: the register model of each I2C part that answers.
    """

    def __init__(
        self,
        rig: str | os.PathLike[str] | RigConfig,
        *,
        devices: Collection[str] | None = None,
        power_on: bool | None = None,
        window: float = USUAL_WINDOW_S,
        answer: bool = True,
        i2c_sda_o: Any = None,
        **wires: Any,
    ) -> None:
        if simtime.time_precision > _COARSEST_STEP:
            raise InputError(
                f"the simulator's time step of {format_time(10.0 ** (simtime.time_precision + 9))} "
                "is too coarse for these limits; put `timescale 1ns/1ps in the design, or give the "
                'runner timescale=("1ns", "1ps")'
            )
        config = rig if isinstance(rig, RigConfig) else rigfile.load(rig)
        chosen = [config.device(name).name for name in devices or config.devices]
        probes = [probe for probe in rigfile.probes(config) if probe.name in chosen]
        self._start_ns = self._fed_ns = simtime.get_sim_time("ns")
        power_on = not self._start_ns if power_on is None else power_on
        super().__init__(probes, power_on=power_on, i2c_hz=config.i2c_hz, window=window)
        self._handles = wires
        self._bits = _bits_of(wires, self._models.wire_names)
        self._levels = FourState()
        self._logs: dict[str, list[tuple[int, str]]] = {keyword: [] for keyword in wires}
        for keyword in wires:
            cocotb.start_soon(self._record(keyword))
        self.chips = chips_of(probes) if answer else {}
        if self.chips:
            self._start_answering(i2c_sda_o)

    def _start_answering(self, sda_o: Any) -> None:
        handles = {n: h for n, h in self._handles.items() if n.endswith(("_scl", "_sda", "_sdb"))}
        if sda_o is not None:
            _require_width("i2c_sda_o", sda_o, 1)
            sda_o.value = 1
        elif "verilator" in cocotb.SIM_NAME.lower():
            raise InputError(
                "Verilator cannot force SDA, so pass `i2c_sda_o`: a signal that pulls SDA low "
                "with a 0. To watch without answering, pass answer=False"
            )

        def pull_sda(low: bool) -> None:
            if sda_o is None:
                handles["i2c_sda"].value = Force(0) if low else Release()
            else:
                sda_o.value = int(not low)

        def is_high(name: str) -> bool:
            return name not in handles or str(handles[name].value) not in "0L"

        cocotb.start_soon(answer(self.chips, list(handles.values()), is_high, pull_sda))

    async def _record(self, keyword: str) -> None:
        handle, log = self._handles[keyword], self._logs[keyword]
        change = handle.value_change
        while True:
            log.append((now := simtime.get_sim_time(), str(handle.value)))
            if len(log) > _CHANGES_AT_ONCE:
                # More may change in this time step.
                self._feed(now - 1)
            await change

    def _catch_up(self) -> float:
        self._feed(simtime.get_sim_time())
        return (self._fed_ns - self._start_ns) / 1e9

    def _feed(self, end_step: int) -> None:
        step_ns = 10.0 ** (simtime.time_precision + 9)
        end_ns = max(end_step * step_ns, self._fed_ns)
        if end_ns == self._fed_ns:
            return
        changes: dict[str, Changes] = {}
        for keyword, log in self._logs.items():
            due = [change for change in log if change[0] <= end_step]
            del log[: len(due)]
            times_ns = np.array([step for step, _ in due], np.float64) * step_ns
            letters = np.frombuffer("".join(value for _, value in due).encode(), np.uint8)
            names = self._bits[keyword]
            states = _STATES[letters].reshape(-1, len(names))[:, ::-1]
            changes |= {name: (times_ns, states[:, bit]) for bit, name in enumerate(names)}
        idle = {name: Waveform(name.endswith(_IDLE_HIGH), np.empty(0)) for name in changes}
        self._models.feed(Trace(idle | self._levels.resolve(changes), self._fed_ns, end_ns))
        self._fed_ns = end_ns

    def _faults(self, probes: list[Probe]) -> list[str]:
        watched = {name for names in self._bits.values() for name in names}
        devices = [watched & set(self._models.wires_of(probe)) for probe in probes]
        unknown = self._levels.unknown_ns(devices) if self._fed_ns > self._start_ns else {}
        return [
            *(
                f"{name} is X or Z {'throughout' if ns is None else f'at {format_time(ns, 9)}'}"
                for name, ns in sorted(unknown.items())
            ),
            *super()._faults(probes),
            *(
                f"{name} was never seen at work: {reason}"
                for name, reason in self._models.unseen().items()
                if self._probes[name] in probes
            ),
        ]


def _bits_of(handles: Mapping[str, Any], wires: list[str]) -> dict[str, list[str]]:
    """For each keyword, the wire on each bit of its handle, from the right end."""
    choices = {wire: [wire] for wire in wires}
    for wire in wires:
        if (vector := wire.rstrip("0123456789")) != wire:
            choices.setdefault(vector, []).append(wire)
    bits = {}
    for keyword, handle in handles.items():
        if keyword not in choices:
            hint = suggest(keyword, wires)
            raise InputError(
                f"{keyword} is no wire of the rig, whose wires are {', '.join(wires)}"
                + f"; {hint}" * hint.endswith("?")
            )
        bits[keyword] = choices[keyword]
        _require_width(keyword, handle, len(bits[keyword]))
        if len(handle) > 1 and handle.left < handle.right:  # the lowest index is line 0
            bits[keyword] = bits[keyword][::-1]
    given = [wire for names in bits.values() for wire in names]
    if twice := sorted({wire for wire in given if given.count(wire) > 1}):
        raise InputError(f"{', '.join(twice)} is given twice, alone and in a vector")
    if missing := [wire for wire in wires if wire not in given and not wire.endswith("_sdb")]:
        raise InputError(
            f"no handle is given for {', '.join(missing)}; to watch only some of the rig's "
            "devices, name them in `devices`"
        )
    return bits


def _require_width(keyword: str, handle: Any, wanted: int) -> None:
    if not hasattr(handle, "value_change") or not hasattr(handle, "__len__"):
        raise InputError(f"{keyword} needs the handle of a signal, such as dut.sck, not {handle!r}")
    if len(handle) != wanted:
        raise InputError(
            f"{keyword} needs a width of {wanted}, and {handle._path} is {len(handle)} bits wide"
        )
