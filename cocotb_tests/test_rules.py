"""A plain Verilog driver passes under `Monitor`, and for each rule a broken variant fails.

The drivers are written from `support.waveforms`, which shares nothing with the gateware.
"""

import cocotb
import pytest
from cocotb.triggers import Timer

from cocotbext.ledloom import Monitor
from cocotbext.ledloom.simulators import icarus
from ledloom import rigfile
from support import program
from support.waveforms import BAD, GOOD

from .harness import require_pass, simulate

pytestmark = pytest.mark.slow

WAVEFORMS = GOOD | BAD


def wires_of(waveform):
    return sorted({wire for _, wire, _ in waveform.changes})


def driver(number, waveform):
    """It starts when the test raises `go`."""
    lines, now_ns = [], 0
    for time_ns, wire, level in waveform.changes:
        lines.append(f"#{time_ns - now_ns} " * (time_ns > now_ns) + f"{wire} = {int(level)};")
        now_ns = time_ns
    return (
        f"module driver{number}; reg go, {', '.join(wires_of(waveform))};\n"
        "always @(posedge go) begin\n" + "\n".join(lines) + "\nend endmodule\n"
    )


def rig_of(waveform):
    lines = [f"i2c.speed = {waveform.i2c_hz}"] * bool(waveform.i2c_hz)
    for probe in waveform.probes:
        lines += [f"[devices.{probe.name}]", f'chip = "{probe.part}"']
        lines += [f"address = {probe.address}"] * bool(probe.address)
        lines += [f"lanes = {probe.lanes}", f"chips = {probe.chips}"] * bool(probe.lanes)
        lines += [f"rows = {probe.rows}"] * (probe.rows > 1)
        lines += ['row_select = "direct"'] * probe.direct_rows
    return rigfile.loads("\n".join(lines))


# A panel always has six lanes and some rows. Its other rules are those of a generic chain.
NAMES = [name for name, each in WAVEFORMS.items() if each.probes[0].part != "HUB75"]


@cocotb.test()
@cocotb.parametrize(number=range(len(NAMES)))
async def trips_exactly_its_rules(dut, number):
    waveform, pins = WAVEFORMS[NAMES[number]], getattr(dut, f"d{number}")
    wires = {wire: getattr(pins, wire) for wire in wires_of(waveform)}
    monitor = Monitor(rig_of(waveform), power_on=True, answer=False, **wires)
    pins.go.value = 1
    await Timer(waveform.end_ns, "ns")
    faults = []
    try:
        monitor.check()
    except AssertionError as error:
        faults = str(error).splitlines()
    assert len(faults) == len(waveform.trips), faults
    for key in waveform.trips:
        assert any(f"{key}) on " in fault for fault in faults), faults


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    program("iverilog")
    drivers = "".join(driver(number, WAVEFORMS[name]) for number, name in enumerate(NAMES))
    top = "".join(f"driver{number} d{number} ();" for number in range(len(NAMES)))
    text = f"`timescale 1ns / 1ns\n{drivers}module drivers; {top} endmodule\n"
    return simulate(icarus("drivers", {"d.v": text}), __name__, tmp_path_factory.mktemp("rules"))


@pytest.mark.parametrize("name", NAMES)
def test_a_driver_trips_exactly_its_rules(results, name):
    require_pass(results, f"trips_exactly_its_rules/number={NAMES.index(name)}")
