"""`ledloom plan --plot --layout`."""

import colorsys

import numpy as np
from PIL import Image

from ledloom.commands.cli import main
from ledloom.commands.plan.plot import HEADING, MARGIN
from support import PANEL, write_rig


def tint(lane, chip, lanes):
    rgb = colorsys.hsv_to_rgb(lane / lanes, 0.25 if chip % 2 else 0.5, 1)
    return tuple(round(255 * part) for part in rgb)


def drawn(rig, folder):
    assert main(["plan", str(rig), "--plot", str(folder / "a.png"), "--layout"]) == 0
    return np.asarray(Image.open(folder / "a.png").convert("RGB"))


def test_each_pixel_has_the_tint_of_its_lane_and_chip(tmp_path):
    text = '[devices.a]\nchip = "generic"\nlanes = 2\nchips = 2\n'
    layout = "layout = { width = 32, height = 2, serpentine = true }"
    picture = drawn(write_rig(tmp_path, text + layout), tmp_path)
    cell = 1200 // 32
    corners = picture[HEADING + 3 :: cell, MARGIN + 3 :: cell][:2, :32]
    owners = [[(0, 0)] * 16 + [(0, 1)] * 16, [(1, 1)] * 16 + [(1, 0)] * 16]
    assert corners.tolist() == [[[*tint(*owner, 2)] for owner in row] for row in owners]
    assert len(np.unique(corners.reshape(-1, 3), axis=0)) == 4
    dots = picture[HEADING + cell // 2 :: cell, MARGIN + cell // 2 :: cell][:2, :32].max(axis=2)
    assert [dots[place] for place in ((0, 0), (0, 16), (1, 31), (1, 15))] == [0] * 4


def test_a_panel_has_a_map_for_each_colour(tmp_path):
    for lane, part in enumerate(np.split(drawn(PANEL, tmp_path), 3)):
        assert tuple(part[HEADING + 2, MARGIN + 2]) == tint(lane, 3, 6)
        assert tuple(part[-MARGIN - 2, -MARGIN - 2]) == tint(lane + 3, 0, 6)


def test_a_long_chain_without_a_layout_is_folded_and_any_format_will_do(tmp_path):
    rig = write_rig(tmp_path, 'devices.a = { chip = "generic", lanes = 2, chips = 6 }')
    assert main(["plan", str(rig), "--plot", str(tmp_path / "a.jpg"), "--layout"]) == 0
    cell = 1200 // 64
    assert Image.open(tmp_path / "a.jpg").size == (64 * cell + 20, 3 * cell + HEADING + MARGIN)


def test_the_map_needs_a_file(capsys):
    assert main(["plan", str(PANEL), "--layout"]) == 2
    assert "needs --plot" in capsys.readouterr().err
