"""Chips and wires that misbehave, on the pins of the virtual board and over both links."""

import functools
import random

import pytest

from ledloom import rigfile
from ledloom.base.errors import DeviceError
from ledloom.pins.monitor import ChipModels
from ledloom.rig.rig import Rig
from support.i2c import (
    KEYS,
    LINKS,
    NAMES,
    RING,
    SEQUENCES,
    assert_as_if_nothing_had_happened,
    detect,
    picture,
)
from support.pins import i2c_transfers
from support.rigs import backend_of, virtual_of

pytestmark = pytest.mark.slow

# A sequence of up to this many bytes is refused at each; test_i2c_devices.py does so for all.
REFUSALS = 21
BOTH_PARTS = """
devices.ring = { chip = "IS31FL3236A", address = 0x3C }
devices.keys = { chip = "IS31FL3746A", address = 0x60 }
"""


@pytest.fixture(params=LINKS)
def rig(request):
    with Rig(rigfile.loads(f'link = "{request.param}"\n{BOTH_PARTS}')) as rig:
        show_pictures(rig, 1)
        yield rig


def show(rig, device, levels):
    device.set(levels)
    rig.show()
    rig.wait(0)


def show_pictures(rig, seed):
    rig["ring"].set(picture(rig["ring"], seed))
    show(rig, rig["keys"], picture(rig["keys"], seed))


def assert_right(rig, *names):
    for name in names or NAMES.values():
        assert_as_if_nothing_had_happened(rig[name], virtual_of(rig).chips[name])


@pytest.mark.parametrize(("part", "sequence"), SEQUENCES)
def test_a_refused_byte_is_reported_and_the_next_show_mends_it(rig, part, sequence):
    device, chip = rig[NAMES[part]], virtual_of(rig).chips[NAMES[part]]
    device.driver = backend_of(rig).drivers[device.name]
    settings, show_levels = device.settings, functools.partial(show, rig, device)

    def start_again():
        device.settings = settings
        show_levels(picture(device, 1))
        assert_right(rig)

    before = chip.bytes_taken
    sequence(device, show_levels)
    length = chip.bytes_taken - before
    start_again()
    places = range(length)
    if length > REFUSALS:
        seeded = random.Random(f"{rig.config.link.text} {sequence.__name__}")
        places = [0, length - 1, *seeded.sample(places, 2 if sequence is detect else 4)]
    for place in places:
        chip.refuse_byte(place)
        with pytest.raises(DeviceError, match=f"{device.name} .* acknowledged"):
            sequence(device, show_levels)
        start_again()
    assert not chip.misuses


def test_a_refusal_says_how_far_the_transfer_got(rig):
    virtual_of(rig).chips["keys"].refuse_byte(30)
    with pytest.raises(DeviceError, match="30 of 74 bytes were, at register 01h"):
        show_pictures(rig, 2)


def test_after_a_refused_page_select_nothing_more_reaches_the_bus(rig):
    virtual_of(rig).record()
    virtual_of(rig).chips["keys"].refuse_byte(5)
    rig["keys"].configure(scaling=9)
    with pytest.raises(DeviceError, match="FDh"):
        rig.show()
    rig.wait(0.001)
    sent = [
        (transfer.data, transfer.acks[-1]) for transfer in i2c_transfers(virtual_of(rig).take())
    ]
    assert sent == [(b"\xfe\xc5", True), (b"\xfd\x01", False)]


@pytest.mark.parametrize("part", [RING, KEYS])
def test_a_refusal_among_streaming_frames_is_mended_by_those_that_follow(rig, part):
    device, chip = rig[NAMES[part]], virtual_of(rig).chips[NAMES[part]]
    chip.refuse_byte(100)
    failures = 0
    for seed in range(2, 42):
        device.set(picture(device, seed))
        try:
            rig.show()
        except DeviceError:
            failures += 1
    rig.wait(0)
    assert failures == 1
    assert_right(rig)
    assert not chip.misuses


@pytest.mark.parametrize(("absent", "other"), [("ring", "keys"), ("keys", "ring")])
def test_an_absent_chip_holds_up_no_other_and_is_set_up_when_it_returns(rig, absent, other):
    chip = virtual_of(rig).chips[absent]
    chip.present = False
    for seed in (2, 3):
        with pytest.raises(DeviceError, match=f"{absent} .* 0x{chip.address:02X}.: nothing ack"):
            show_pictures(rig, seed)
        rig.wait(0)
        assert_right(rig, other)
    chip.power_cycle()
    chip.present = True
    rig.show()
    rig.wait(0)
    assert_right(rig)


def test_polling_mends_a_brown_out(rig, monkeypatch):
    for chip in virtual_of(rig).chips.values():
        chip.power_cycle()
    monkeypatch.setattr("ledloom.rig.backends.board.VERIFY_EVERY_S", 0)
    rig.poll()
    assert_right(rig)


@pytest.mark.parametrize("line", ["SDA", "SCL"])
@pytest.mark.parametrize("during", [None, "ring", "keys"])
def test_a_stuck_line_is_named_and_everything_returns_with_it(rig, line, during):
    bus = virtual_of(rig).bus
    if during:
        chip = virtual_of(rig).chips[during]
        midway = chip.bytes_taken + 25
        for name in NAMES.values():
            rig[name].set(picture(rig[name], 2))
        rig.show()
        assert chip.bytes_taken < midway
        deadline_s = rig.now + 0.1
        while chip.bytes_taken < midway:
            assert rig.now < deadline_s
            virtual_of(rig).run(10e-6)
    {"SDA": bus.hold_sda, "SCL": bus.hold_scl}[line]()
    with pytest.raises(DeviceError, match=f"keys .*: {line} stays low; check the pull-up"):
        show_pictures(rig, 2)
    bus.release()
    show_pictures(rig, 3)
    assert_right(rig)


@pytest.mark.parametrize("clocks", [1, 5, 9])
def test_a_chip_that_holds_sda_is_clocked_free_without_an_error(rig, clocks):
    virtual_of(rig).bus.hold_sda(clocks)
    show_pictures(rig, 2)
    assert_right(rig)


@pytest.mark.parametrize("stretch_ns", [2_000, 30_000])
def test_a_stretched_clock_is_waited_for_within_every_rule(rig, stretch_ns):
    virtual_of(rig).bus.stretch_ns = stretch_ns
    virtual_of(rig).record()
    rig["keys"].probe()
    show_pictures(rig, 2)
    assert_right(rig)
    trace = virtual_of(rig).take()
    assert (trace.wires["i2c_scl"].lows_ns() >= stretch_ns).sum() >= 39 + 74
    monitor = ChipModels(rigfile.probes(rig.config), from_power_on=False)
    monitor.feed(trace)
    assert not monitor.violations()
