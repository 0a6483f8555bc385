"""`ledloom demo`."""

import re
from contextlib import closing

import numpy as np
import pytest
from PIL import Image, ImageSequence

from ledloom.commands import demo
from ledloom.commands.cli import main
from ledloom.commands.demo.camera import Camera
from ledloom.pins.monitor import ChipModels
from ledloom.pins.trace import Probe
from ledloom.rigfile import load
from support import ALL_PARTS, REFERENCE, ledloom_command
from support.pins import trace_of_changes
from support.readme import ON_THE_HOST, checkout_in, run_section

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """The README's block that has `make demo`."""
    folder = checkout_in(tmp_path_factory.mktemp("demo"))
    return run_section(ON_THE_HOST[0], folder), folder / "build/demo.gif"


def test_it_reports_the_reference_rigs_figures_from_the_pins(finished):
    report = finished[0]
    schedule = load(REFERENCE).devices["wall"].settings.schedule
    refresh, duty = re.search(r"wall +IS31FL3726 +4096 +12 +(\S+) Hz +(\S+)%", report).groups()
    assert float(refresh) == pytest.approx(schedule.refresh_hz, abs=0.1)
    assert float(duty) == pytest.approx(100 * schedule.duty, abs=0.1)
    # 6 Mbaud carries 4096 levels of 12 bits 97.7 times a second, with no packets around them.
    assert 90 <= float(re.search(r"(\S+) a second over the UART", report)[1]) < 97.7
    assert re.search(r"hub75 +HUB75 +12288 +12 +12\d\.\d Hz +8\d\.\d%", report)
    assert "Timing violations from power-on: 0" in report


def test_it_lists_rules_for_every_part_and_shows_progress(finished):
    output, _ = finished
    for name in ("wall", "panel", "bar", "backlight", "i2c", "hub75"):
        assert re.search(rf"^{name} .* [≥≤] ", output, re.MULTILINE | re.IGNORECASE), name
    assert "frame 24 of 24" in output


def test_the_gif_is_small_and_every_device_in_it_moves(finished):
    _, path = finished
    assert path.stat().st_size < 500_000
    with Image.open(path) as gif:
        frames = np.array([frame.convert("L") for frame in ImageSequence.Iterator(gif)])
    assert len(frames) == demo.FRAMES
    swing = np.ptp(frames, axis=0)
    for x, y in [(144, 54), (302, 38), (298, 196), (350, 244), (462, 244), (464, 340), (664, 53)]:
        assert swing[y : y + 5, x : x + 5].max() > 50, (x, y)


def test_the_camera_sees_the_levels_that_were_sent():
    with closing(Camera(config := load(ALL_PARTS))) as camera:
        rig = config.dark_frame().settings
        sent = {
            name: np.linspace(0, rig[name].max_level, rig[name].channels).astype(np.uint16)
            for name in ("wall", "bar", "ring", "keys")
        }
        seen = camera.photograph(sent)
        for name, levels in sent.items():
            assert seen[name] * rig[name].max_level == pytest.approx(levels, rel=0.005, abs=0.6)


def test_a_violation_gives_status_1(tmp_path, monkeypatch, capsys):
    monitor = ChipModels([Probe("backlight", "IS31BL3212")])
    glitch = [(0, 0), (1e6, 1), (2e6, 0), (2e6 + 10, 1)]
    monitor.feed(trace_of_changes([(ns, "backlight_en_set", bit) for ns, bit in glitch], 3e6))
    monkeypatch.setattr(demo, "run_demo", lambda: demo.Measurements(findings=monitor.findings()))
    monkeypatch.setattr(demo, "write_gif", lambda path, pictures: None)
    assert main(["demo", "--gif", str(tmp_path / "new/a.gif")]) == 1
    assert "Timing violations from power-on: 1" in capsys.readouterr().out


def test_a_gif_that_cannot_be_written_is_refused_before_the_simulation(tmp_path):
    done = ledloom_command("demo", "--gif", tmp_path)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "choose another --gif" in done.stderr
