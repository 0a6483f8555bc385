"""`max_current` holds after every byte. All is read from the pins."""

import contextlib
import logging
import random

import numpy as np
import pytest

from ledloom import rigfile
from ledloom.base.errors import DeviceError
from ledloom.board.virtual import VirtualBoard, virtual_port
from ledloom.pins.chain_light import latched_planes
from ledloom.rig.rig import Rig
from support import ALL_PARTS
from support.i2c import KEYS, RING, Bench, picture, probe_of
from support.i2c_pair import NAMES, both_parts, show, watch
from support.pins import i2c_transfers, pcc_changes
from support.rigs import backend_of, virtual_of

pytestmark = pytest.mark.slow

SEEDS = 1  # for each kind of limit; raise it for a longer search


def all_parts(limit):
    return rigfile.loads(f'max_current = "{limit}"\n{ALL_PARTS.read_text()}')


def drawn_ma(chip):
    """By the datasheets' formulas, from the model's registers."""
    light = chip.light().sum() * 255 / 256
    if chip.CHANNELS == 36:
        return light * 58.5 * 1.3 / 3.3
    duty = 1 if chip.rows == 1 else 33 / (33 + 0.83 + 0.3) / chip.rows
    return light * 343 / 10 * (255 / 256) ** 2 * duty


def watch_currents(board):
    return watch(board, lambda: [drawn_ma(board.chips[name]) for name in NAMES])


def test_lowering_the_global_current_does_not_pass_the_limit():
    with Rig(both_parts(keys='global_current = 255\nmax_current = "50 mA"')) as rig:
        seen = watch_currents(virtual_of(rig))
        show(rig, keys=255)
        rig["keys"].configure(global_current=16)
        show(rig)
        assert np.max(seen) <= 50
        assert virtual_of(rig).chips["keys"].light() == pytest.approx([16 / 255] * 72)


def random_levels(rng, count):
    lit = rng.choice([0.1, 0.5, 1])
    return [rng.choice([255, rng.randrange(256)]) * (rng.random() < lit) for _ in range(count)]


def random_settings(rng, name):
    choices = {"shutdown": [False, False, False, "software", "hardware"]}
    if name == "ring":
        choices["divider"] = [1, 4, [1, 4], [4, 1]]
        choices["enable"] = [True, [True, False], [False, True]]
        choices["global_enable"] = [True, True, False]
    else:
        choices["global_current"] = [4, 16, 255]
        choices["scaling"] = [255, 8, [255, 0], [0, 255]]
        choices["scan_rows"] = [1, 2, 4]
    return {key: rng.choice(choices[key]) for key in rng.sample(sorted(choices), rng.randint(1, 3))}


@pytest.mark.parametrize("seed", range(SEEDS))
@pytest.mark.parametrize(
    ("limits", "most_ma"),
    [
        ({"ring": "max_current = 70", "keys": "max_current = 30"}, (70, 30, 100)),
        ({"rig": "max_current = 60"}, (60, 60, 60)),
        ({"rig": "max_current = 60", "keys": "max_current = 25"}, (60, 25, 60)),
    ],
    ids=["each device", "the rig", "both"],
)
def test_no_sequence_passes_a_limit_after_any_byte(limits, most_ma, seed, monkeypatch):
    rng = random.Random(f"{most_ma} {seed}")
    config = both_parts(**limits)
    board = VirtualBoard(config)
    seen = watch_currents(board)
    # The model needs two scans at 29 kHz, and the driver would wait for two at 453 Hz.
    monkeypatch.setattr("ledloom.chips.is31fl3746a.DETECTION_S", 0.0003)

    def frames():
        for _ in range(rng.randint(1, 3)):
            for name in rng.sample(NAMES, rng.randint(1, 2)):
                rig[name].set(random_levels(rng, rig[name].channels))
            rig.show()

    def settings():
        name = rng.choice(NAMES)
        rig[name].configure(**random_settings(rng, name))
        frames()

    def new_host():
        nonlocal rig
        with contextlib.suppress(DeviceError):
            rig.close()
        rig = Rig(config, port=virtual_port(board))
        rng.choice([frames, settings])()

    def fpga_reset():
        rig.wait(0)
        board.reset()
        rig.wait(0)

    rare = [
        new_host,
        fpga_reset,
        lambda: rig["keys"].find_faulty_leds(),
        lambda: rig[rng.choice(NAMES)].reset(),
        lambda: backend_of(rig).drivers[rng.choice(NAMES)].verify(),
    ]
    rig = Rig(config, port=virtual_port(board))
    failures = 0
    for action in rng.sample([frames] * 8 + [settings] * 12 + rare, 25):
        if rng.random() < 0.3:
            board.chips[rng.choice(NAMES)].refuse_byte(rng.randrange(rng.choice([40, 150])))
        try:
            action()
        except DeviceError:
            failures += 1

    for name in NAMES:
        board.chips[name].refuse_byte(1_000_000)
        rig[name].settings = config.devices[name].settings
    with contextlib.suppress(DeviceError):
        rig.wait(0)
    show(rig, ring=255, keys=255)
    rig.close()
    currents = np.column_stack([seen, np.sum(seen, axis=1)])
    assert (currents.max(axis=0) <= np.add(most_ma, 1e-6)).all(), currents.max(axis=0)
    assert currents[-1, 2] > 0.9 * most_ma[2]
    assert failures


