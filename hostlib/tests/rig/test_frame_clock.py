"""`ledloom.FrameClock`, in simulated time and at the pins."""

import numpy as np
import pytest
from pytest import approx

import ledloom
from ledloom.pins.captures import read_capture
from support import write_rig
from support.picture import RING, ring_frames
from support.rigs import virtual_of


def run(tmp_path, work_s, **options):
    """The clock, and when each frame's number reached the pins."""
    with ledloom.open(write_rig(tmp_path, RING), trace=tmp_path / "pins.vcd") as rig:
        rig.show()
        rig.wait()
        for time_s in (clock := ledloom.FrameClock(rig, 200, **options)):
            number = round(time_s * 200)
            rig["ring"].set([number + 1] * 36)
            rig.show()
            rig.wait(work_s(number))
    times_ms, levels = np.array(ring_frames(read_capture(tmp_path / "pins.vcd")))
    return clock, dict(zip(levels[levels > 0] - 1, times_ms[levels > 0], strict=True))


def test_uneven_work_does_not_add_up(tmp_path):
    clock, sent_ms = run(tmp_path, lambda number: number % 3 * 0.0008, seconds=0.07)
    assert (list(sent_ms), clock.dropped) == (list(range(14)), 0)
    assert [ms - sent_ms[0] for ms in sent_ms.values()] == approx(range(0, 70, 5), abs=0.2)


def test_late_frames_are_dropped_and_the_rest_keep_their_times(tmp_path):
    clock, sent_ms = run(tmp_path, lambda number: 0.016 * (number == 2), seconds=0.05)
    assert (list(sent_ms), clock.dropped) == ([0, 1, 2, 5, 6, 7, 8, 9], 2)
    assert sent_ms[9] - sent_ms[0] == approx(45, abs=0.2)


def test_the_clock_goes_on_while_the_board_is_away(tmp_path):
    with ledloom.open(write_rig(tmp_path, RING)) as rig:
        virtual_of(rig).unplug()
        for time_s in ledloom.FrameClock(rig, 100):
            rig["ring"].set([255])
            try:
                rig.show()
                rig.wait()
            except ledloom.LinkError:
                if time_s:
                    virtual_of(rig).plug()
            else:
                break
        assert (time_s > 0, virtual_of(rig).chips["ring"].light()[0]) == (True, 1)


@pytest.mark.parametrize("options", [{"fps": 0}, {"fps": float("nan")}, {"fps": 1, "seconds": -1}])
def test_a_rate_or_a_length_must_be_positive(options):
    with pytest.raises(ValueError, match="must be a positive number"):
        ledloom.FrameClock(None, **options)
