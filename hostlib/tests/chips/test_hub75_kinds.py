"""Panels' column chips, row chips and orders of pixels, at the pins."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pytest

from ledloom import InputError, LinkError, Rig
from ledloom.board.virtual import VirtualBoard, virtual_port
from ledloom.chips.hub75 import COLUMN_CHIPS
from ledloom.commands.doctor.examine import examine
from ledloom.commands.plan.figures import plan
from ledloom.pins.chain_light import steady_light
from ledloom.pins.chain_timing import RowDecoder
from ledloom.pins.trace import Trace
from ledloom.rigfile import load, loads, probes
from ledloom.rigfile.identity import differences
from support import PANEL, write_rig
from support.chain import error_over_allowed, example_config, held, is_light_of, steady
from support.panel import Eye, panel
from support.pins import longest_dark_ns
from support.rigs import virtual_of

pytestmark = pytest.mark.slow

SMALL = "width = 32\nheight = 16\n"
# One bitstream serves all of these, which spares a build for each.
ANY = 'flexible = true\nclock = "19.875 MHz"\n'
SPI = 'link = "virtual:spi"'


def shown(keys, picture):
    """The pins from power-on until `picture` shows, and those of 3 ms more."""
    with Rig(loads(panel(keys + "\ndepth = 3", SPI)), record=True) as rig:
        rig["wall"].draw(picture)
        rig.show()
        rig.wait(0.002)
        start = virtual_of(rig).take()
        rig.wait(0.003)
        return start, virtual_of(rig).take()


def noise(width, height):
    return np.random.default_rng(0).integers(2, size=(height, width, 3)).astype(bool)


def looks(keys, traces):
    eye = Eye(keys)
    return [eye.see(trace) for trace in traces][-1] > 0, eye.broken_rules()


def pulses(trace, bits=16):
    """Each LAT pulse's end and clocks, and the last bits of R1, G1 and B1 before it as numbers."""
    wires = trace.wires
    clocks, latch = wires["wall_clk"].rises_ns, wires["wall_latch"]
    for start_ns, end_ns in zip(latch.rises_ns, latch.falls_ns[latch.starts_high :], strict=False):
        first, last = clocks.searchsorted([start_ns, end_ns])
        lanes = (wires[f"wall_sin{n}"].high_before(clocks[last - bits : last]) for n in range(3))
        yield end_ns, last - first, [int("0" + "".join(map(str, 1 * each)), 2) for each in lanes]


@pytest.mark.parametrize(
    "keys",
    ['driver = "DP3246"\nrow_select = "sm5266"', 'driver = "FM6126A"\nrow_select = "shift"'],
)
def test_the_slowest_kinds_keep_a_plain_panels_levels_and_90_percent_of_its_speed(keys):
    config = example_config(PANEL, link="virtual:spi", keys=keys)
    levels = np.random.default_rng(0).permutation(12288) % 4096
    light = steady(config, levels)
    assert 1e9 / light.period_ns >= 0.9 * load(PANEL).schedules["wall"].refresh_hz
    assert error_over_allowed(light.lit_ns, levels, 4095, lsb=0.5) <= 1
    assert longest_dark_ns(light)[levels >= 512].max() < 2e6


