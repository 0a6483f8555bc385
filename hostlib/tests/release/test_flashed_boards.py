"""Today's host drives each release's gateware, and asks for `flash` only for newer features."""

import json

import numpy as np
import pytest

from ledloom import LinkError
from ledloom.board.bitstream import read_labelled
from ledloom_gateware.clock import CLOCK_HZ
from ledloom_gateware.spec import Spec
from support import write_rig
from support.chain import changing_frames, error_over_allowed, steps_back, taken_per_second

pytestmark = pytest.mark.slow

FASTEST = 'clock = "20 MHz"'
PCC_CURRENTS_MA = {5: 3.5, 16: 23}


def shown(board, rig):
    rig.show()
    rig.wait(0)
    light = board.light()
    assert [finding.rule.words for finding in board.monitor.violations()] == []
    return light


def assert_shown(board, rig):
    light = shown(board, rig)
    for name, device in rig.devices.items():
        levels = device.levels.astype(float)
        if device.part == "IS31BL3212":
            assert light[name] * 23 == pytest.approx([PCC_CURRENTS_MA[levels[0]]])
        else:
            seen = light[name] * levels.max() / light[name].max()
            assert seen == pytest.approx(levels, rel=0.005, abs=0.5), name


@pytest.mark.parametrize("link", ["", "spi"])
def test_every_part_is_driven(release, link, tmp_path):
    text = (release.examples / "all-parts.toml").read_text()
    path = write_rig(tmp_path, text.replace('"virtual"', '"virtual:spi"') if link else text)
    board = release.board("all-parts-spi" if link else "all-parts", path)
    random = np.random.default_rng(0)
    with board.todays_host() as rig:
        for device in rig.devices.values():
            device.set(random.integers(device.max_level, size=device.channels))
            device.set([device.max_level])
        assert_shown(board, rig)

        # A small change goes as a patch, and a reset makes the host send everything again.
        rig["wall"].set([1, 0, 2048], start=200)
        rig["ring"].set([9], start=30)
        rig["backlight"].set([5])
        assert_shown(board, rig)
        board.reset()
        rig.wait(0.02)
        assert board.light()["wall"].any()


@pytest.mark.parametrize("keys", ["", FASTEST, f'{FASTEST}\nschedule = "fast"'])
def test_the_reference_rig_is_linear(release, keys, tmp_path):
    board = release.board("wall")
    with board.todays_host(write_rig(tmp_path, board.config.path.read_text() + keys)) as rig:
        rig["wall"].set(range(4096))
        light = shown(board, rig)["wall"]
    assert np.diff(light).min() > 0 if keys else steps_back(light, np.arange(4096)) <= 0.003
    assert error_over_allowed(light, np.arange(4096), 4095, lsb=0.5) <= 1


@pytest.mark.parametrize("name", ["scanned", "panel"])
def test_rows_are_scanned(later, name):
    board = later.board(name)
    with board.todays_host() as rig:
        levels = np.random.default_rng(0).permutation(rig["wall"].channels) % 4096
        rig["wall"].set(levels)
        assert error_over_allowed(shown(board, rig)["wall"], levels, 4095, lsb=0.5) <= 1


def test_the_first_release_refuses_a_scanned_rig_by_name(first, tmp_path):
    text = 'devices.wall = { chip = "IS31FL3726", lanes = 8, chips = 4, rows = 8 }'
    with pytest.raises(
        LinkError, match=r"cannot scan rows, and 'wall' has 8 `rows`.*ledloom flash"
    ):
        first.board("wall").todays_host(write_rig(tmp_path, text))


def test_doctor_says_what_flashing_again_would_gain(release):
    findings = [
        found for found in release.board("wall").todays_doctor() if found.subject == "gateware"
    ]
    gain = "the channels of 'wall' take turns"
    assert findings[0].health == "ok"
    assert "`ledloom flash`, the LATCH pulses of 'wall' last 75 ns, not 50 ns" in str(findings)
    assert (gain in str(findings)) == (release.name == "f968b80")


def test_a_panel_keeps_its_frame_layout_and_a_larger_one_asks_for_flash(releases, tmp_path):
    board = releases["fd78e51"].board("panel")
    assert "the link carries 33% more frames of 'wall'" in str(board.todays_doctor())
    wider = write_rig(tmp_path, board.config.path.read_text().replace("width = 64", "width = 128"))
    with pytest.raises(LinkError, match=r"it holds 5 chips a lane.*ledloom flash"):
        board.todays_host(wider)


def test_a_patch_leaves_time_for_the_slower_copy_of_earlier_gateware(latest):
    board = latest.board("panel")
    with board.todays_host() as rig:
        rate_hz = taken_per_second(rig, board, changing_frames(rig.config, 5, 1))
        words = rig["wall"].settings.frame_words
    assert CLOCK_HZ / rate_hz / words == pytest.approx(7.5, abs=0.5)


def holds(whole, part):
    if isinstance(part, dict):
        return all(holds(getattr(whole, key), value) for key, value in part.items())
    if isinstance(part, list):
        return len(whole) == len(part) and all(map(holds, whole, part))
    return whole == part


def test_every_field_of_an_identity_is_understood(release):
    for identity in release.read("identities").values():
        assert holds(spec := Spec.from_json(identity), json.loads(identity))
        assert spec.revision == (1 if release.name == "f968b80" else 2)


def test_a_stored_bitstreams_label_is_understood(releases):
    path = releases["b194f0e"].folder / "label.bin"
    bitstream, spec = read_labelled(path)
    assert (bitstream, holds(spec, json.loads(path.read_text().splitlines()[2]))) == (b"bits", True)
