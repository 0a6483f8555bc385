"""The SPRAM's simulation twin, held to Yosys's model of the cell."""

import random
from importlib import resources

import cocotb
import pytest
from cocotb.clock import Clock

from cocotbext.ledloom.simulators import icarus

from .harness import require_pass, simulate
from .harness.designs import ice40_cells, verilog

pytestmark = pytest.mark.slow

ACCESSES = 4000
ADDRESS_BITS = 14


@cocotb.test()
async def twin_agrees(dut):
    # Few enough to be read back often, and a pair that differs in each address bit alone.
    addresses = [0, *(1 << bit for bit in range(ADDRESS_BITS))]
    addresses += [random.getrandbits(ADDRESS_BITS) for _ in range(100)]
    defined, undefined = 0, set()
    Clock(dut.clk, 10, "ns").start(start_high=False)
    await dut.clk.rising_edge
    await dut.clk.falling_edge
    for _ in range(ACCESSES):
        dut.address.value = random.choice(addresses)
        dut.data.value = random.getrandbits(16)
        dut.write.value = random.random() < 0.3
        dut.select.value = random.random() < 0.8
        await dut.clk.falling_edge
        if dut.yosys_out.value.is_resolvable:
            assert dut.twin_out.value == dut.yosys_out.value
            defined += 1
        elif dut.twin_out.value.is_resolvable:
            undefined.add(int(dut.twin_out.value))
    assert defined > ACCESSES / 2
    # Where the cell promises nothing, the twin gives nothing that a design could lean on.
    assert len(undefined) == 1 and undefined.isdisjoint({0, 0xFFFF})


def test_the_twin_agrees_with_yosys_under_random_accesses(tmp_path):
    twin = resources.files("ledloom_gateware").joinpath("chain/spram.v").read_text()
    sources = verilog("spram_pair.v") | {
        "cells_sim.v": ice40_cells(),
        "twin.v": twin.replace("module SB_SPRAM256KA", "module twin"),
    }
    require_pass(simulate(icarus("spram_pair", sources), __name__, tmp_path), "twin_agrees")
