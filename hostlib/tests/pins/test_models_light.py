"""Light from the pins, against figures worked out from the datasheets."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from ledloom.pins.chain_light import latched_planes, steady_light
from ledloom.pins.monitor import ChipModels
from support.pins import i2c_transfers, longest_dark_ns, pcc_changes, rounds, shortest_flash_ns
from support.waveforms import (
    BACKLIGHT,
    CHANNELS,
    GOOD,
    KEYS,
    RING,
    STRIPES,
    US,
    ChainPen,
    chain,
    i2c,
    pcc,
)

ROUND_NS = 100 * US
DARK = np.zeros(CHANNELS, bool)
# Bit 0 is a flash from ENABLE to LATCH, and bits 1 and 2 run from LATCH to LATCH.
LIT_NS = np.array([0, 880, 29_920, 30_880, 49_920, 50_800, 79_920, 80_880])


def frame(seed):
    return np.random.default_rng(seed).permutation(CHANNELS) % 8


def play(frames, *, torn_round=None):
    """One round of three bits for each frame, on an IS31FL3726."""
    pen = ChainPen("IS31FL3726")
    for place, levels in enumerate(frames):
        start_ns = 10 * US + place * ROUND_NS
        late = frames[place + 1] if place == torn_round else levels
        for at_us, plane in (0, DARK), (10, levels & 1), (20, levels & 2), (50, late & 4):
            pen.shift(plane != 0)
            pen.latch(at=start_ns + at_us * US)
        pen.set_at(start_ns + 1 * US, enable_n=1)
        pen.set_at(start_ns + 19 * US, enable_n=0)
    return pen.done()


def test_the_first_bit_shifted_ends_at_the_last_output_of_the_farthest_chip():
    waveform = GOOD["SN3726"]
    times_ns, planes = latched_planes(waveform.trace(), waveform.probes[0])
    assert list(times_ns) == list(waveform.trace().wires["wall_latch"].rises_ns)
    assert planes.tolist() == [STRIPES, [not bit for bit in STRIPES]]


def test_a_plane_that_began_before_the_trace_is_left_out():
    waveform = GOOD["SN3726"]
    _, planes = latched_planes(
        waveform.trace().between(2 * US, waveform.end_ns), waveform.probes[0]
    )
    assert planes.tolist() == [[not bit for bit in STRIPES]]


def test_an_open_latch_keeps_what_was_shifted_past_it():
    waveform = chain("SN3726", clocks_while_open=1)
    _, planes = latched_planes(waveform.trace(), waveform.probes[0])
    assert planes[-1, 1:32].tolist() == planes[-2, :31].tolist()


@pytest.mark.parametrize(("part", "gain_ns"), [("IS31FL3726", 2000 - 200), ("SN3726", 130 - 200)])
def test_an_enable_pulse_gives_its_width_and_the_difference_of_its_delays(part, gain_ns):
    waveform = chain(part)
    changes = [change for change in waveform.changes if change[0] < waveform.end_ns - 5200]
    lit_ns = replace(waveform, changes=changes).monitor().light("wall") * waveform.end_ns
    assert lit_ns == pytest.approx(np.array(STRIPES) * (25 * US + gain_ns))


def test_what_was_never_filled_is_lit():
    waveform = chain("SN3726", first_clocks=0)
    assert waveform.monitor().light("wall").all()


def test_steady_light_loses_the_turn_on_delay_once_for_each_run_of_planes():
    levels = frame(1)
    waveform = play([frame(0)] + [levels] * 4)
    assert not waveform.monitor().violations()
    steady = steady_light(waveform.trace(), waveform.probes[0])
    assert steady.period_ns == ROUND_NS
    assert steady.lit_ns == pytest.approx(LIT_NS[levels])
    assert shortest_flash_ns(steady) == pytest.approx(880)
    gaps_ns = np.array([np.inf, 99_120, 70_080, 69_120, 50_080, 30_080, 20_080, 19_120])
    assert longest_dark_ns(steady) == pytest.approx(gaps_ns[levels])


def test_a_probe_can_replace_the_typical_delays():
    waveform = play([frame(0)] * 4)
    probe = replace(waveform.probes[0], delays={"latch_off_ns": 200})
    lit_ns = steady_light(waveform.trace(), probe).lit_ns
    assert lit_ns[frame(0) == 1] == pytest.approx(1000)
    assert lit_ns[frame(0) == 2] == pytest.approx(30_040)
    assert lit_ns[frame(0) == 6] == pytest.approx(80_040)


def test_a_picture_that_alternates_repeats_every_two_rounds():
    waveform = play([frame(0), frame(1)] * 3)
    steady = steady_light(waveform.trace(), waveform.probes[0])
    assert steady.period_ns == 2 * ROUND_NS
    assert steady.lit_ns == pytest.approx(LIT_NS[frame(0)] + LIT_NS[frame(1)])


def test_a_picture_that_never_settles_has_no_steady_light():
    waveform = play([frame(seed) for seed in range(6)])
    with pytest.raises(ValueError, match="does not repeat"):
        steady_light(waveform.trace(), waveform.probes[0])


@pytest.mark.parametrize("start_ns", [0, 17 * US, 45 * US, 80 * US])
def test_rounds_are_found_wherever_the_trace_starts(start_ns):
    seeds = [0, 0, 0, 1, 1, 2, 2, 2, 3, 3, 3]
    waveform = play([frame(seed) for seed in seeds])
    found = rounds(waveform.trace().between(start_ns, waveform.end_ns), waveform.probes[0])
    assert found.period_ns == ROUND_NS
    assert len(found.starts_ns) >= len(seeds) - 2
    for start_ns, lit_ns in zip(found.starts_ns, found.lit_ns, strict=True):
        shown = frame(seeds[int(start_ns // ROUND_NS)])
        assert lit_ns == pytest.approx(LIT_NS[shown])


def test_a_torn_round_is_neither_of_its_frames():
    frames = [frame(seed) for seed in (0, 0, 0, 1, 1, 2, 2, 2, 3, 3, 3)]
    waveform = play(frames, torn_round=4)
    found = rounds(waveform.trace(), waveform.probes[0])
    whole = [any(np.allclose(lit_ns, LIT_NS[f]) for f in frames) for lit_ns in found.lit_ns]
    assert whole.count(False) == 1


def test_the_refresh_rate_is_found_across_short_traces_of_a_moving_picture():
    waveform = play([frame(seed) for seed in range(5)])
    monitor, rates_hz = ChipModels(waveform.probes), []
    for start_ns, end_ns in pairwise(range(0, waveform.end_ns, 7 * US)):
        monitor.feed(waveform.trace().between(start_ns, end_ns))
        rates_hz.append(monitor.refresh_hz("wall"))
    assert rates_hz[20] is None
    assert rates_hz[-1] == pytest.approx(10_000)


def test_pcc_bursts_take_effect_after_the_latch_time():
    changes = pcc_changes(pcc([2, 1, 0, 1]).trace(), BACKLIGHT)
    assert [(first / US, effective / US, edges) for first, effective, edges in changes] == [
        (520, 1025, 2),
        (1045, 1547, 1),
        (1567, 2067, 0),
        (2087, 2587, 1),
    ]


@pytest.mark.parametrize(("edges", "current_ma"), [(1, 23), (2, 19.6), (9, 5.8), (16, 0.7)])
def test_a_pcc_count_is_absolute(edges, current_ma):
    assert pcc([5, edges]).monitor().light("backlight") == pytest.approx([current_ma / 23])


def test_a_pcc_burst_changes_nothing_until_it_latches():
    waveform = pcc([1, 16])
    early = waveform.trace().between(0, waveform.end_ns - 21 * US)
    assert waveform.monitor(early).light("backlight") == [1]


def test_transfers_are_decoded_across_a_repeated_start():
    transfers = i2c_transfers(i2c(RING, 400_000).trace())
    assert [transfer[2:] for transfer in transfers] == [
        (0x3C, False, b"\x01", (True,) * 2),
        (0x3C, False, b"\x01\x55", (True,) * 3),
        (0x3C, False, b"\x02\xaa", (True,) * 3),
    ]
    assert transfers[0].start_ns == 10 * US
    assert transfers[0].end_ns == transfers[1].start_ns


def test_an_i2c_part_lights_from_its_own_transfers_while_sdb_is_high():
    writes = [b"\x00\x01", b"\x27\x01", b"\x02\x33", b"\x25\x00"]
    waveform = replace(i2c(RING, 400_000, writes), probes=[RING, KEYS])
    monitor = waveform.monitor()
    assert monitor.light("ring") == pytest.approx([0, 0.2] + [0] * 34)
    assert not monitor.light("keys").any()
    shut_down = replace(waveform, changes=[(0, "ring_sdb", 0), *waveform.changes])
    assert not shut_down.monitor().light("ring").any()
