"""`Device.draw`, against what `play` makes of the same picture."""

import numpy as np
import pytest
from benchmarks.instant_port import InstantPort
from PIL import Image

from ledloom.rig.playback import read_scenes
from ledloom.rig.rig import Rig
from ledloom.rigfile import loads

CONFIG = loads("""
[devices.wall]
chip = "IS31FL3726"
chips = 3
brightness = 0.5
white_balance = { green = 0.5 }
layout = { width = 4, height = 4, colors = "GRB", serpentine = true }
""")
NOISE = np.random.default_rng(0).integers(256, size=(9, 14, 4), dtype=np.uint8)
WHITE = [1024, 2048, 2048] * 16


@pytest.fixture
def wall():
    with Rig(CONFIG, port=InstantPort(CONFIG)) as rig:
        yield rig["wall"]


def played(path, fit="stretch"):
    (scene,) = read_scenes(path, CONFIG.canvases(), fit)
    assert len(set(scene.levels["wall"])) > 8
    return scene.levels["wall"].tolist()


@pytest.mark.parametrize("fit", ["stretch", "contain", "cover"])
@pytest.mark.parametrize(
    "array", [NOISE, NOISE[..., :3], NOISE[..., 0], NOISE[..., 0].astype(np.uint16) * 251]
)
def test_an_array_is_staged_as_its_file_is_played(wall, tmp_path, array, fit):
    Image.fromarray(array).save(tmp_path / "a.png")
    wall.draw(array, fit=fit)
    assert wall.levels.tolist() == played(tmp_path / "a.png", fit)


@pytest.mark.parametrize(
    ("mode", "name"),
    [("1", "a.png"), ("P", "a.png"), ("LA", "a.png"), ("CMYK", "a.jpg"), ("RGB", "a.jpg")],
)
def test_an_image_is_staged_upright_as_its_file_is_played(wall, tmp_path, mode, name):
    exif = Image.Exif()
    exif[0x0112] = 6
    Image.fromarray(NOISE).convert(mode).save(tmp_path / name, exif=exif)
    with Image.open(tmp_path / name) as image:
        wall.draw(image)
    assert wall.levels.tolist() == played(tmp_path / name)


@pytest.mark.parametrize("mode", Image.MODES)
def test_white_is_full_in_every_mode(wall, mode):
    if mode.startswith("I;16"):
        image = Image.frombytes(mode, (1, 1), b"\xff\xff")
    else:
        white = Image.new("LA" if mode == "La" else "RGB", (2, 2), "white")
        image = (white.convert("RGBA") if mode == "RGBa" else white).convert(mode)
    wall.draw(image)
    assert wall.levels == pytest.approx(WHITE, rel=0.02)


@pytest.mark.parametrize("white", [[[255]], [[1.0]], [[True]], np.full((1, 1, 3), 65535, ">u2")])
def test_each_type_has_its_own_full_scale(wall, white):
    wall.draw(white)
    assert (wall.width, wall.height, wall.levels.tolist()) == (4, 4, WHITE)


@pytest.mark.parametrize(
    ("picture", "cause"),
    [
        ("a.png", "not a str"),
        ([1, 2], r"shape \(2,\)"),
        (np.zeros((3, 8, 8)), "shape"),
        (np.zeros((0, 8)), "shape"),
        ([[256]], "0 to 255"),
        ([[-1]], "0 to 255"),
        ([[255.0]], "0 to 1"),
        ([[np.nan]], "nan"),
        ([["red"]], "numbers"),
    ],
)
def test_what_is_no_picture_changes_nothing(wall, picture, cause):
    wall.draw([[255]])
    with pytest.raises(ValueError, match=f"wall: .*{cause}"):
        wall.draw(picture)
    assert wall.levels.tolist() == WHITE


def test_set_still_takes_a_picture_as_levels_but_points_to_draw(wall):
    with pytest.warns(UserWarning, match="use `draw`") as caught:
        wall.set(NOISE[:4, :4, :3])
    assert caught[0].filename == __file__
    assert wall.levels.tolist() == NOISE[:4, :4, :3].ravel().tolist()
