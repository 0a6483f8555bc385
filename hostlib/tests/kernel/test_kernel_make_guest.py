"""`make guest`, with the virtual board inside the guest."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from ledloom import rigfile
from ledloom.pins.captures import read_capture
from ledloom.pins.chain_light import steady_light
from ledloom.pins.monitor import ChipModels
from support import ALL_PARTS, ROOT

pytestmark = pytest.mark.heavy


def test_a_command_leaves_a_trace_in_the_checkout_and_its_failure_fails_make():
    (ROOT / "build").mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=ROOT / "build") as folder:
        vcd = Path(folder, "pins.vcd")
        command = (
            f"ledloom serve examples/all-parts.toml --trace '{vcd}' > /run/out & "
            "until grep ready /run/out; do kill -0 $! || exit; sleep 0.2; done; "
            "echo 2048 > /sys/class/leds/wall:red:status/brightness; "
            "echo 16 > /sys/class/leds/panel:white:backlight/brightness; "
            'kill $!; wait $!; echo "status $?" >&2; exit 7'
        )
        done = subprocess.run(
            ["make", "--old-file=venv", "guest", f"CMD={command}"],
            cwd=ROOT,
            capture_output=True,
            text=True,
        )
        assert "ready: 2 LEDs in /sys/class/leds" in done.stdout, done.stderr
        assert "status 0\n" in done.stderr
        assert "Error 7" in done.stderr
        trace = read_capture(vcd)

    config = rigfile.load(ALL_PARTS)
    probes = {probe.name: probe for probe in rigfile.probes(config)}
    monitor = ChipModels(probes.values())
    monitor.feed(trace)
    assert not monitor.violations()
    assert monitor.light("backlight")[0] == 1
    wall = steady_light(trace, probes["wall"])
    duty = config.devices["wall"].settings.schedule.duty
    assert wall.lit_ns[0] / wall.period_ns == approx(duty / 2, rel=0.01)
    assert np.count_nonzero(wall.lit_ns) == 1
