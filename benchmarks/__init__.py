"""The figures that the docs state. Each `bench_*` module has a `run()` that yields `Figure`s."""

import sys
from pathlib import Path
from typing import NamedTuple

# The benchmarks measure the pins in the same way as the tests.
sys.path.insert(0, str(Path(__file__).parents[1] / "hostlib/tests"))


class Figure(NamedTuple):
    """One measurement, beside a baseline from the same run. Each text carries its unit."""

    name: str
    measured: str
    baseline: str
    limit: str = ""
