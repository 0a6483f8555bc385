"""Debian's tools, which a Raspberry Pi uses in place of pip's. `test_flash.py` has the loader."""

import sys

import numpy as np
import pytest

from ledloom.board import bitstream
from ledloom.rigfile import load
from support import ALL_PARTS, program
from support.chain import chain_config, error_over_allowed, steady

pytestmark = pytest.mark.heavy


@pytest.fixture(autouse=True)
def _like_a_32_bit_pi(monkeypatch):
    for tool in ("verilator", "yosys", "nextpnr-ice40"):
        program(tool)
    monkeypatch.setattr(sys, "maxsize", 2**31 - 1)
    monkeypatch.setitem(sys.modules, "verilator", None)


def test_they_build_a_virtual_board_with_every_engine():
    config = load(ALL_PARTS)
    levels = np.linspace(0, 4095, config.devices["wall"].settings.channels).astype(int)
    assert error_over_allowed(steady(config, levels).lit_ns, levels, 4095, lsb=0.5) <= 1


def test_they_build_a_bitstream_that_meets_timing():
    built = bitstream.build_bitstream(chain_config().gateware)
    assert (built.fastest_mhz >= 39.75, built.sprams) == (True, 3)