@pytest.mark.parametrize(
    ("keys", "cycle"),
    [
        ('driver = "FM6124"', []),
        ('driver = "icn2038s"', [(11, 0x7FFF), (12, 0x0040), (3, 0)]),
        ('driver = "FM6127"', [(11, 0xFFCE), (12, 0xE062), (10, 0x5F00), (3, 0)]),
        ('driver = "DP3246"', [(3, 0), (11, 0x00FF), (12, 0xFF00), (3, 0)]),
        ("data_clocks = 1\nsetup = [{ word = 0x8001, clocks = 15 }]", [(15, 0x8001), (1, 0)]),
    ],
)
def test_every_chip_gets_its_words_in_each_refresh_cycle_and_they_never_light(keys, cycle):
    start, trace = shown(SMALL + ANY + keys, np.zeros((16, 32)))
    picture, broken = looks(SMALL + keys, [start, trace])
    assert (picture.any(), broken) == (False, set())
    sent = [(clocks, *words) for _, clocks, words in pulses(start, 32)][1:]
    wanted = [(clocks, *[word * 0x10001] * 3) for clocks, word in cycle]
    assert sent[: len(cycle)] == wanted
    assert {*sent} == {*wanted} | {(cycle[-1][0] if cycle else 0, 0, 0, 0)}
    if cycle:
        ends_ns = [ns for ns, clocks, _ in pulses(trace) if clocks == max(cycle)[0]]
        round_ns = loads(panel(f"{SMALL}{ANY}{keys}\ndepth = 3")).schedules["wall"].round_ns
        assert len(ends_ns) > 2
        assert np.diff(ends_ns) == pytest.approx(round_ns)


def test_each_colour_can_have_its_own_word():
    keys = SMALL + 'driver = "MBI5124"\nsetup = [{ word = [0x7D6B, 0xF16B, 0xED6B], clocks = 4 }]'
    traces = shown(keys + "\nflexible = true", noise(32, 16))
    sent = {(clocks, *words) for _, clocks, words in pulses(traces[0]) if clocks}
    assert sent == {(4, 0x7D6B, 0xF16B, 0xED6B)}
    picture, broken = looks(keys, traces)
    assert ((picture == noise(32, 16)).all(), broken) == (True, set())
    assert "measure the supply's current" in str(plan(loads(panel(keys)))["cautions"])
    limited = loads(panel(keys + "\nflexible = true\ncurrent = 15\nmax_current = 900", SPI))
    assert "measure `current` with these set-up words" in str(list(examine(limited)))


def test_flexible_gateware_costs_no_bits():
    fixed, flexible = (
        loads(panel(f"width = 448\nheight = 32\n{keys}")) for keys in ("", "flexible = true")
    )
    assert flexible.schedules["wall"].steps == fixed.schedules["wall"].steps


@pytest.mark.parametrize("driver", COLUMN_CHIPS)
def test_no_pulse_is_narrower_than_its_chip_allows(driver):
    keys = f'{SMALL}driver = "{driver}"\nenable_width = 10\nshortest_flash = 10'
    config = loads(panel(keys))
    limit_ns = next(
        f for f in Eye(keys).monitor.findings() if f.rule.key == "enable_low"
    ).rule.limit
    assert 30 <= limit_ns <= config.gateware.chains[0].enable_cycles * config.board.clock.cycle_ns


@pytest.mark.parametrize("keys", ['driver = "DP3246"', 'driver = "FM6126A"\ndata_clocks = 0'])
def test_the_models_see_the_same_however_a_trace_is_cut_up(keys):
    keys = f'{SMALL}row_select = "sm5266"\n{keys}\n'
    start, trace = shown(keys + ANY, noise(32, 16))
    latch = start.wires["wall_latch"]
    cuts_ns = [0, *(latch.rises_ns[:40] + latch.falls_ns[:40]) / 2, start.end_ns]
    pieces = [start.between(*bounds) for bounds in itertools.pairwise(cuts_ns)]
    picture, broken = looks(keys, [*pieces, trace])
    assert ((picture == noise(32, 16)).all(), broken) == (True, set())


def test_a_panel_that_is_powered_last_lights_by_itself():
    keys = SMALL + 'driver = "FM6126A"\nrow_select = "shift"\n'
    _, trace = shown(keys + ANY, noise(32, 16))
    halves = (
        trace.between(trace.start_ns, middle_ns := trace.end_ns - 1.5e6),
        trace.between(middle_ns, trace.end_ns),
    )
    picture, broken = looks(keys, halves)
    assert "set_up" in broken
    assert (picture == noise(32, 16)).all()


