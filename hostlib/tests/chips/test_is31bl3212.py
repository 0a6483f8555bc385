"""The IS31BL3212, from its pin on the virtual board."""

import numpy as np
import pytest

from ledloom import rigfile
from ledloom.chips.device import Place
from ledloom.chips.is31bl3212 import Is31bl3212, PccSettings
from ledloom.pins.monitor import ChipModels
from support.i2c import LINKS, all_parts_rig, probe_of
from support.pins import pcc_changes
from support.rigs import backend_of, virtual_of

# The datasheet's table 1: mA for 1 edge, 2 edges, and so on.
TABLE_MA = [23, 19.6, 16.1, 13.8, 11.8, 9.9, 8.1, 6.9, 5.8, 4.8, 4.1, 3.5, 2.8, 2.1, 1.4, 0.7]


@pytest.fixture(params=LINKS)
def rig(request):
    with all_parts_rig(request.param, record=True) as rig:
        rig.show()
        rig.wait(0)
        yield rig


def changes(rig, monitor):
    rig.wait(0)
    trace = virtual_of(rig).take()
    monitor.feed(trace)
    assert not monitor.violations()
    return pcc_changes(trace, probe_of(rig, "backlight"))


@pytest.fixture
def monitor(rig):
    monitor = ChipModels([probe_of(rig, "backlight")])
    changes(rig, monitor)
    return monitor


def test_all_17_levels_take_effect_within_600_us(rig, monitor):
    backlight = rig["backlight"]
    for level in [*range(1, 17), 0, 16, 0]:
        backlight.set([level])
        rig.show()
        (change,) = changes(rig, monitor)
        assert change.edges == (17 - level if level else 0)
        assert change.effective_ns - change.first_edge_ns <= 600_000
        assert backlight.current_ma == (TABLE_MA[change.edges - 1] if level else 0)
        assert monitor.light("backlight")[0] * 23 == pytest.approx(backlight.current_ma)


@pytest.mark.parametrize("last", [0, 5])
def test_of_levels_that_come_faster_than_bursts_the_last_wins(rig, monitor, last):
    levels = [*np.random.default_rng(last).integers(0, 17, 60).tolist(), last]
    for level in levels:
        rig["backlight"].set([level])
        rig.show()
    shown = [17 - change.edges if change.edges else 0 for change in changes(rig, monitor)]
    assert 1 < len(shown) < len(levels) / 2
    assert set(shown) <= set(levels)
    assert monitor.light("backlight")[0] * 23 == pytest.approx(rig["backlight"].current_ma)


def test_an_unchanged_level_is_sent_again_only_by_verify(rig, monitor):
    rig["backlight"].set([10])
    rig.show()
    changes(rig, monitor)
    rig.show()
    assert changes(rig, monitor) == []
    backend_of(rig).drivers["backlight"].verify()
    assert [change.edges for change in changes(rig, monitor)] == [7]


def test_the_level_returns_after_the_fpga_is_reset(rig):
    rig["backlight"].set([10])
    rig.show()
    rig.wait(0)
    virtual_of(rig).reset()
    virtual_of(rig).take()
    rig.wait(0)
    assert pcc_changes(virtual_of(rig).take(), probe_of(rig, "backlight"))[-1].edges == 7


def test_a_current_picks_the_nearest_step_and_one_above_the_rating_is_refused():
    backlight = Is31bl3212("backlight", PccSettings(), Place(None, None, (), None))
    for wanted_ma, level in [
        (0, 0),
        (0.3, 0),
        (0.4, 1),
        (10, 11),
        (21.2, 15),
        (21.4, 16),
        (23, 16),
    ]:
        backlight.set_current(wanted_ma)
        assert backlight.levels.tolist() == [level]
    for wrong in (23.1, -1, float("nan")):
        with pytest.raises(ValueError, match="backlight: an IS31BL3212 gives 0 to 23 mA"):
            backlight.set_current(wrong)
    assert backlight.levels.tolist() == [16]


def test_dimming_picks_the_highest_step_within_the_limit():
    config = rigfile.loads('[devices.backlight]\nchip = "IS31BL3212"\noutputs = 3')
    settings, full = config.devices["backlight"].settings, np.array([16], np.uint16)
    assert settings.peak_current_ma() == settings.average_current_ma(full) == 69
    for level, current_ma in enumerate(reversed(TABLE_MA), 1):
        assert settings.dimmed(full, 3 * current_ma / 69).tolist() == [level]
        assert settings.dimmed(full, (3 * current_ma - 0.01) / 69).tolist() == [level - 1]
