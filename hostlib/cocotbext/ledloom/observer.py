"""What a test asks of the chips' models, and the I2C parts' answers on a simulated bus."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from cocotb.simtime import get_sim_time
from cocotb.triggers import First, ReadWrite

from ledloom.pins.flicker import Flicker
from ledloom.pins.i2c_chip import I2cWires, RegisterChip
from ledloom.pins.monitor import ChipModels
from ledloom.pins.parts import register_model
from ledloom.pins.rules import Finding, Verdict, format_limit, format_quantity, format_time
from ledloom.pins.trace import Floats, Probe, wire_prefix

USUAL_WINDOW_S = 0.05


def chips_of(probes: Iterable[Probe]) -> dict[str, RegisterChip]:
    return {p.name: register_model(p.part, p.address) for p in probes if p.address}


async def answer(
    chips: Mapping[str, RegisterChip],
    handles: Sequence[Any],
    is_high: Callable[[str], bool],
    pull_sda: Callable[[bool], None],
) -> None:
    """For ever. The wires change only when one of `handles` does."""
    bus, pulls = I2cWires(chips.values()), False
    while True:
        await ReadWrite()
        for name, chip in chips.items():
            chip.sdb = is_high(f"{wire_prefix(name)}_sdb")
        drive = bus.step(get_sim_time("ns"), is_high("i2c_scl"), is_high("i2c_sda"))
        if drive.sda_low != pulls:
            pull_sda(pulls := drive.sda_low)
        await First(*(handle.value_change for handle in handles))


class Observer(ABC):
    def __init__(
        self, probes: Iterable[Probe], *, power_on: bool, i2c_hz: int | None, window: float
    ) -> None:
        self._probes = {probe.name: probe for probe in probes}
        self._window_s = window
        self._models = ChipModels(self._probes.values(), power_on, i2c_hz, window * 1e9)

    @abstractmethod
    def _catch_up(self) -> float:
        """Feed the models with the pins up to now, and give the seconds that they have seen."""

    def findings(self) -> list[Finding]:
        """How each device has fared under each rule so far."""
        self._catch_up()
        return self._models.findings()

    def check(self, device: str | None = None) -> None:
        """Raise an `AssertionError` that names each rule that was broken so far."""
        self._catch_up()
        if faults := self._faults([self._probe(device)] if device else [*self._probes.values()]):
            raise AssertionError("\n".join(faults))

    def light(self, device: str, seconds: float | None = None) -> Floats:
        """Each channel's share of full drive: a chain's mean over the last `seconds`.

        The other parts dim by themselves, so for them it is the present share.
        """
        self._probe(device)
        seen_s = self._catch_up()
        seconds = min(seen_s, self._window_s) if seconds is None else seconds
        if not 0 <= seconds <= self._window_s:
            raise ValueError(
                f"the monitor keeps {self._window_s:g} s of light, not {seconds:g} s; "
                "give it a longer `window`"
            )
        if seconds > seen_s * (1 + 1e-9):
            raise ValueError(f"the monitor has watched for {seen_s:g} s, not for {seconds:g} s")
        return self._models.light(device, seconds * 1e9)

    def flicker(self, device: str) -> Flicker:
        """How a chain's picture flickers. The `window` must hold a little over two repetitions."""
        self._probe(device)
        self._catch_up()
        return self._models.flicker(device)

    def _faults(self, probes: list[Probe]) -> list[str]:
        wires = {wire for probe in probes for wire in self._models.wires_of(probe)}
        return [
            _describe(finding)
            for finding in self._models.findings()
            if finding.verdict is Verdict.VIOLATED and set(finding.wires) & wires
        ]

    def _probe(self, device: str) -> Probe:
        if device not in self._probes:
            raise ValueError(f"no device {device!r} is watched, only {', '.join(self._probes)}")
        return self._probes[device]


def _describe(finding: Finding) -> str:
    rule = finding.rule
    return (
        f"{finding.device}: {rule.words} ({', '.join(filter(None, (rule.symbol, rule.key)))}) on "
        f"{', '.join(finding.wires)} at {format_time(finding.first_ns or 0, 9)}: measured "
        f"{format_quantity(rule, finding.first)}, limit {format_limit(rule)}; "
        f"broken {finding.count}×, at worst with {format_quantity(rule, finding.worst)}"
    )