@pytest.mark.parametrize(
    ("sent", "real", "is_dark", "rule"),
    [
        ("", 'driver = "FM6126A"', True, "set_up"),
        ('driver = "FM6126A"', 'driver = "FM6127"', True, "set_up"),
        ('driver = "FM6127"', 'driver = "DP3246"', True, "set_up"),
        ('driver = "FM6126A"\ndata_clocks = 5', 'driver = "FM6126A"', True, "command"),
        ('driver = "FM6126A"', 'driver = "MBI5124"', True, "command"),
        ("", 'row_select = "shift"', False, "rows_lit"),
        ('row_select = "shift"', 'row_select = "sm5266"', False, "rows_lit"),
        ('row_select = "sm5266"', "", False, None),
        ("", 'row_select = "ab"', False, "rows_lit"),
        (
            "rows = 4\nlayout.block = 8",
            'rows = 4\nlayout.block = 8\nrow_select = "direct"',
            False,
            "rows_lit",
        ),
        ("rows = 4\nlayout.block = 8", "rows = 4\nlayout.block = 16", False, None),
    ],
)
def test_a_wrong_setting_looks_wrong(sent, real, is_dark, rule):
    picture, broken = looks(SMALL + real, shown(SMALL + ANY + sent, noise(32, 16)))
    assert picture.any() != is_dark
    assert (picture != noise(32, 16)).any()
    assert rule in broken if rule else not broken


@pytest.mark.parametrize("select", ["binary", "shift", "sm5266", "ab"])
def test_any_number_of_rows_and_any_width_show_the_picture(select):
    for width, rows in ((1, 2), (17, 3), (104, 26), (40, 9), (16, 32)):
        keys = (
            f'width = {width}\nheight = {2 * rows}\nrow_select = "{select}"\ndriver = "FM6126A"\n'
        )
        picture, broken = looks(keys, shown(keys + ANY, noise(width, 2 * rows)))
        assert ((picture == noise(width, 2 * rows)).all(), broken) == (True, set()), keys


@pytest.mark.parametrize(
    "keys",
    [
        'depth = 16\nmin_refresh = 5\ndriver = "FM6127"\nheight = 4',
        'depth = 1\ndriver = "DP3246"\nrow_select = "shift"\nheight = 16',
        'depth = 8\nrefresh = 240\ndriver = "FM6126A"\nrow_select = "sm5266"\nheight = 32',
        'depth = 6\nclock = "3 MHz"\ndriver = "FM6126A"\nheight = 8',
        'depth = 8\ndriver = "FM6126A"\nheight = 2\nflexible = false',
    ],
)
def test_any_depth_clock_and_rate_give_the_light_that_was_compiled(keys):
    config = loads(panel(f"width = 48\n{keys}\n" + "flexible = true" * ("flex" not in keys), SPI))
    chain = config.devices["wall"].settings
    levels = np.random.default_rng(0).integers(chain.max_level + 1, size=chain.channels)
    light = steady(config, levels)
    rounds = round(light.period_ns / chain.schedule.round_ns)
    assert is_light_of(config, levels, light.lit_ns / rounds)
    if chain.exact_refresh_hz:
        assert 1e9 / light.period_ns == pytest.approx(240, rel=1e-4)


def test_a_stop_at_any_moment_makes_no_other_command_and_no_stray_row():
    keys = SMALL + 'driver = "FM6127"\nrow_select = "shift"\n'
    configs = [loads(panel(f"{keys}{ANY}depth = {depth}", SPI)) for depth in (1, 2)]
    board, eye = VirtualBoard(configs[0], record=True), Eye(keys)
    for cycles, config in zip(range(0, 600, 5), itertools.cycle(configs)):
        with Rig(config, port=virtual_port(board)) as rig:
            rig["wall"].draw(np.ones((16, 32)))
            rig.show()
        board.run(cycles / config.board.clock.hz)
    assert eye.see(board.take()).all()
    assert eye.broken_rules() == set()


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ('driver = "FM6126A"', "cannot hold LATCH"),
        ('row_select = "shift"', "another `row_select`"),
        ("flexible = true", "its rows are fixed"),
        ('invert = "data"', "another `invert`"),
    ],
)
def test_a_board_with_a_plain_panels_gateware_asks_for_flash(keys, reason):
    port = virtual_port(VirtualBoard(loads(panel(SMALL))))
    with pytest.raises(LinkError, match=f"{reason}.*ledloom flash"):
        Rig(loads(panel(SMALL + keys)), port=port)