@pytest.mark.parametrize(("dims", "brightens"), [NAMES, NAMES[::-1]])
@pytest.mark.parametrize("new_host", [False, True])
def test_a_chip_that_refuses_to_dim_keeps_its_share_of_the_rigs_limit(dims, brightens, new_host):
    config = both_parts(rig="max_current = 60")
    board = VirtualBoard(config)
    rig = Rig(config, port=virtual_port(board))
    show(rig, **{dims: 255})
    if new_host:
        rig.close()
        rig = Rig(config, port=virtual_port(board))
    seen = watch_currents(board)
    board.chips[dims].refuse_byte(0)
    with rig:
        with pytest.raises(DeviceError, match=dims):
            show(rig, **{dims: 0, brightens: 255})
        show(rig)
    assert np.sum(seen, axis=1).max() <= 60
    assert drawn_ma(board.chips[brightens]) > 55


@pytest.mark.parametrize(("lit", "other"), [NAMES, NAMES[::-1]])
def test_a_new_host_whose_first_writes_to_both_chips_fail_keeps_the_rigs_limit(lit, other):
    config = both_parts(rig="max_current = 60")
    board = VirtualBoard(config)
    with Rig(config, port=virtual_port(board)) as rig:
        show(rig, **{lit: 255})
    seen = watch_currents(board)
    for chip in board.chips.values():
        chip.refuse_byte(1)
    with Rig(config, port=virtual_port(board)) as rig:
        with pytest.raises(DeviceError):
            show(rig, **{other: 255})
        show(rig)
    assert np.sum(seen, axis=1).max() <= 60
    assert drawn_ma(board.chips[other]) > 55


def test_a_chip_that_was_never_there_leaves_the_others_their_share():
    with Rig(both_parts(rig="max_current = 60")) as rig:
        virtual_of(rig).chips["keys"].present = False
        with pytest.raises(DeviceError, match="keys"):
            show(rig, ring=255)
        assert 55 < drawn_ma(virtual_of(rig).chips["ring"]) <= 60


@pytest.mark.parametrize("new_host", [False, True])
def test_a_chain_and_a_backlight_dim_before_another_device_brightens(new_host):
    config = all_parts("200 mA")
    board = VirtualBoard(config)
    rig = Rig(config, port=virtual_port(board))
    show(rig, bar=1000, backlight=13)
    if new_host:
        rig.close()
        rig = Rig(config, port=virtual_port(board))
    with rig:
        board.record()
        rig.wait(0.003)
        show(rig, bar=0, backlight=0, wall=4095)
        rig.wait(0.003)
        trace = board.take()

    def lit_ns(name):
        times_ns, planes = latched_planes(trace, probe_of(rig, name))
        return times_ns[planes.any(axis=1)]

    assert lit_ns("bar").max() < lit_ns("wall").min()
    assert pcc_changes(trace, probe_of(rig, "backlight"))[0].effective_ns < lit_ns("wall").min()


