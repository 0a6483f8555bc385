"""What the first release's gateware does with rigs that use newer features."""

import numpy as np
import pytest

from ledloom import LinkError
from support import write_rig
from support.chain import error_over_allowed


def test_a_scanned_rig_is_refused_by_name(first, tmp_path):
    path = first.root / "examples/wall.toml"
    first.power_on(path)
    text = 'devices.wall = { chip = "IS31FL3726", lanes = 8, chips = 4, rows = 8 }'
    with pytest.raises(
        LinkError, match=r"cannot scan rows, and 'wall' has 8 `rows`.*ledloom flash"
    ):
        first.todays_host(write_rig(tmp_path, text))


@pytest.mark.parametrize("keys", ["", 'schedule = "fast"'])
def test_todays_schedules_are_linear_without_the_stagger(first, tmp_path, keys):
    path = first.root / "examples/wall.toml"
    first.power_on(path)
    with first.todays_host(write_rig(tmp_path, path.read_text() + keys)) as rig:
        rig["wall"].set(range(4096))
        rig.show()
        rig.wait(0)
        light, violations = first.light(0.007)
    assert violations == []
    assert np.diff(light["wall"]).min() > 0
    assert error_over_allowed(light["wall"], np.arange(4096), 4095, lsb=0.5) <= 1


def test_doctor_says_what_flashing_again_would_gain(first):
    path = first.root / "examples/wall.toml"
    first.power_on(path)
    (warning,) = [found for found in first.todays_doctor(path) if found.health == "warning"]
    assert "after `ledloom flash`, the channels of 'wall' take turns" in warning.text


def test_a_flashed_panel_keeps_its_frame_layout_and_a_larger_one_asks_for_flash(later, tmp_path):
    path = later.root / "examples/panel.toml"
    later.power_on(path)
    levels = np.random.default_rng(0).permutation(12288) % 4096
    with later.todays_host(path) as rig:
        rig["wall"].set(levels)
        rig.show()
        rig.wait(0)
        light, violations = later.light(0.02)
    assert violations == []
    assert error_over_allowed(light["wall"], levels, 4095, lsb=0.5) <= 1
    assert "the link carries 33% more frames of 'wall'" in str(later.todays_doctor(path))

    wider = write_rig(tmp_path, path.read_text().replace("width = 64", "width = 128"))
    with pytest.raises(LinkError, match=r"it holds 5 chips a lane.*ledloom flash"):
        later.todays_host(wider)
