"""Displays and the dimmer, on one virtual board and on several, measured at the pins."""

import numpy as np
import pytest

import ledloom
from ledloom import Rig
from ledloom.link.packets import LONGEST_PACKET_BYTES
from ledloom.pins.captures import read_capture
from ledloom.pins.chain_light import steady_light
from ledloom.rig.ledger import Move
from ledloom.rigfile import load, loads, probes
from support import ALL_PARTS, until
from support.boards import LARGE, LED_MA, light_in, lights, write_wall
from support.pins import rounds
from support.rigs import backend_of, virtual_of

THREE = dict.fromkeys(("left", "middle", "right"), "")
WHITE = np.ones((1, 1))


def drawn_ma(light):
    return LED_MA * light.sum()


def show(rig, picture):
    rig["wall"].draw(picture)
    rig.show()


def rounds_of(rig):
    return [rounds(b.virtual.take(), probes(b.config)[0]) for b in backend_of(rig).boards]


def test_each_board_shows_its_own_part_of_one_picture(tmp_path):
    picture = np.random.default_rng(0).integers(0, 256, (8, 24), np.uint8)
    linear = np.where(picture > 10, ((picture / 255 + 0.055) / 1.055) ** 2.4, picture / 3294.6)
    with ledloom.open(write_wall(tmp_path, THREE)) as rig:
        assert (rig["wall"].width, rig["wall"].height) == (24, 8)
        show(rig, picture)
        seen = np.hstack([light.reshape(8, 8) for light in lights(rig).values()])
        with pytest.raises(ValueError, match="wall: a picture is"):
            rig["wall"].draw("text")
    assert seen / seen.max() == pytest.approx(linear / linear.max(), abs=0.003)


def test_two_boards_with_different_limits_show_an_even_grey_as_even(tmp_path):
    path = write_wall(tmp_path, {"left": "max_current = 500", "right": "max_current = 200"})
    with ledloom.open(path, trace=tmp_path / "pins.vcd") as rig:
        show(rig, np.full((8, 16), 200, np.uint8))
        rig.wait(0.008)
    left, right = (
        light_in(read_capture(tmp_path / f"pins-{board.path.stem}.vcd"), board)
        for board in rig.config.boards
    )
    assert np.append(left, right) == pytest.approx(right.mean(), rel=0.001)
    assert 198 < drawn_ma(right) <= 200


def test_a_display_on_one_board_is_dimmed_as_a_whole_and_other_devices_are_not():
    text = ALL_PARTS.read_text().replace("chips = 2\n", "chips = 2\nmax_current = 100\n")
    config = loads(text + "[displays.both]\nplace = { bar = [0, 0], wall = [0, 9] }")
    with Rig(config) as rig:
        rig["both"].draw(WHITE)
        rig["ring"].set([255])
        rig.show()
        rig.wait(0)
        virtual_of(rig).record()
        rig.wait(0.008)
        trace, ring = virtual_of(rig).take(), virtual_of(rig).chips["ring"].light()[0]
    seen = {p.name: steady_light(trace, p) for p in probes(config) if p.name in "wall bar"}
    bar, wall = (seen[name].lit_ns / seen[name].period_ns for name in ("bar", "wall"))
    assert 99 < drawn_ma(bar) <= 100
    duty = {name: schedule.duty for name, schedule in config.schedules.items()}
    assert wall.max() / duty["wall"] == pytest.approx(bar.max() / duty["bar"], rel=0.02)
    assert ring == pytest.approx(1)


def test_the_dimmer_scales_what_the_limit_has_left(tmp_path):
    frames = []
    with ledloom.open(write_wall(tmp_path, {"left": "max_current = 300", "right": ""})) as rig:
        backend_of(rig).watch(frames.append)
        rig.dimmer = 0.25
        for bad in (1.01, -0.1, float("nan"), "50%", None):
            with pytest.raises(ValueError, match="from 0 to 1"):
                rig.dimmer = bad
        show(rig, WHITE)
        assert [*map(drawn_ma, lights(rig).values())] == pytest.approx([75, 75], rel=0.01)
        assert (rig["left"].levels == 4095).all()
    dimmer, limited, absent = frames[-1].outcome
    assert (dimmer, absent) == (0.25, {})
    assert limited == pytest.approx({"left": 0.274, "right": 0.274}, abs=0.005)


def test_a_fade_takes_its_time_and_ends_at_its_value(tmp_path):
    with Rig(load(write_wall(tmp_path, {"left": ""})).boards[0], record=True) as rig:
        rig["left"].draw(WHITE)
        start_s = rig.now
        rig.fade(0.1, 0.1)
        assert (rig.now - start_s, rig.dimmer) == (pytest.approx(0.1, abs=0.005), 0.1)
        rig.wait(0.005)
        (shown,) = rounds_of(rig)
    light = shown.lit_ns[:, 0] / shown.lit_ns.max()
    assert (np.diff(light) < 0.001).all() and len(set(light.round(2))) == 6
    assert light[-1] == pytest.approx(0.1, rel=0.01)


