"""Run every benchmark, or those named: `python -m benchmarks chain i2c`."""

import importlib
import sys
from pathlib import Path

from ledloom.base.columns import columns

names = [path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py")]
for name in sys.argv[1:] or sorted(names):
    module = importlib.import_module(f"benchmarks.bench_{name}")
    print(f"\n{name}: {(module.__doc__ or '').splitlines()[0]}", flush=True)
    print(columns([("Figure", "Measured", "Baseline", "Limit"), *module.run()], indent=2))
