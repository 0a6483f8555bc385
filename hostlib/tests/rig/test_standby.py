"""The picture that the FPGA shows with no host, measured at the pins."""

import re

import numpy as np
import pytest
from PIL import Image

from ledloom import InputError, Rig
from ledloom.board.virtual import VirtualBoard, virtual_port
from ledloom.commands import cli
from ledloom.commands.plan.figures import plan
from ledloom.pins.chain_light import steady_light
from ledloom.pins.monitor import ChipModels
from ledloom.rigfile import load, loads, probes
from ledloom.rigfile.limits import standby_ma
from ledloom.rigfile.standby import loop_lengths_ms, shots_of_leds
from support import OWN_BOARD, write_rig
from support.chain import error_over_allowed
from support.pins import pcc_changes, rounds

pytestmark = pytest.mark.slow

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
        self.monitor = ChipModels(probes(config), i2c_hz=config.i2c_hz)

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
    first, then = (rounds(each, probes(config)[0]) for each in (before, during))
    np.testing.assert_allclose(then.lit_ns[:, 1], first.lit_ns[0, 1], atol=1)
    assert np.diff(then.starts_ns).max() < 1.01 * np.diff(first.starts_ns).max()
    assert not len(during.wires["ring_sdb"].edges_ns)
    assert all(change.edges for change in pcc_changes(during, probes(config)[1]))
    assert product.lit() == DEFAULTS


def wall(folder, pixels, top=""):
    Image.fromarray(pixels.astype(np.uint8)).save(folder / "logo.png")
    return load(write_rig(folder, WALL.format(top=top, chips=pixels.shape[1])))


def test_a_picture_on_4096_channels_is_lit_within_50_ms_and_within_the_supply(tmp_path):
    pixels = np.random.default_rng(0).integers(0, 256, (128, 32))
    config = wall(tmp_path, pixels, 'max_current = "5 A"')
    product = Watched(config)
    product.run(0.043)
    light = steady_light(product.run(2.7 / config.schedules["wall"].repeat_hz), probes(config)[0])
    levels = config.standby.levels["wall"]
    assert error_over_allowed(light.lit_ns, levels, levels.max(), lsb=0.5) <= 1
    assert np.corrcoef(np.sort(pixels.ravel() ** 2.2), np.sort(light.lit_ns))[0, 1] > 0.99
    assert 4 < light.lit_ns.sum() / light.period_ns * 0.0187 <= 5.05


def test_a_picture_that_does_not_fit_is_refused(tmp_path):
    pixels = np.random.default_rng(0).integers(0, 256, (128, 160))
    with pytest.raises(InputError, match=r"standby.*takes [\d,]+ bytes.*lower `depth`"):
        wall(tmp_path, pixels)


BLINKING = PRODUCT.replace(
    'trigger = "default-on"', 'trigger = "timer"\ndelay_on = 20\ndelay_off = 30'
)
BLINKING = BLINKING.replace("brightness = 8", 'trigger = "timer"\ndelay_on = 25\ndelay_off = 25')
BLINKING += 'trigger = "pattern"\npattern = "40 50 40 0 0 50 0 0"\n'


def film(product, frames, step_s=0.005):
    """For each device, its light in each of so many steps."""
    steps = []
    for _ in range(frames):
        product.run(step_s)
        steps.append({name: product.monitor.light(name) for name in product.config.devices})
    return {name: np.array([step[name] for step in steps]) for name in product.config.devices}


def edges_ms(lit, step_ms=5):
    return (np.flatnonzero(np.diff(lit > lit.max() / 2)) + 1) * step_ms


def test_triggers_play_on_every_part_until_a_host_takes_over_and_again_after_it():
    product = Watched(config := loads(BLINKING))
    product.run(0.01)
    seen = film(product, 44)
    for name, channel, times_ms in (
        ("status", 1, [30, 20]),
        ("backlight", 0, [25]),
        ("ring", 0, [50]),
    ):
        gaps_ms = np.diff(edges_ms(seen[name][:, channel]))
        assert len(gaps_ms) >= 3 and np.allclose(gaps_ms, np.resize(times_ms, len(gaps_ms)), atol=5)
    assert not np.delete(seen["status"], 1, axis=1).any() and not seen["ring"][:, 12:].any()

    rig = Rig(config, port=virtual_port(product.board))
    rig["status"].set([0, 0, 4095] + [0] * 29)
    rig.show()
    rig.wait(0.005)
    product.run(0.002)
    assert all(product.lit() == {"status": [2], "backlight": [], "ring": []} for _ in range(11))
    product.run(0.04)
    assert len(edges_ms(film(product, 20)["status"][:, 1])) >= 3


def test_a_host_gets_through_at_any_moment_of_a_busy_loop():
    config = loads(re.sub(r"(delay_o\w+) = \d+", r"\1 = 2", BLINKING.replace(" 50 ", " 2 ")))
    assert config.gateware.standby_loop
    for start_s in np.linspace(0, 0.012, 9):
        product = Watched(config)
        product.board.run(start_s)
        with Rig(config, port=virtual_port(product.board)) as rig:
            rig["ring"].set([0] * 35 + [9])
            rig.show()
            rig.wait(0.005)
            product.run(0.002)
            assert product.lit() == {"status": [], "backlight": [], "ring": [35]}


