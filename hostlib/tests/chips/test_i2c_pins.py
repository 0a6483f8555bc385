"""What the I2C parts' pins show on the virtual board: light, timing, and time on the bus."""

import numpy as np
import pytest

from ledloom import rigfile
from ledloom.base.errors import InputError
from ledloom.pins.chain_light import latched_planes
from ledloom.pins.monitor import ChipModels
from ledloom.rig.rig import Rig
from support import ALL_PARTS, ROOT
from support.i2c import FULL_LIGHT, KEYS, LINKS, all_parts_rig, picture, probe_of
from support.pins import i2c_transfers
from support.rigs import virtual_of

pytestmark = pytest.mark.slow

MATRIX_ALONE = """
[devices.keys]
chip = "IS31FL3746A"
address = 0x60
resistor = "10k"
pins = { sdb = "auto" }
"""


def matrix_rig(more="", **options):
    return Rig(rigfile.loads(MATRIX_ALONE + more), **options)


def stream(rig, name, frames):
    """The transfers of some full frames, shown as fast as they are taken."""
    rig.show()
    rig.wait(0)
    virtual_of(rig).record()
    for seed in range(frames):
        rig[name].set(picture(rig[name], seed))
        rig.show()
    rig.wait(0)
    return i2c_transfers(virtual_of(rig).take())


@pytest.mark.parametrize(
    ("open_rig", "name", "longest_ns"),
    [
        (all_parts_rig, "ring", 930_000),
        (lambda: all_parts_rig("virtual:spi"), "ring", 930_000),
        (matrix_rig, "keys", 700_000),
    ],
    ids=["ring", "ring over SPI", "keys at 1 MHz"],
)
def test_each_frame_is_one_quick_transfer_and_the_bus_stays_busy(open_rig, name, longest_ns):
    with open_rig() as rig:
        transfers = stream(rig, name, frames=80)
    assert len(transfers) == 80
    widths_ns = [transfer.end_ns - transfer.start_ns for transfer in transfers]
    assert max(widths_ns) <= longest_ns
    assert sum(widths_ns) >= 0.9 * (transfers[-1].end_ns - transfers[0].start_ns)


def test_a_stream_of_single_changes_keeps_the_replies_short():
    with matrix_rig() as rig:
        rig.show()
        rig.wait(0)
        start_s = rig.now
        for number in range(600):
            rig["keys"].set([number % 255 + 1])
            rig.show()
        rig.wait(0)
        assert 600 / (rig.now - start_s) >= 22_000


@pytest.mark.parametrize("link", LINKS)
def test_the_pins_give_the_light_that_was_set_and_break_no_rule(link):
    with all_parts_rig(link, record=True) as rig:
        rig["ring"].configure(divider=2)
        for seed in (1, 2):
            for name in ("ring", "keys"):
                rig[name].set(picture(rig[name], seed))
            rig.show()
        rig.wait(0)
        monitor = ChipModels(rigfile.probes(rig.config))
        monitor.feed(virtual_of(rig).take())
        assert not monitor.violations()
        assert monitor.light("ring") == pytest.approx(rig["ring"].levels / 255 / 2)
        assert monitor.light("keys") == pytest.approx(rig["keys"].levels / 255 * FULL_LIGHT[KEYS])


def test_every_function_of_the_matrix_keeps_the_rules_at_1_mhz():
    with matrix_rig(record=True) as rig:
        keys, chip = rig["keys"], virtual_of(rig).chips["keys"]
        keys.probe()
        assert not chip.sdb
        keys.set(picture(keys, 1))
        rig.show()
        chip.open_leds, chip.shorted_leds = {3, 70}, {18}
        lit = chip.light()

        faulty = keys.find_faulty_leds()
        assert (faulty.open, faulty.shorted) == ((3, 70), (18,))
        assert lit.any() and (chip.light() == lit).all()

        keys.configure(shutdown="hardware")
        rig.show()
        rig.wait(0)
        assert not chip.sdb
        keys.configure(shutdown=False)
        keys.reset()
        rig.show()
        rig.wait(0)
        assert (chip.light() == lit).all()

        monitor = ChipModels(rigfile.probes(rig.config))
        monitor.feed(virtual_of(rig).take())
        assert not monitor.violations() + chip.misuses


def test_a_current_limit_follows_the_settings():
    with matrix_rig('max_current = "100 mA"') as rig:
        rig["keys"].set([255] * 72)
        for global_current in (64, 255):
            rig["keys"].configure(global_current=global_current)
            rig.show()
            rig.wait(0)
            drawn_ma = virtual_of(rig).chips["keys"].light().sum() * 34.03 / 4.14 * 255 / 256
            assert 97 < drawn_ma <= 100


def test_a_running_chain_is_not_disturbed_by_the_other_engines():
    def chain_pins(busy):
        with all_parts_rig() as rig:
            rig["wall"].set(np.random.default_rng(0).integers(0, 4096, rig["wall"].channels))
            rig.show()
            rig.wait(0)
            virtual_of(rig).record()
            end = rig.now + 0.02
            for seed in range(5 * busy):
                rig["ring"].set(picture(rig["ring"], seed))
                rig["keys"].set(picture(rig["keys"], seed))
                rig["backlight"].set([seed + 1])
                rig.show()
            rig.wait(max(end - rig.now, 0))
            trace = virtual_of(rig).take()
            assert len(i2c_transfers(trace)) == 10 * busy
            trace = trace.between(trace.start_ns, end * 1e9)
            assert len(latched_planes(trace, probe_of(rig, "wall"))[0]) > 100
            return {n: w.edges_ns.tolist() for n, w in trace.wires.items() if "wall" in n}

    assert chain_pins(busy=True) == chain_pins(busy=False)


def test_a_repeated_address_is_refused_with_the_valid_ones_and_their_straps():
    twin = '[devices.twin]\nchip = "IS31FL3236A"\naddress = 0x78\n'
    with pytest.raises(InputError, match=r"address of 'ring'.* 0x3D \(AD to SCL\)"):
        rigfile.loads(ALL_PARTS.read_text() + twin)


def test_the_example_for_linux_needs_no_fpga():
    assert rigfile.load(ROOT / "examples/linux-i2c.toml").hardware is None