# rpi-rgb-led-matrix's number, a size with its rows, and block, bands, reversed and rotate.
ORDERS = {
    1: (32, 16, 4, 32, [1, 0], [], 0),
    2: (32, 32, 8, 16, [1, 0], [], 0),
    3: (32, 16, 4, 8, [0, 1], [0], 0),
    4: (32, 16, 4, 8, [0, 1], [], 0),
    6: (32, 32, 8, 16, [0, 1], [], 0),
    8: (32, 16, 4, 8, [1, 0], [], 0),
    9: (32, 16, 2, 8, [0, 1, 2, 3], [0, 2], 180),
    10: (40, 20, 5, 4, [1, 0], [], 0),
    11: (32, 16, 4, 8, [1, 0], [0], 0),
    12: (16, 16, 4, 8, [1, 0], [0, 1], 0),
    13: (16, 16, 4, 8, [0, 1], [0], 0),
    14: (16, 16, 4, 8, [0, 1], [1], 0),
    16: (40, 20, 5, 8, [0, 1], [0], 180),
    17: (32, 16, 4, 32, [0, 1], [], 0),
    18: (32, 16, 2, 8, [3, 2, 1, 0], [0, 2], 0),
    20: (64, 64, 16, 1, [1, 0], [], 0),
    21: (64, 32, 8, 16, [1, 0], [], 0),
    22: (80, 40, 10, 8, [0, 1], [0], 0),
}


