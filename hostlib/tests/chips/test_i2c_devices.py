"""What both I2C drivers do, byte by byte against the register models."""

import contextlib
import copy
import random

import numpy as np
import pytest

from ledloom.base.errors import DeviceError, InputError
from ledloom.rigfile import loads
from support.i2c import (
    FULL_LIGHT,
    KEYS,
    RING,
    SEQUENCES,
    Bench,
    assert_as_if_nothing_had_happened,
    lit_bench,
    picture,
    read_settings,
)

both_parts = pytest.mark.parametrize("part", [RING, KEYS])


@both_parts
@pytest.mark.parametrize("longest_data", [240, 32, 1])
def test_every_channel_shows_its_level_whatever_the_bus_carries(part, longest_data):
    bench = Bench(part, longest_data=longest_data)
    rng = np.random.default_rng(0)
    for share in (1, 1, *rng.random(40) ** 2):
        changed = rng.random(bench.device.channels) < share
        levels = np.where(changed, rng.integers(0, 256, changed.size), bench.device.levels)
        bench.show(levels)
        assert bench.chip.light() == pytest.approx(levels / 255 * FULL_LIGHT[part])
    assert not bench.chip.misuses


@both_parts
def test_nothing_is_sent_when_nothing_changed(part):
    bench = lit_bench(part)
    bench.device.configure(shutdown=False)
    assert bench.show(picture(bench.device, 1)) == []


@both_parts
def test_settings_wait_for_show_even_under_verify(part):
    bench = lit_bench(part)
    bench.device.configure(shutdown="software")
    bench.driver.verify()
    assert bench.chip.light().all()
    bench.show()
    assert not bench.chip.light().any()


@both_parts
@pytest.mark.parametrize("shutdown", ["software", "hardware"])
def test_shutdown_and_waking_never_show_the_other_picture(part, shutdown):
    bench = Bench(part, sdb=True)
    bench.show([255, 0, 0])
    lights = bench.watch()
    bench.device.configure(shutdown=shutdown)
    bench.show([0, 255, 0])
    bench.driver.verify()
    assert bench.chip.sdb == (shutdown == "software")
    assert not bench.chip.light().any()

    dark_from = len(lights)
    bench.device.configure(shutdown=False)
    bench.show([0, 0, 255])
    assert bench.chip.light().nonzero()[0].tolist() == [2]
    assert not any(light[1] for light in lights)
    assert not any(light[0] for light in lights[dark_from:])
    assert not bench.chip.misuses


@both_parts
def test_a_chip_in_hardware_shutdown_is_left_alone_and_wakes_from_a_brown_out(part):
    bench = lit_bench(part, sdb=True)
    bench.device.configure(shutdown="hardware")
    bench.show()
    assert bench.show(picture(bench.device, 2)) == []
    bench.chip.power_cycle()
    bench.device.configure(shutdown=False)
    bench.show()
    assert_as_if_nothing_had_happened(bench.device, bench.chip)


@both_parts
def test_hardware_shutdown_needs_the_sdb_pin(part):
    keys = f'chip = "{part}"\naddress = {Bench(part).chip.address}\nshutdown = "hardware"'
    with pytest.raises(InputError, match="works through the chip's SDB pin"):
        loads(f"[devices.leds]\n{keys}")
    with pytest.raises(ValueError, match="needs SDB"):
        Bench(part).device.configure(shutdown="hardware")


@both_parts
def test_a_reset_darkens_the_chip_and_undoes_no_setting(part):
    hz = {RING: 22_000, KEYS: 906}[part]
    bench = lit_bench(part, f"pwm_frequency = {hz}")
    bench.device.reset()
    bench.driver.verify()
    assert bench.chip.registers == Bench(part).chip.registers
    bench.show()
    assert bench.chip.pwm_hz == hz
    assert_as_if_nothing_had_happened(bench.device, bench.chip)
    assert not bench.chip.misuses


@both_parts
def test_reopening_verifying_and_probing_a_lit_chip_never_change_its_light(part):
    bench = Bench(part, chip=lit_bench(part).chip)
    lights = bench.watch()
    bench.device.probe()
    bench.driver.verify()
    bench.show(picture(bench.device, 1))
    bench.driver.verify()
    assert len(lights) > 2 * bench.device.channels
    assert (np.array(lights) == lights[0]).all()
    assert not bench.chip.misuses


