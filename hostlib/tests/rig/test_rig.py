"""`ledloom.open`, `set`, `show`, `wait` and the current limit."""

import signal

import numpy as np
import pytest

import ledloom
from ledloom.link import session
from ledloom.pins.captures import read_capture
from ledloom.pins.chain_light import latched_planes, steady_light
from ledloom.pins.monitor import ChipModels
from ledloom.rigfile import load, loads, probes
from support import ALL_PARTS, REFERENCE, write_rig
from support.rigs import virtual_of


@pytest.mark.parametrize(
    ("levels", "start", "message"),
    [
        ([1, 4096], 0, "level 4096 for channel 1 is outside 0 to 4095"),
        ([1, 2, -1], 7, "level -1 for channel 9"),
        ([1, 2**70], 0, "integers from 0 to 4095"),
        ([1.5], 0, "integers"),
        (5, 0, "sequence"),
        ([1, 2], 4095, "2 levels from channel 4095 do not fit"),
        ([1], -1, "channels 0 to 4095"),
        ([1] * 4097, 0, "do not fit"),
    ],
)
def test_a_level_or_channel_out_of_range_changes_nothing(levels, start, message):
    with ledloom.open(REFERENCE) as rig:
        wall = rig["wall"]
        wall.set([9] * wall.channels)
        with pytest.raises(ValueError, match=message):
            wall.set(levels, start=start)
        assert (wall.levels == 9).all()


def test_levels_are_copied_from_any_integer_sequence():
    with ledloom.open(REFERENCE) as rig:
        wall, picture = rig["wall"], np.ones((64, 64), np.uint8)
        wall.set(picture)
        picture[:] = 7
        wall.set(range(3), start=1)
        wall.set(b"\x05\x06", start=4)
        wall.set([], start=4096)
        assert wall.levels[:7].tolist() == [1, 0, 1, 2, 5, 6, 1]
        assert (wall.channels, wall.max_level) == (4096, 4095)


def test_misuse_is_named(tmp_path):
    rig = ledloom.open(REFERENCE)
    with pytest.raises(KeyError, match="did you mean 'wall'"):
        rig["wal"]
    with pytest.raises(ValueError, match="cannot wait"):
        rig.wait(-1)
    rig.close()
    rig.close()
    with pytest.raises(ValueError, match="closed"):
        rig.show()
    with pytest.raises(ledloom.InputError, match="cannot write the trace"):
        ledloom.open(REFERENCE, trace=tmp_path / "no folder/pins.vcd")
    real = write_rig(tmp_path, REFERENCE.read_text().replace('"virtual"', '"/dev/null"'))
    with pytest.raises(ledloom.InputError, match="only the virtual board can be traced"):
        ledloom.open(real, trace=tmp_path / "pins.vcd")


def test_a_trace_replaces_an_old_trace_and_nothing_else(tmp_path):
    path = write_rig(tmp_path, REFERENCE.read_text())
    with pytest.raises(
        ledloom.InputError, match="is not a trace that ledloom wrote, so it is kept"
    ):
        ledloom.open(path, trace=path)
    assert path.read_text() == REFERENCE.read_text()
    (tmp_path / "pins.vcd").write_text("$version ledloom virtual board $end")
    ledloom.open(path, trace=tmp_path / "pins.vcd").close()
    assert "wall_clk" in (tmp_path / "pins.vcd").read_text()


def test_all_five_parts_run_at_once_and_the_trace_ends_at_closing(tmp_path):
    with ledloom.open(ALL_PARTS, trace=tmp_path / "pins.vcd") as rig:
        for device in rig.devices.values():
            device.set([device.max_level], start=device.channels - 1)
        rig.show()
        rig.wait(0)
        before = rig.now
        rig.wait(0.005)
        assert rig.now - before == pytest.approx(0.005, abs=0.0001)
    trace = read_capture(tmp_path / "pins.vcd")
    assert trace.end_ns == pytest.approx(rig.now * 1e9, abs=0.01)
    assert {"wall_sin3", "bar_enable_n", "backlight_en_set", "i2c_sda"} <= trace.wires.keys()

    monitor = ChipModels(probes(load(ALL_PARTS)))
    monitor.feed(trace)
    assert not monitor.violations()
    for name, device in rig.devices.items():
        assert np.flatnonzero(monitor.light(name)).tolist() == [device.channels - 1]


