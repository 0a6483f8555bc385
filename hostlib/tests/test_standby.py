"""The picture that the FPGA shows with no host, measured at the pins."""

import numpy as np
import pytest
from PIL import Image

from ledloom import InputError, Rig, models
from ledloom.rigfile import load, loads, probes
from ledloom.virtual import VirtualBoard, virtual_port
from support import OWN_BOARD, write_rig
from support.chain import error_over_allowed

PRODUCT = (
    OWN_BOARD.read_text().replace('"/dev/spidev0.0"', '"virtual:spi"').replace('"5 s"', '"80 ms"')
)
WALL = """
standby = "logo.png"
{top}
[devices.wall]
chip = "IS31FL3726"
lanes = 8
chips = {chips}
resistor = "1k"
layout = {{ width = {chips}, height = 128, colors = "W" }}
"""


class Watched:
    def __init__(self, config):
        self.config, self.board = config, VirtualBoard(config, record=True)
        self.monitor = models.Monitor(probes(config), i2c_hz=config.i2c_hz)

    def run(self, seconds):
        self.board.run(seconds)
        self.monitor.feed(trace := self.board.take())
        assert not self.monitor.violations()
        return trace

    def lit(self):
        self.run(0.005)
        return {
            name: np.flatnonzero(self.monitor.light(name)).tolist() for name in self.config.devices
        }


DEFAULTS = {"status": [1], "backlight": [0], "ring": list(range(12))}


def test_every_part_lights_with_no_host_and_again_when_the_host_falls_silent():
    config = loads(PRODUCT)
    product = Watched(config)
    product.run(0.005)
    assert product.lit() == DEFAULTS
    np.testing.assert_allclose(product.monitor.light("ring")[:12], 40 / 255, rtol=0.01)

    rig = Rig(config, port=virtual_port(product.board))
    rig["status"].set([0, 0, 4095] + [0] * 29)
    rig["ring"].set([0] * 35 + [9])
    rig.show()
    rig.wait(0.005)
    product.run(0.002)
    assert product.lit() == {"status": [2], "backlight": [], "ring": [35]}
    product.run(0.1)
    assert product.lit() == DEFAULTS
    rig.poll()
    rig.wait(0.005)
    product.run(0.002)
    assert product.lit() == {"status": [2], "backlight": [], "ring": [35]}


def test_a_host_takes_over_with_no_dark_blink():
    config = loads(PRODUCT)
    product = Watched(config)
    product.run(0.01)
    before = product.run(0.005)
    rig = Rig(config, port=virtual_port(product.board))
    rig.wait(0.005)
    for name, levels in config.standby.levels.items():
        rig[name].set(levels)
    rig.show()
    rig.wait(0.005)
    during = product.run(0.001)
    first, then = (models.rounds(each, probes(config)[0]) for each in (before, during))
    np.testing.assert_allclose(then.lit_ns[:, 1], first.lit_ns[0, 1], atol=1)
    assert np.diff(then.starts_ns).max() < 1.01 * np.diff(first.starts_ns).max()
    assert not len(during.wires["ring_sdb"].edges_ns)
    assert all(change.edges for change in models.pcc_changes(during, probes(config)[1]))
    assert product.lit() == DEFAULTS


def wall(folder, pixels, top=""):
    Image.fromarray(pixels.astype(np.uint8)).save(folder / "logo.png")
    return load(write_rig(folder, WALL.format(top=top, chips=pixels.shape[1])))


def test_a_picture_on_4096_channels_is_lit_within_50_ms_and_within_the_supply(tmp_path):
    pixels = np.random.default_rng(0).integers(0, 256, (128, 32))
    config = wall(tmp_path, pixels, 'max_current = "5 A"')
    product = Watched(config)
    product.run(0.043)
    light = models.steady_light(product.run(0.007), probes(config)[0])
    levels = config.standby.levels["wall"]
    assert error_over_allowed(light.lit_ns, levels, levels.max(), lsb=0.5) <= 1
    assert np.corrcoef(np.sort(pixels.ravel() ** 2.2), np.sort(light.lit_ns))[0, 1] > 0.99
    assert 4 < light.lit_ns.sum() / light.period_ns * 0.0187 <= 5.05


def test_a_picture_that_does_not_fit_is_refused(tmp_path):
    pixels = np.random.default_rng(0).integers(0, 256, (128, 160))
    with pytest.raises(InputError, match=r"standby.*takes [\d,]+ bytes.*lower `depth`"):
        wall(tmp_path, pixels)
