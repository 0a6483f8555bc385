"""The pages for FPGA engineers, checked against their own text."""

import os
import re
import subprocess
import sys

import pytest

from ledloom_gateware.protocol import STEP_FIELDS
from support import ROOT, program

pytestmark = pytest.mark.slow

PAGE = (ROOT / "docs/cocotb.md").read_text()


@pytest.mark.parametrize("simulator", ["icarus", "verilator"])
def test_its_four_files_pass_and_fail_with_a_broken_driver(tmp_path, simulator):
    program("iverilog")
    files = re.findall(r"```\w+\n((?:#|//) (\S+)\n.*?)```", PAGE, re.DOTALL)
    for text, name in files:
        (tmp_path / name).write_text(text)
    environment = os.environ | {"PATH": f"{sys.prefix}/bin:{os.environ['PATH']}"}
    del environment["PYTEST_CURRENT_TEST"]

    def status(line):
        return subprocess.run(line, shell=True, cwd=tmp_path, env=environment).returncode

    if simulator == "verilator":
        assert status("make SIM=verilator OPT_FAST=-O0 OPT_GLOBAL=-O0") == 0
        return
    job = re.findall(r"- run: ((?:make|ledloom check) .*)", PAGE)
    assert (len(files), [status(line) for line in job]) == (4, [0, 0])
    driver = tmp_path / "driver.v"
    driver.write_text(driver.read_text().replace("step == 34", "step == 31"))
    assert [status(line) for line in job] == [2, 1]


def test_its_layout_of_a_step_is_the_gatewares():
    page = (ROOT / "docs/protocol.md").read_text()
    rows = re.findall(r"(?m)^\| (\d+)(?: to (\d+))? \| `(\w+)` \|", page)
    bits = [
        (bit, name) for low, high, name in rows for bit in range(int(low), int(high or low) + 1)
    ]
    assert bits == list(enumerate(name for name, n in STEP_FIELDS.items() for _ in range(n)))