def test_frames_that_stay_clear_of_the_limit_keep_the_bus_busy():
    with Rig(both_parts(rig='max_current = "2 A"')) as rig:
        show(rig)
        virtual_of(rig).record()
        for seed in range(10):
            rig["keys"].set(picture(rig["keys"], seed))
            rig.show()
        rig.wait(0)
        transfers = i2c_transfers(virtual_of(rig).take())
    assert len(transfers) == 10
    busy_ns = sum(transfer.end_ns - transfer.start_ns for transfer in transfers)
    assert busy_ns >= 0.98 * (transfers[-1].end_ns - transfers[0].start_ns)


def test_a_new_host_does_not_blink_a_picture_that_is_at_its_limit():
    config = both_parts(ring="max_current = 50", keys="max_current = 50")
    board = VirtualBoard(config)
    with Rig(config, port=virtual_port(board)) as rig:
        show(rig, ring=255, keys=255)
    seen = watch_currents(board)
    with Rig(config, port=virtual_port(board)) as rig:
        show(rig, ring=255, keys=255)
    assert np.min(seen) > 45


@pytest.mark.parametrize("where", ["rig", "keys"])
def test_finding_faulty_leds_keeps_the_limit(where):
    with Rig(both_parts(**{where: "max_current = 10"})) as rig:
        chip = virtual_of(rig).chips["keys"]
        show(rig, keys=255, ring=2 * (where == "rig"))
        chip.open_leds, before = {7}, bytes(chip.registers[0])
        seen = watch_currents(virtual_of(rig))
        assert rig["keys"].find_faulty_leds().open == (7,)
        assert np.sum(seen, axis=1).max() <= 10
        assert chip.registers[0] == before and chip.light().any()


def test_finding_faulty_leds_with_no_current_left_warns(caplog):
    with Rig(both_parts(keys="max_current = 0.1")) as rig:
        rig["keys"].find_faulty_leds()
    assert "keys: `max_current` leaves no current for the LED test" in caplog.text


@pytest.mark.parametrize(
    ("part", "resistor", "currents_ma"),
    [
        (KEYS, "10k", np.arange(0.05, 34.5, 0.31)),
        (RING, "3.3k", [5.7, 5.8, 7.6, 11.3, 11.4, 22.7, 22.9, 23.4]),
    ],
)
def test_a_current_is_never_rounded_up(part, resistor, currents_ma):
    bench = Bench(part, f'resistor = "{resistor}"')
    full_ma = {KEYS: 343 / 10 * (255 / 256) ** 2, RING: 58.5 * 1.3 / 3.3}[part]
    for wanted_ma in currents_ma:
        bench.device.configure(current=wanted_ma)
        bench.show([255])
        given_ma = bench.chip.light()[0] * full_ma
        assert given_ma == pytest.approx(bench.device.current_ma[0])
        assert given_ma <= wanted_ma
        assert part == RING or given_ma > wanted_ma - 0.5


@pytest.mark.parametrize(("part", "current"), [(KEYS, 0.3), (RING, 5.7)])
def test_a_current_just_below_the_least_loads_and_warns_of_the_dark(part, current, caplog):
    Bench(part, f'resistor = "3.3k"\ncurrent = {current}')
    assert f"a `current` of {current} mA leaves the LEDs dark" in caplog.text


@pytest.mark.parametrize(
    ("text", "name", "level"),
    [
        (
            ALL_PARTS.read_text().replace(
                "chips = 2\n", "chips = 2\ndepth = 1\nmax_current = 450\n"
            ),
            "bar",
            1,
        ),
        (ALL_PARTS.read_text().replace('3212"\n', '3212"\nmax_current = 2\n'), "backlight", 16),
        ("max_current = 2\n" + ALL_PARTS.read_text(), "ring", 255),
    ],
    ids=["depth 1", "below the first step", "the rig's limit"],
)
def test_a_limit_that_makes_a_device_dark_warns_once(text, name, level, caplog):
    with Rig(rigfile.loads(text)) as rig:
        show(rig)
        assert not caplog.records
        for _ in range(2):
            show(rig, **{name: level})
    (record,) = caplog.records
    assert record.levelno == logging.WARNING
    assert record.getMessage().startswith(f"{name}: `max_current` dims every lit channel")
