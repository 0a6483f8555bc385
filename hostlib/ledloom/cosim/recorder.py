"""The pins' history, from `recorder.v`'s log."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from cocotb.simtime import get_sim_time
from cocotb.triggers import Timer
from vcd import VCDWriter

from ..models import Trace

_LOG = Path("pins.log")


async def take_trace(dut: Any, names: Sequence[str]) -> Trace:
    """What the pins have done since power-on. It fails if one was ever undefined or floating."""
    end_ps = round(get_sim_time("ps"))
    for level in (1, 0):
        await Timer(1, "ps")
        dut.flush.value = level
    # Of the changes within one instant only the last is real, and power-on has many.
    log = re.sub(r"\A(0{16} .*\n)+(?=0{16} )", "", _LOG.read_text())
    try:
        times_ps, words = np.frombuffer(bytes.fromhex(log), ">u8").reshape(-1, 2).T
    except ValueError:
        time_ps, pins = re.findall(r"(?im)^(\w+) (\w*[xz]\w*)$", log)[0]
        raise AssertionError(f"the pins {names} are {pins}h at {int(time_ps, 16)} ps") from None
    assert times_ps[0] == 0, "the log does not start at power-on"
    kept = (np.diff(times_ps.astype(np.int64), append=-1) != 0) & (times_ps <= end_ps)
    return Trace.from_words(names, times_ps[kept] / 1000, words[kept], end_ps / 1000)


def write_vcd(log: Path, names: Sequence[str], path: Path) -> None:
    """From the log that a simulation has left, even one that was cut short."""
    with path.open("w") as file, VCDWriter(file, "1 ps", version="ledloom verify") as writer:
        wires = [writer.register_var("top", name, "wire", 1) for name in names]
        for time_ps, digits in re.findall(r"(?m)^(\w{16}) (\w{16})$", log.read_text()):
            bits = "".join("xxxx" if d in "xXzZ" else f"{int(d, 16):04b}" for d in digits)
            for wire, bit in zip(wires, reversed(bits), strict=False):
                writer.change(wire, int(time_ps, 16), bit)
