"""The I2C parts' side of a simulated bus."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from cocotb.simtime import get_sim_time
from cocotb.triggers import First, ReadWrite

from ..models import I2cWires, Probe, RegisterChip, register_model, wire_prefix


def chips_of(probes: Iterable[Probe]) -> dict[str, RegisterChip]:
    return {p.name: register_model(p.part, p.address) for p in probes if p.address}


async def answer(
    chips: Mapping[str, RegisterChip],
    handles: Sequence[Any],
    is_high: Callable[[str], bool],
    pull_sda: Callable[[bool], None],
) -> None:
    """For ever. The wires change only when one of `handles` does."""
    bus, pulls = I2cWires(chips), False
    while True:
        await ReadWrite()
        for name, chip in chips.items():
            chip.sdb = is_high(f"{wire_prefix(name)}_sdb")
        drive = bus.step(get_sim_time("ns"), is_high("i2c_scl"), is_high("i2c_sda"))
        if drive.sda_low != pulls:
            pull_sda(pulls := drive.sda_low)
        await First(*(handle.value_change for handle in handles))
