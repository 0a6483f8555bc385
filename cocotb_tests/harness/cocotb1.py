"""Run a module under cocotb 1.9, since cocotbext-spi 0.5 cannot be imported under cocotb 2."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from find_libpython import find_libpython

from .launch import read_results

# `make venv` installs them here.
_PACKAGES = Path(sys.prefix) / "cocotb1"


def simulate_under_cocotb1(simulator, module, folder, environment):
    """As `simulate`, with Icarus only."""
    if not _PACKAGES.exists():
        pytest.fail(f"{_PACKAGES} is missing; run `make venv`", pytrace=False)
    vpi = ["-M", _PACKAGES / "cocotb/libs", "-m", "libcocotbvpi_icarus"]
    settings = {
        "MODULE": module,
        "TOPLEVEL": simulator.top,
        "LIBPYTHON_LOC": find_libpython(),
        "PYTHONPATH": os.pathsep.join([str(_PACKAGES), *sys.path]),
    }
    with (folder / "simulator.log").open("w") as log:
        subprocess.run(
            ["vvp", *vpi, simulator.folder / "sim.vvp"],
            cwd=folder,
            env=os.environ | settings | environment,
            stdout=log,
            stderr=log,
            check=False,
        )
    return read_results(folder)
