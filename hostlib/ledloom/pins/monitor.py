"""The models of all the chips on a board's pins: their timing rules, and their light."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Protocol

from .chain_light import ChainLight, flicker_of, kinds, repeating_tail
from .chain_timing import ChainPart, ChainTiming
from .flicker import Flicker
from .i2c_chip import RegisterChip
from .i2c_timing import DecodedTransfer, I2cDecoder, I2cPart, I2cTiming, SdbTiming
from .parts import part_named, register_model
from .pcc import PccPart, PccPin
from .rules import Finding, Scores, Verdict
from .trace import BUS, Floats, Probe, Trace, Waveform

_LATCHES_BEYOND_CHANCE = 16


class _Check(Protocol):
    scores: Scores
    pins: dict[str, str]  # by the names of their wires

    def feed(self, trace: Trace) -> None: ...


class TimingCheck:
    """Holds consecutive traces against every rule that their wires allow, in bounded memory.

    The bus is held to the fastest mode that all its parts have, or to the mode of `i2c_hz`.
    """

    def __init__(
        self, probes: Iterable[Probe], from_power_on: bool = True, i2c_hz: int | None = None
    ) -> None:
        self._probes = {probe.name: probe for probe in probes}
        self._checks: list[_Check] = []
        self._wires: dict[str, Waveform] = {}
        bus_parts: list[I2cPart] = []
        self._decoder, self._answered = I2cDecoder(), set[int]()
        for probe in self._probes.values():
            part = part_named(probe.part)
            if isinstance(part, ChainPart):
                self._checks.append(ChainTiming(probe, part, from_power_on))
            elif isinstance(part, PccPart):
                self._checks.append(PccPin(probe, part, from_power_on))
            else:
                self._checks.append(SdbTiming(probe, part))
                bus_parts.append(part)
        if bus_parts:
            self._checks.append(I2cTiming(bus_parts, i2c_hz))

    @property
    def wire_names(self) -> list[str]:
        """Every wire that it looks for."""
        return list(dict.fromkeys(name for check in self._checks for name in check.pins))

    def wires_of(self, probe: Probe) -> list[str]:
        """The wires of one device, with the bus if it is on it."""
        owners = (probe.name, BUS) if probe.address else (probe.name,)
        checks = (check for check in self._checks if check.scores.device in owners)
        return list(dict.fromkeys(name for check in checks for name in check.pins))

    def feed(self, trace: Trace) -> None:
        self._wires = {
            name: wire.continuing(self._wires[name], trace.start_ns)
            if name in self._wires
            else wire
            for name, wire in trace.wires.items()
        }
        self._watch(replace(trace, wires=self._wires))

    def findings(self) -> list[Finding]:
        return [finding for check in self._checks for finding in check.scores.findings(check.pins)]

    def violations(self) -> list[Finding]:
        return [finding for finding in self.findings() if finding.verdict is Verdict.VIOLATED]

    def unseen(self) -> dict[str, str]:
        """The devices that were never seen at work, each with the reason."""
        active = {f.device for f in self.findings() if f.checks and not f.rule.at_power_on}
        idle = {c.scores.device: c.idle for c in self._checks if isinstance(c, ChainTiming)}
        reasons = {}
        for name, probe in self._probes.items():
            if probe.address:
                if probe.address not in self._answered:
                    reasons[name] = f"its address {probe.address:#04x} was never acknowledged"
            elif idle.get(name) or name not in active:
                reasons[name] = " and ".join(idle.get(name, ())) or "no whole pulse was seen"
        return reasons

    def _watch(self, trace: Trace) -> None:
        if {f"{BUS}_scl", f"{BUS}_sda"} <= trace.wires.keys() and self._wants_transfers():
            self._take(self._decoder.feed(trace))
        for check in self._checks:
            for name in check.pins.keys() & trace.wires.keys():
                check.scores.look_at(check.pins[name], trace.wires[name], trace.sample_ns)
            check.feed(trace)

    def _wants_transfers(self) -> bool:
        return any(p.address and p.address not in self._answered for p in self._probes.values())

    def _take(self, transfers: list[DecodedTransfer]) -> None:
        self._answered |= {each.address for each in transfers if any(each.acks[:1])}


class ChipModels(TimingCheck):
    """A timing check that also works out the light. It needs every wire but the SDB pins."""

    def __init__(
        self,
        probes: Iterable[Probe],
        from_power_on: bool = True,
        i2c_hz: int | None = None,
        window_ns: float = 0,
    ) -> None:
        super().__init__(probes, from_power_on, i2c_hz)
        self._pins = {c.scores.device: c for c in self._checks if isinstance(c, PccPin)}
        self._chains: dict[str, ChainLight] = {}
        self._chips: dict[str, RegisterChip] = {}
        self._sample_ns = 0.0
        for name, probe in self._probes.items():
            part = part_named(probe.part)
            if isinstance(part, ChainPart):
                self._chains[name] = ChainLight(probe, part, from_power_on, window_ns)
            elif isinstance(part, I2cPart):
                self._chips[name] = register_model(probe.part, probe.address or 0)

    def light(self, name: str, last_ns: float | None = None) -> Floats:
        """Each channel from 0 to 1: a chain's mean over the last trace, or the state at its end.

        `last_ns`, which is at most `window_ns`, takes the place of the last trace.
        """
        if chain := self._chains.get(name):
            return chain.light(last_ns)
        return (self._pins.get(name) or self._chips[name]).light()

    def flicker(self, name: str) -> Flicker:
        """The flicker of a chain's picture, which the window must hold a little over twice."""
        if name not in self._chains:
            raise ValueError(f"{name} is no chain, so its pins do not show how it flickers")
        return flicker_of(self._chains[name].outputs, self._probes[name], self._sample_ns)

    def refresh_hz(self, name: str) -> float | None:
        """How often a chain's pattern of LATCH and ENABLE repeats, once it has been seen twice."""
        rhythm_ns = self._chains[name].rhythm_ns
        period, length = repeating_tail(kinds(rhythm_ns, self._sample_ns)) or (0, 0)
        if length < _LATCHES_BEYOND_CHANCE:
            return None
        return 1e9 / float(rhythm_ns[-period:, 0].sum())

    def _watch(self, trace: Trace) -> None:
        super()._watch(trace)
        self._sample_ns = trace.sample_ns
        for chain in self._chains.values():
            chain.feed(trace)
        for name, chip in self._chips.items():
            if sdb := self._probes[name].wire(trace, "sdb"):
                chip.sdb = sdb.ends_high

    def _wants_transfers(self) -> bool:
        return bool(self._chips)

    def _take(self, transfers: list[DecodedTransfer]) -> None:
        super()._take(transfers)
        for chip in self._chips.values():
            for transfer in transfers:
                _replay(transfer, chip)


def _replay(transfer: DecodedTransfer, chip: RegisterChip) -> None:
    if transfer.address == chip.address and not transfer.read and transfer.acks[0]:
        chip.now_ns = transfer.end_ns
        chip.write(transfer.data[: (*transfer.acks[1:], False).index(False)])