@both_parts
def test_verify_mends_a_brown_out(part):
    bench = lit_bench(part)
    bench.chip.power_cycle()
    bench.show([9])
    assert not bench.chip.light().any()
    bench.driver.verify()
    assert_as_if_nothing_had_happened(bench.device, bench.chip)


@both_parts
@pytest.mark.parametrize("mend", [Bench.show, lambda bench: bench.driver.verify()])
def test_an_absent_chip_is_named_and_is_set_up_when_it_returns(part, mend):
    bench = lit_bench(part)
    bench.chip.present = False
    named = f"leds .{part} at 0x{bench.chip.address:02X}.: nothing acknowledged the address"
    for attempt in (lambda: bench.show([1]), bench.show, bench.device.probe, bench.driver.verify):
        with pytest.raises(DeviceError, match=named):
            attempt()
    bench.chip.power_cycle()
    bench.chip.present = True
    mend(bench)
    assert_as_if_nothing_had_happened(bench.device, bench.chip)


@pytest.mark.parametrize(("part", "sequence"), SEQUENCES)
def test_a_refusal_at_any_byte_is_reported_and_the_next_show_mends_it(part, sequence):
    start = lit_bench(part, in_flight=4)
    clean = copy.deepcopy(start)
    sequence(clean.device, clean.show)
    length = clean.chip.bytes_taken - start.chip.bytes_taken
    assert length >= 2
    start.bus.transfers.clear()
    for place in range(length):
        bench = copy.deepcopy(start)
        bench.chip.refuse_byte(place)
        with pytest.raises(DeviceError, match="leds"):
            sequence(bench.device, bench.show)
        bench.bus.sleep(1)
        bench.show(picture(bench.device, 3))
        assert_as_if_nothing_had_happened(bench.device, bench.chip)
        assert not bench.chip.misuses, place


@both_parts
def test_a_frame_that_fails_behind_a_change_of_settings_is_not_taken_as_shown(part):
    bench = lit_bench(part, in_flight=4)
    bench.chip.refuse_byte(5)
    bench.send(picture(bench.device, 2))
    bench.device.configure(pwm_frequency={RING: 22_000, KEYS: 906}[part])
    with pytest.raises(DeviceError, match="5 of"):
        bench.show()
    bench.show()
    assert_as_if_nothing_had_happened(bench.device, bench.chip)


@both_parts
def test_frames_in_flight_that_fail_together_are_reported_once(part):
    bench = lit_bench(part, in_flight=4)
    bench.chip.present = False
    for seed in range(2, 5):
        bench.send(picture(bench.device, seed))
    bench.bus.drain(left=2)
    with pytest.raises(DeviceError):
        bench.driver.raise_deferred()
    bench.bus.drain()
    bench.chip.present = True
    bench.show()
    assert_as_if_nothing_had_happened(bench.device, bench.chip)


def test_ctrl_c_on_the_function_page_does_not_send_the_next_frame_there():
    bench = lit_bench(KEYS)
    run = bench.bus.run

    def interrupted(transfers):
        bench.bus.run = run
        run(transfers[:2])
        raise KeyboardInterrupt

    bench.bus.run = interrupted
    bench.device.configure(global_current=10)
    with pytest.raises(KeyboardInterrupt):
        bench.show()
    assert bench.chip.page == 1
    bench.show(picture(bench.device, 2))
    assert_as_if_nothing_had_happened(bench.device, bench.chip)


@both_parts
def test_any_mix_of_work_and_refusals_ends_right_or_reports_why_not(part):
    rng = random.Random(3)
    bench = lit_bench(part, in_flight=3)
    sequences = [sequence for whose, sequence in SEQUENCES if whose == part]
    for _ in range(150):
        bench.chip.refuse_byte(rng.randrange(300))
        for sequence in rng.choices(sequences, k=4):
            with contextlib.suppress(DeviceError):
                sequence(bench.device, bench.send)
        bench.bus.sleep(1)
        bench.device.configure(shutdown=False)
        try:
            bench.show([rng.randrange(256)])
        except DeviceError:
            bench.chip.refuse_byte(10_000)
            bench.show()
        assert_as_if_nothing_had_happened(bench.device, bench.chip)


