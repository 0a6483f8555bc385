"""The IS31FL3746A's own functions. Register numbers and values here are the datasheet's."""

import copy
import tomllib

import numpy as np
import pytest

from ledloom.base.errors import DeviceError, InputError
from support.i2c import KEYS, Bench, lit_bench, picture, read_settings


def page(number):
    return [(0xFE, b"\xc5"), (0xFD, bytes([number]))]


@pytest.mark.parametrize("address", range(0x60, 0x70))
def test_it_lights_at_a_quarter_at_each_address_with_no_other_key(address):
    bench = Bench(KEYS, f"address = {address}")
    bench.show([255] * 72)
    assert bench.chip.light() == pytest.approx([0.25] * 72, rel=0.005)


def test_a_frame_is_one_transfer_from_01h_to_48h():
    bench = lit_bench(KEYS)
    levels = picture(bench.device, 2).tolist()
    assert bench.show(levels) == [(0x01, bytes(levels))]
    assert bench.show([0], start=71) == [(0x48, b"\0")]


def test_another_kind_of_chip_is_refused_before_anything_is_written():
    bench = Bench(KEYS)
    bench.chip.read_byte = lambda: 0x68
    for attempt in (bench.device.probe, bench.device.find_faulty_leds, bench.show):
        with pytest.raises(DeviceError, match=r"leds .* 0x60.: its ID reads 68h instead of A0h"):
            attempt()
        assert not any(transfer.data for transfer in bench.bus.transfers)


def test_a_chip_left_on_the_function_page_gets_its_frame_on_the_pwm_page():
    bench = Bench(KEYS)
    for register, data in page(1):
        bench.chip.write(bytes([register]) + data)
    bench.show([9] * 72)
    assert [bytes(registers[0x01:0x49]) for registers in bench.chip.registers] == [
        b"\x09" * 72,
        b"\xff" * 72,
    ]


@pytest.mark.parametrize(
    ("line", "register", "value"),
    [
        ("scaling = { 0 = 7 }", 0x01, 7),
        ('scaling = { 71 = "50 %" }', 0x48, 128),
        ("shutdown = true", 0x50, 0x00),
        ("scan_rows = 3", 0x50, 0x11),
        ("scan_rows = 2", 0x50, 0x21),
        ("scan_rows = 1", 0x50, 0x31),
        ("global_current = 0x80", 0x51, 0x80),
        ('global_current = "100%"', 0x51, 0xFF),
        ('current = "20 mA"', 0x51, 149),
        ("current = 34.5", 0x51, 0xFF),
        ("phase_delay = true", 0x52, 0xB3),
        ('sw_pull_down = "none"', 0x52, 0x03),
        ('sw_pull_down = "0.5k"', 0x52, 0x13),
        ("sw_pull_down = 1000", 0x52, 0x23),
        ('sw_pull_down = "1k always"', 0x52, 0x43),
        ("cs_pull_up = 0", 0x52, 0x30),
        ('cs_pull_up = "2 kΩ Always"', 0x52, 0x35),
        ('cs_pull_up = "4k"', 0x52, 0x36),
        ('cs_pull_up = "8k always"', 0x52, 0x37),
        ('thermal_start = "120 °C"', 0x5F, 0x04),
        ("thermal_start = 100", 0x5F, 0x08),
        ('thermal_start = "90C"', 0x5F, 0x0C),
        ('thermal_current = "75 %"', 0x5F, 0x01),
        ("thermal_current = 55", 0x5F, 0x02),
        ("thermal_current = 30", 0x5F, 0x03),
        ('spread_spectrum = "5 %"', 0x60, 0x10),
        ("spread_spectrum = 15", 0x60, 0x14),
        ("spread_spectrum = 24", 0x60, 0x18),
        ("spread_spectrum = 34", 0x60, 0x1C),
        ('spread_cycle = "1.2 ms"', 0x60, 0x01),
        ('spread_cycle = "820 µs"', 0x60, 0x02),
        ("spread_cycle = 660", 0x60, 0x03),
        ('pwm_frequency = "14.5 kHz"', 0xE2, 0x20),
        ("pwm_frequency = 7250", 0xE2, 0x40),
        ('pwm_frequency = "3.6k"', 0xE2, 0x60),
        ("pwm_frequency = 1810", 0xE2, 0x80),
        ('pwm_frequency = "906 Hz"', 0xE2, 0xA0),
        ("pwm_frequency = 453", 0xE2, 0xC0),
    ],
)
def test_each_setting_reaches_its_register_from_the_rig_file_and_from_python(line, register, value):
    from_file = lit_bench(KEYS, f'resistor = "10k"\n{line}')
    assert from_file.chip.registers[1][register] == value

    from_python = lit_bench(KEYS, 'resistor = "10k"')
    from_python.device.configure(**tomllib.loads(line))
    assert from_python.show() == [*page(1), (register, bytes([value])), *page(0)]
    assert from_python.chip.registers == from_file.chip.registers
    assert not from_file.chip.misuses + from_python.chip.misuses