@pytest.mark.parametrize(("number", "chained"), [*((n, 1) for n in ORDERS), (2, 2), (9, 3)])
def test_an_outdoor_panel_has_every_pixel_in_its_place(number, chained):
    width, height, rows, block, bands, turned, angle = ORDERS[number]
    width *= chained
    layout = f"block = {block}, bands = {bands}, reversed = {turned}, rotate = {angle}"
    keys = f"width = {width}\nheight = {height}\nrows = {rows}\nlayout = {{ {layout} }}\n"
    config = loads(panel(keys + ANY + "depth = 6\ncurve = 'linear'", SPI))
    # Each pixel's three levels spell its own number.
    y, x = np.indices((height, width))
    picture = np.dstack([(y * width + x) >> shift & 31 | 32 for shift in (0, 5, 10)])
    with Rig(config) as rig:
        rig["wall"].draw(picture / 63)
        levels = rig["wall"].levels
    lit_ns = steady_light(held(config, levels), probes(config)[0]).lit_ns
    seen = np.rint(63 * lit_ns / config.schedules["wall"].light_ns[-1]).reshape(rows, 2, 3, -1)

    y, x = (height - 1 - y, width - 1 - x) if angle else (y, x)
    half, line = np.divmod(y, height // 2)
    band, row = np.divmod(line, rows)
    within = np.where(np.isin(band, turned), block - 1 - x % block, x % block)
    shifted = x // block * len(bands) * block + np.argsort(bands)[band] * block + within
    assert (seen[row, half, :, -1 - shifted] == picture).all()


def test_a_one_colour_panel_has_inverted_lines_and_one_lane_through_all_its_lines():
    text = """[devices.wall]
    chip = "generic"
    outputs = 8
    chips = 16
    rows = 4
    depth = 4
    invert = ["data", "enable"]
    pins.serial_out = "auto"
    layout = { width = 32, height = 16, block = 8, bands = [3, 2, 1, 0] }"""
    config, picture = loads(text), np.zeros((16, 32))
    picture[13, 9] = 1
    levels = 15 * (np.arange(512) == 128 + 127 - 33)
    with Rig(config) as rig:
        rig["wall"].draw(picture)
        assert (rig["wall"].levels == levels).all()
    trace = held(config, levels)
    assert is_light_of(config, levels, steady_light(trace, probes(config)[0]).lit_ns)
    for wire in ("wall_enable_n", "wall_sin0"):
        low_ns = trace.wires[wire].low_between(np.array([trace.start_ns, trace.end_ns]))
        assert low_ns < 0.5 * (trace.end_ns - trace.start_ns)
    assert "the lane has 16 chips" in str(list(examine(config)))


@pytest.mark.parametrize(
    ("device", "gaps", "pixels"),
    [
        ('chip = "SN3726"\nlayout.width = 3', [1, -1, 0, 1, 1, 1], [0, None, 3, 4, 5, None]),
        (
            'chip = "SN3726"\nlayout.width = 3\nlayout.serpentine = true',
            [1, -1, 1, 0, 1, 1],
            [0, 2, 5, 4, None, None],
        ),
        ('chip = "HUB75"\nwidth = 3\nheight = 2', [1, 0, 1, 1, 1, 1], [2, None, 0, 2, None, 0]),
        ('chip = "HUB75"\nwidth = 3\nheight = 2', [-1, 1, 1, 1, 1, 1], [3, 2, 1, 3, 2, 1]),
    ],
)
def test_a_gap_file_leaves_out_missing_leds_and_darkens_unused_ones(tmp_path, device, gaps, pixels):
    (tmp_path / "2d-gaps.json").write_text(json.dumps(gaps))
    rig = write_rig(tmp_path, f'[devices.wall]\n{device}\nlayout.map = "2d-gaps.json"')
    layout = load(rig).devices["wall"].layout
    assert (layout.width, layout.height) == (3, 2)
    assert [
        3 * layout.y[n] + layout.x[n] if layout.has_pixel(n) else None for n in range(6)
    ] == pixels

    for wrong, message in (([*gaps, 1], "7 entries"), ([1, 2], "entry 1 .* -1, 0 or 1, not 2")):
        (tmp_path / "2d-gaps.json").write_text(json.dumps(wrong))
        with pytest.raises(InputError, match=message):
            load(rig)


def test_an_ab_panel_needs_two_lines_and_shows_the_picture_from_power_on():
    keys = SMALL + 'row_select = "ab"\n'
    assert len(loads(panel(keys)).gateware.chains[0].scan.pins) == 2
    picture, broken = looks(keys, shown(keys, noise(32, 16)))
    assert ((picture == noise(32, 16)).all(), broken) == (True, set())


@pytest.mark.parametrize("row", [0, 1, 7])
def test_the_model_of_ab_rows_lights_the_row_that_rpi_rgb_led_matrix_means(row):
    # That program shifts a bit for each row, the last row's first, and clocks once more.
    bits = [each != row for each in reversed(range(8))]
    words = [bit << 1 | clock for bit in [*bits, bits[-1]] for clock in (0, 1)]
    times_ns = 100.0 * np.arange(len(words))
    trace = Trace.from_words(["wall_row0", "wall_row1"], times_ns, np.array(words, np.uint64), 2000)
    (probe,) = probes(loads(panel(SMALL + 'row_select = "ab"')))
    assert np.flatnonzero(RowDecoder(probe, True).feed(trace).rows[-1]).tolist() == [row]


def test_flexible_gateware_from_before_ab_rows_asks_for_flash():
    config = loads(panel(SMALL + ANY + 'row_select = "ab"'))
    (chain,) = config.gateware.chains
    older = replace(chain, scan=replace(chain.scan, knows_ab=False))
    assert differences(config.gateware, config) == []
    (reason,) = differences(replace(config.gateware, chains=(older,)), config)
    assert 'older than `row_select = "ab"`' in reason