def test_boards_switch_within_a_refresh_cycle_and_a_packet_however_much_each_is_sent(tmp_path):
    links = {"left": "", "middle": "", "right": 'link = "virtual:spi"'}
    levels = np.random.default_rng(0).integers(0, 4096, (5, 4096))
    with Rig(load(write_wall(tmp_path, links, shape=LARGE)), record=True) as rig:
        for number, whole in enumerate(levels):
            rig["left"].set(whole)
            rig["right"].set(whole)
            for device in rig.devices.values():
                device.set([800 * (number + 1)])
            rig.show()
        rig.wait(0.005)
        shown = rounds_of(rig)
    changes_ns = np.array([r.starts_ns[1:][np.diff(r.lit_ns[:, 0]) > 1000] for r in shown])
    assert changes_ns.shape == (3, 4)
    packet_ns = 1e9 * LONGEST_PACKET_BYTES / rig.config.boards[0].link.bytes_per_second
    assert np.ptp(changes_ns, axis=0).max() <= shown[0].period_ns + packet_ns
    # The links work side by side, so a frame takes as long as on the slowest alone.
    assert np.diff(changes_ns[0]).mean() < 1.2 * 10.9e6


def test_a_limit_across_boards_holds_while_the_light_moves_between_them(tmp_path):
    with Rig(load(write_wall(tmp_path, THREE, "max_current = 1000")), record=True) as rig:
        # The boards' refresh cycles start at different times, as real ones do.
        for number, board in enumerate(backend_of(rig).boards):
            board.virtual.run(0.0007 * number)
            board.show(rig.config.dark_frame(), dict.fromkeys(board.names, Move()))
        # Frames that come at once may replace each other unseen, so they also come slowly.
        for is_slow in (False, True):
            for lit in (0, 2, 1, 0, 1, 2, 0):
                show(rig, np.eye(3)[[lit]])
                if is_slow:
                    rig.wait(0.003)
        rig.wait(0.005)
        shown = rounds_of(rig)
    times_ns = np.concatenate([each.starts_ns for each in shown])
    total_ma = sum(
        np.append(0, LED_MA * each.lit_ns.sum(axis=1) / each.period_ns)[
            each.starts_ns.searchsorted(times_ns, "right")
        ]
        for each in shown
    )
    assert 990 < total_ma.max() <= 1000


def test_an_unplugged_board_may_still_be_lit_and_keeps_its_share_of_a_limit(tmp_path, caplog):
    with ledloom.open(write_wall(tmp_path, THREE, "max_current = 1500")) as rig:
        left = backend_of(rig).boards[0].virtual
        show(rig, WHITE)
        show(rig, np.array([[1.0, 0, 0]]))
        kept_ma = drawn_ma(lights(rig)["left"])
        left.unplug()
        show(rig, np.array([[0, 1.0, 1]]))
        assert 1490 < kept_ma + sum(map(drawn_ma, lights(rig).values())) <= 1500
        left.plug()
        assert [*map(drawn_ma, lights(rig).values())] == pytest.approx([0, 750, 750], abs=2)
    assert "lowest level" not in caplog.text


def test_only_the_loss_of_every_board_is_an_error(tmp_path, caplog):
    frames = []
    with ledloom.open(write_wall(tmp_path, {"left": "", "right": ""})) as rig:
        backend_of(rig).watch(frames.append)
        left, right = (board.virtual for board in backend_of(rig).boards)
        left.unplug()
        for grey in (0.5, 1.0):
            show(rig, grey * WHITE)
        assert rig.absent == {tmp_path / "left.toml": "the virtual board is unplugged"}
        assert caplog.text.count("left.toml: the virtual board is unplugged") == 1
        right.unplug()
        with pytest.raises(ledloom.LinkError, match=r"left.toml: .*\n.*right.toml: "):
            rig.wait(0)
        until(lambda: frames and len(frames[-1].outcome.absent) == 2, "the watcher to be told")
        left.plug()
        assert lights(rig)["left"].min() > 0.85
        assert list(rig.absent) == [tmp_path / "right.toml"]


def test_a_chip_that_fails_leaves_the_other_board_its_frame(tmp_path):
    path = write_wall(tmp_path, {"left": ""})
    path.write_text(path.read_text().replace('"left.toml"', f'"left.toml", "{ALL_PARTS}"'))
    path.write_text(path.read_text().replace("displays.wall", "displays.sign"))
    with ledloom.open(path) as rig:
        left, other = backend_of(rig).boards
        rig["ring"].probe()
        other.virtual.chips["ring"].present = False
        rig["sign"].draw(WHITE)
        rig["keys"].set([255])
        with pytest.raises(ledloom.DeviceError, match="ring"):
            rig.show()
        left.virtual.record()
        rig.wait(0.01)
        assert light_in(left.virtual.take(), left.config).min() > 0.85
        assert other.virtual.chips["keys"].light()[0] > 0 and not rig.absent
