"""The figures that the docs state. Each `bench_*` module has a `run()` that yields `Figure`s."""

from typing import NamedTuple


class Figure(NamedTuple):
    """One measurement, beside a baseline from the same run. Each text carries its unit."""

    name: str
    measured: str
    baseline: str
    limit: str = ""
