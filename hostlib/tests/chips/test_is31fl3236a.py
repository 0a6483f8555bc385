"""The IS31FL3236A's own functions. Register numbers and values here are the datasheet's."""

import numpy as np
import pytest

from ledloom.base.errors import DeviceError, InputError
from support.i2c import RING, Bench, lit_bench, picture, read_settings

UPDATE = (0x25, b"\0")


@pytest.mark.parametrize("address", range(0x3C, 0x40))
def test_it_lights_at_each_address_with_no_other_key(address):
    bench = Bench(RING, f"address = {address}")
    bench.show([255] * 36)
    assert bench.chip.light().tolist() == [1] * 36


def test_a_full_frame_and_its_update_are_one_transfer():
    bench = lit_bench(RING)
    levels = picture(bench.device, 2).tolist()
    assert bench.show(levels) == [(0x01, bytes([*levels, 0]))]


def test_changes_are_joined_only_where_that_is_shorter():
    bench = Bench(RING)
    bench.show()
    assert bench.show([1]) == [(0x01, b"\1"), UPDATE]
    assert bench.show([2, 0, 0, 0, 2]) == [(0x01, b"\2\0\0\0\2"), UPDATE]
    assert bench.show([3, 0, 0, 0, 2, 3]) == [(0x01, b"\3"), (0x06, b"\3"), UPDATE]
    assert bench.show([4], start=35) == [(0x24, b"\4\0")]


@pytest.mark.parametrize("longest_data", [240, 32, 1])
def test_a_frame_appears_all_at_once(longest_data):
    bench = lit_bench(RING, longest_data=longest_data)
    lights = bench.watch()
    bench.show(picture(bench.device, 2))
    assert (np.array(lights[:-1]) == lights[0]).all()
    assert (lights[-1] != lights[0]).all()


def test_a_frame_whose_first_block_is_refused_is_not_shown():
    bench = lit_bench(RING, longest_data=32)
    before = bench.chip.light()
    bench.chip.refuse_byte(10)
    with pytest.raises(DeviceError, match="10 of 34 bytes"):
        bench.show(picture(bench.device, 2))
    assert (bench.chip.light() == before).all()


@pytest.mark.parametrize(
    ("key", "value", "light"),
    [
        ("divider", "[1, 2, 3, 4]", [1, 1 / 2, 1 / 3, 1 / 4]),
        ("current", '["23 mA", 11.5, 10, "5.8mA"]', [1, 1 / 2, 1 / 3, 1 / 4]),
        ("enable", "{ 1 = false }", [1, 0, 1, 1]),
        ("global_enable", "false", [0] * 4),
        ("shutdown", "true", [0] * 4),
    ],
)
def test_the_rig_file_sets_the_light(key, value, light):
    bench = Bench(RING, f'resistor = "3k3"\n{key} = {value}')
    bench.show([255] * 36)
    assert bench.chip.light()[:4] == pytest.approx(light)
    assert bench.device.current_ma == pytest.approx(23 * bench.chip.light(), rel=0.003)


@pytest.mark.parametrize(
    ("keys", "sent"),
    [
        ({"divider": {0: 3}}, [(0x26, b"\5"), UPDATE]),
        ({"enable": {35: False}}, [(0x49, b"\0"), UPDATE]),
        ({"global_enable": False}, [(0x4A, b"\1")]),
        ({"pwm_frequency": "22 kHz"}, [(0x4B, b"\1")]),
        ({"pwm_frequency": 21_600}, [(0x4B, b"\1")]),
        ({"pwm_frequency": "2.9k"}, []),
        ({"shutdown": "software"}, [(0x00, b"\0")]),
    ],
)
def test_a_setting_sends_only_its_own_register(keys, sent):
    bench = lit_bench(RING)
    bench.device.configure(**keys)
    assert bench.show() == sent


def test_it_is_probed_without_a_read():
    bench = Bench(RING)
    bench.device.probe()
    assert [(transfer.data, transfer.read) for transfer in bench.bus.transfers] == [(b"", 0)]


def test_currents_follow_the_resistor():
    full = np.full(36, 255, np.uint16)
    assert read_settings(RING).peak_current_ma() is None
    assert read_settings(RING).average_current_ma(full) is None
    settings = read_settings(RING, 'resistor = "2k"')
    assert settings.peak_current_ma() == pytest.approx(36 * 38, rel=0.001)
    assert settings.average_current_ma(full // 3) == pytest.approx(36 * 38 * 85 / 256, rel=0.001)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('resistor = "1.8k"', "42.2 mA, above the IS31FL3236A's rated 38 mA; use 2000 Ω"),
        ('resistor = "3.3k"\ncurrent = 30', "gives 23.0, 11.5, 7.7, 5.8 mA, not 30 mA"),
        ('resistor = "3.3k"\ncurrent = 5', "not 5 mA"),
        ('resistor = "3.3k"\ncurrent = 23\ndivider = 1', "either `current` or `divider`"),
        ("divider = 5", "from 1 to 4"),
    ],
)
def test_a_current_that_it_cannot_give_is_refused(text, words):
    with pytest.raises(InputError, match=words):
        read_settings(RING, text)