def led_rig(*leds, top=""):
    tables = (
        f'leds.led{n} = {{ device = "wall", channel = {n}, {keys} }}' for n, keys in enumerate(leds)
    )
    return loads(f'{top}\nstandby = "default"\ndevices.wall.chip = "SN3726"\n' + "\n".join(tables))


def timeline(config, channel):
    """When a channel's level changes in the first pass, and the time at which the loop starts."""
    shots = list(shots_of_leds(config, loop_lengths_ms(config.leds)[0]))
    times_ms = np.cumsum([0, *(shot.time_ms for shot in shots)])
    levels = np.array([shot.levels["wall"][channel] for shot in shots], int)
    changes = np.flatnonzero(np.diff(levels, prepend=-1))
    return [(times_ms[n], levels[n]) for n in changes], times_ms[
        [s.loops for s in shots].index(True)
    ]


def test_a_timer_keeps_its_period_beside_a_heartbeat_and_a_pattern_that_ends():
    once = 'trigger = "pattern", pattern = "7 100 7 0 9 100 9 0", repeat = 2'
    config = led_rig('trigger = "timer"', 'trigger = "heartbeat", brightness = 99', once)
    assert timeline(config, 0) == ([(500 * n, 4095 * (1 - n % 2)) for n in range(11)], 400)
    assert timeline(config, 1)[0][:5] == [(0, 99), (69, 0), (312, 99), (382, 0), (1250, 99)]
    assert [level for _, level in timeline(config, 2)[0]] == [7, 9, 7, 9]


def test_triggers_that_do_not_move_cost_no_logic():
    config = led_rig(
        'trigger = "timer", delay_off = 0', 'trigger = "timer", delay_on = 0, brightness = 5'
    )
    assert not config.gateware.standby_loop and config.standby.levels["wall"][:2].tolist() == [
        4095,
        0,
    ]


@pytest.mark.parametrize(("board", "ms"), [("icebreaker", 1), ("icestick", 500)])
def test_a_stored_rig_whose_triggers_do_not_fit_opens_and_plan_says_so(board, ms):
    quick = f'trigger = "timer", delay_on = {ms}, delay_off = {ms}'
    config = led_rig(quick, 'trigger = "timer", delay_on = 9000', top=f'board = "{board}"')
    assert not config.gateware.standby_loop
    assert re.search(r"stand still .* only \d+ frame", str(plan(config)["cautions"]))


PAIR = """
standby = "film.png"
max_current = "100 mA"
devices.a = { chip = "SN3726", depth = 8, resistor = "1k", layout = { width = 16 } }
devices.b = { chip = "IS31FL3236A", address = 0x3C, resistor = "3.3k", layout = { width = 36 } }
displays.both.place = { a = [0, 0], b = [16, 0] }
"""


def animated(folder, frames, time_ms=20):
    first, *others = (Image.fromarray(frame.astype(np.uint8)[None]) for frame in frames)
    first.save(folder / "film.png", save_all=True, append_images=others, duration=time_ms)
    return load(write_rig(folder, PAIR))


def test_an_animation_stays_within_max_current_even_between_its_frames(tmp_path):
    left = 255 * (np.arange(52) < 16)
    config = animated(tmp_path, [left, 255 - left, left // 4])
    assert standby_ma(config) == pytest.approx({"a": 100, "b": 100}, rel=0.05)
    product = Watched(config)
    product.run(0.004)
    seen = film(product, 200, step := 4 / config.schedules["a"].refresh_hz)
    chain, ring = config.settings.values()
    a_ma = seen["a"].sum(axis=1) * chain.chip.current_ma
    b_ma = seen["b"].mean(axis=1) * ring.peak_current_ma()
    assert min(a_ma.max(), b_ma.max()) > 90
    # The chain's light is a mean over its step, and the other chip's is that at the step's end.
    assert (a_ma[1:] + np.minimum(b_ma[:-1], b_ma[1:])).max() < 101
    assert np.diff(edges_ms(b_ma, 1000 * step))[:3] == pytest.approx([20, 40, 20], abs=4)


def test_an_animation_that_does_not_fit_says_how_many_frames_would(tmp_path, capsys):
    frames = np.random.default_rng(0).integers(0, 256, (400, 52))
    rig = animated(tmp_path, frames).path
    for words in (["plan"], ["build", "--out", str(tmp_path)], ["flash"]):
        assert cli.main([*words, str(rig)]) == 2
        most = int(re.search(r"line 2: standby: only (\d+) frame", capsys.readouterr().err)[1])
    assert most > 1 and animated(tmp_path, frames[:most]).gateware.standby_loop
    assert f"only {most} frame" in animated(tmp_path, frames[: most + 1]).standby_fault


def test_a_stored_rig_whose_animation_does_not_fit_still_drives_its_board(tmp_path):
    frames = np.random.default_rng(0).integers(0, 256, (400, 52))
    flashed = animated(tmp_path, frames[:1]).gateware.as_reported()
    assert animated(tmp_path, frames).gateware.as_reported() == flashed