def test_wait_returns_only_once_the_frame_is_lit():
    with ledloom.open(REFERENCE) as rig:
        rig.show()
        rig.wait(0.0013)
        virtual_of(rig).record()
        rig["wall"].set([4095])
        rig.show()
        rig.wait(0)
        assert latched_planes(virtual_of(rig).take(), probes(rig.config)[0])[1][:, 0].any()


def test_a_program_that_only_waits_mends_a_brown_out(monkeypatch):
    monkeypatch.setattr("ledloom.rig.backends.board.VERIFY_EVERY_S", 0.02)
    with ledloom.open(ALL_PARTS) as rig:
        rig["ring"].set([255])
        rig.show()
        rig.wait(0)
        virtual_of(rig).chips["ring"].power_cycle()
        for _ in range(4):
            rig.wait(0.01)
        assert virtual_of(rig).chips["ring"].light()[0] == 1


@pytest.mark.parametrize("place", ["in a chip's model", "while a job is queued"])
def test_ctrl_c_gets_through_and_the_next_show_mends_what_it_cut_short(monkeypatch, place):
    with ledloom.open(ALL_PARTS) as rig:
        rig.show()
        rig.wait(0)
        in_model = place == "in a chip's model"
        owner, name = (virtual_of(rig).bus, "step") if in_model else (session, "to_wire")

        def interrupted(*arguments):
            monkeypatch.undo()
            signal.raise_signal(signal.SIGINT)
            return getattr(owner, name)(*arguments)

        monkeypatch.setattr(owner, name, interrupted)
        rig["ring"].set([255])
        with pytest.raises(KeyboardInterrupt):
            rig.show()
            rig.wait(0)
        rig.show()
        rig.wait(0)
        assert virtual_of(rig).chips["ring"].light()[0] == 1


def test_the_bus_rests_for_10_us_on_each_side_of_an_sdb_edge():
    text = ALL_PARTS.read_text().replace('"virtual"', '"virtual"\nwatchdog = "50 ms"')
    with ledloom.Rig(
        loads(text.replace("address =", 'pins.sdb = "auto"\naddress =')), record=True
    ) as rig:
        rig.show()
        rig.wait(0)
        wires = virtual_of(rig).take().wires
    (rise_ns,) = wires["keys_sdb"].rises_ns
    before, after = np.split(
        wires["i2c_sda"].edges_ns, [wires["i2c_sda"].edges_ns.searchsorted(rise_ns)]
    )
    assert min(rise_ns - before[-1], after[0] - rise_ns) >= 10_000


def chain_current_ma(rig, name):
    rig.wait(0)
    virtual_of(rig).record()
    rig.wait(0.006)
    probe = next(probe for probe in probes(rig.config) if probe.name == name)
    light = steady_light(virtual_of(rig).take(), probe)
    return 18.72 * light.lit_ns.sum() / light.period_ns


def test_the_current_limits_dim_a_bright_frame_and_leave_a_dim_one_alone():
    text = ALL_PARTS.read_text().replace("chips = 2\n", 'chips = 2\nmax_current = "100 mA"\n')
    with ledloom.Rig(loads('max_current = "2 A"\n' + text)) as rig:
        rig["bar"].set([4095] * 32)
        rig["wall"].set([100] * 384)
        rig.show()
        assert 99 < chain_current_ma(rig, "bar") <= 100
        dim_ma, duty = chain_current_ma(rig, "wall"), rig.config.schedules["wall"].duty

        rig["wall"].set([4095] * 384)
        rig.show()
        assert 1990 < chain_current_ma(rig, "wall") + chain_current_ma(rig, "bar") <= 2000
        assert (rig["wall"].levels == 4095).all()
    assert dim_ma == pytest.approx(384 * 18.72 * duty * 100 / 4095, rel=0.01)


def test_the_limit_holds_when_a_reset_sends_settings_that_were_only_staged():
    text = ALL_PARTS.read_text().replace("0x60\n", "0x60\nmax_current = 100\n")
    with ledloom.Rig(loads(text)) as rig:
        rig["keys"].set([255] * 72)
        rig.show()
        rig.wait(0)
        at_the_limit = virtual_of(rig).chips["keys"].light().sum()
        rig["keys"].configure(global_current=255)
        virtual_of(rig).reset()
        rig.wait(0)
        assert virtual_of(rig).chips["keys"].light().sum() == pytest.approx(at_the_limit, rel=0.03)