def test_defaults_replace_whatever_another_program_set():
    odd = 'pwm_frequency = 453\nspread_spectrum = 5\nthermal_current = 30\ncs_pull_up = "8k"'
    bench = lit_bench(KEYS, chip=lit_bench(KEYS, odd).chip)
    assert bench.chip.registers == lit_bench(KEYS).chip.registers


def test_hardware_shutdown_disconnects_the_de_ghost_resistors():
    bench = lit_bench(KEYS, 'shutdown = "hardware"', sdb=True)
    assert (bench.chip.sdb, bench.chip.registers[1][0x52]) == (False, 0)


def test_currents_are_the_datasheet_examples():
    full = np.full(72, 255, np.uint16)
    assert read_settings(KEYS).peak_current_ma() is None
    assert read_settings(KEYS).average_current_ma(full) is None
    device = Bench(KEYS, 'resistor = "10k"\nglobal_current = 255').device
    assert device.settings.peak_current_ma() == pytest.approx(612, rel=0.002)
    assert device.settings.average_current_ma(full) == pytest.approx(
        72 * 34.03 / 4.14 * 255 / 256, rel=0.001
    )
    device.configure(scaling=127)
    assert device.current_ma == pytest.approx([16.8] * 72, rel=0.01)


@pytest.mark.parametrize(("rows", "times"), [(3, 4 / 3), (2, 2), (1, 4.14)])
def test_fewer_rows_drive_each_led_harder_and_leave_the_others_dark(rows, times):
    first_only = np.array([255] + [0] * 71, np.uint16)
    usual = read_settings(KEYS, 'resistor = "10k"').average_current_ma(first_only)
    bench = lit_bench(KEYS, f'resistor = "10k"\nscan_rows = {rows}')
    average = bench.device.settings.average_current_ma(first_only)
    assert average == pytest.approx(usual * times, rel=0.001)
    assert bench.device.current_ma.nonzero()[0].tolist() == [*range(18 * rows)]
    assert bench.chip.light().nonzero()[0].tolist() == [*range(18 * rows)]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("resistor = 10", "far above the IS31FL3746A's rated 34.5 mA"),
        ('resistor = "2k"', "resistor: .* 42.7 mA, above .* `global_current` of 51 at most"),
        ('resistor = "5k"\nglobal_current = 130', "global_current: .* 34.7 mA, above"),
        ('resistor = "5k"\ncurrent = 35', "35 mA is above the IS31FL3746A's rated 34.5 mA"),
        ('resistor = "20k"\ncurrent = 20', "17.0 mA at most"),
        ('resistor = "10k"\ncurrent = 20\nglobal_current = 1', "either"),
        ('sw_pull_down = "0.5k always"', '"1k always"'),
        ("thermal_start = 110", "must be 90, 100, 120 or 140 °C, not 110"),
        ("thermal_start = 125", "not 125"),
    ],
)
def test_what_it_cannot_do_is_refused(text, words):
    with pytest.raises(InputError, match=words):
        read_settings(KEYS, text)


def test_the_rating_also_holds_from_python():
    device = Bench(KEYS, 'resistor = "5k"').device
    with pytest.raises(ValueError, match=r"rated 34\.5 mA"):
        device.configure(global_current=255)
    device.configure(current=34.5)
    assert 34.2 < device.current_ma.max() <= 34.5


@pytest.mark.parametrize(
    "text", ["", "global_current = 255\nscaling = 0\npwm_frequency = 453", "shutdown = true"]
)
def test_faulty_leds_are_found_and_the_picture_returns(text):
    bench = lit_bench(KEYS, text)
    bench.chip.open_leds, bench.chip.shorted_leds = {0, 5, 6, 40}, {17, 18, 71}
    before = copy.deepcopy(bench.chip.registers)
    lights = bench.watch()
    faulty = bench.device.find_faulty_leds()
    assert (faulty.open, faulty.shorted) == ((0, 5, 6, 40), (17, 18, 71))
    bench.chip.registers[1][0x53:0x5F] = bytes(12)
    assert (bench.chip.registers, bench.chip.page) == (before, 0)
    assert (np.array(lights) <= np.maximum(lights[0], 0x0F / 255)).all()
    assert not bench.chip.misuses

    bench.chip.open_leds, bench.chip.shorted_leds = set(), set()
    faulty = bench.device.find_faulty_leds()
    assert (faulty.open, faulty.shorted) == ((), ())


def test_detection_gives_back_another_programs_picture():
    chip = lit_bench(KEYS, "global_current = 200\nscaling = [1, 2, 3]").chip
    before = chip.light()
    Bench(KEYS, chip=chip).device.find_faulty_leds()
    assert (chip.light() == before).all()


def test_detection_leaves_out_rows_that_are_not_scanned_and_keeps_hardware_shutdown():
    bench = lit_bench(KEYS, 'scan_rows = 2\nshutdown = "hardware"', sdb=True)
    bench.chip.registers[1][0x5E] = 0x3F
    bench.chip.open_leds = {35, 36}
    assert bench.device.find_faulty_leds().open == (35,)
    assert not bench.chip.sdb