@pytest.mark.parametrize(
    ("part", "written", "address"),
    [
        *[(RING, form, 0x3C) for form in ("0x3C", "60", '"0x3C"', '" 0X3c "', '"3Ch"', '"3c"')],
        (RING, "0x78", 0x3C),
        (RING, '"0x7E"', 0x3F),
        (KEYS, '"60h"', 0x60),
        (KEYS, "0x6F", 0x6F),
        (KEYS, "0xC0", 0x60),
        (KEYS, '"DE"', 0x6F),
    ],
)
def test_addresses_are_taken_as_people_write_them(part, written, address):
    assert read_settings(part, f"address = {written}").address == address


@pytest.mark.parametrize("written", ["0x3B", "0x40", "0x70", "0x79", "-1", '"GND"', "true", "1.5"])
@pytest.mark.parametrize(
    ("part", "straps"),
    [
        (RING, "0x3C (AD to GND), 0x3D (AD to SCL), 0x3E (AD to SDA), 0x3F (AD to VCC)"),
        (KEYS, "0x66 (ADDR2 to SCL, ADDR1 to SDA), 0x67 (ADDR2 to SCL, ADDR1 to VCC)"),
    ],
)
def test_a_wrong_address_is_refused_with_the_valid_ones(part, straps, written):
    with pytest.raises(InputError, match="line 1: address") as refusal:
        read_settings(part, f"address = {written}")
    assert straps in str(refusal.value)


def test_a_bus_is_a_path_or_an_adapter_number():
    assert read_settings(RING).bus is None
    assert read_settings(RING, "bus = 1").bus == "/dev/i2c-1"
    assert read_settings(RING, 'bus = "/dev/i2c-7"').bus == "/dev/i2c-7"
    with pytest.raises(InputError, match='such as "/dev/i2c-1"'):
        read_settings(RING, 'bus = "fpga"')


@both_parts
@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"pwm_frequency": 10_000}, "pwm_frequency: must be .* Hz, not 10000"),
        ({"pwm_frequenzy": 3000}, "did you mean 'pwm_frequency'"),
        ({"address": 0x3D}, "address: unknown key"),
        ({"current": 10}, "needs the device's `resistor`"),
    ],
)
def test_a_refused_setting_changes_nothing(part, keys, words):
    device = Bench(part).device
    before = device.settings
    with pytest.raises(ValueError, match=f"leds: .*{words}"):
        device.configure(shutdown="software", **keys)
    assert device.settings is before


def test_channels_take_one_value_a_pattern_an_array_or_a_table():
    device = Bench(KEYS).device
    for given, scaling in [
        (np.uint8(9), [9] * 72),
        ((1, 2, 3), [1, 2, 3] * 24),
        (np.arange(72), [*range(72)]),
        ({np.int64(0): "100 %", 71: 0}, [255, *range(1, 71), 0]),
    ]:
        device.configure(scaling=given)
        assert list(device.settings.scaling) == scaling
    for wrong in ([], [1] * 5, [1] * 144, {72: 1}, {"red": 1}, 256, None):
        with pytest.raises(ValueError, match="scaling"):
            device.configure(scaling=wrong)


@both_parts
def test_no_value_for_any_key_gives_more_than_a_refusal(part):
    keys = {
        RING: "pwm_frequency divider current enable global_enable shutdown",
        KEYS: "global_current current scaling scan_rows sw_pull_down cs_pull_up phase_delay "
        "spread_spectrum spread_cycle thermal_start thermal_current pwm_frequency shutdown",
    }[part]
    values = [0, 1, -1, 3, 0.5, 1e300, 1 << 20_000, float("nan"), float("inf"), True, None, b"1"]
    values += ["", "%", "1e99 %", "always", "\0", "9" * 5000, [], [[1]], {}, {"": 1}, {1: {}}]
    bench = Bench(part, 'resistor = "10k"')
    for key in keys.split():
        for value in values:
            try:
                bench.device.configure(**{key: value})
            except ValueError as error:
                assert str(error).startswith(f"leds: {key}")
            bench.show()
    assert not bench.chip.misuses
