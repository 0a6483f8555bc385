"""The cocotb tests of `ledloom verify`. Each simulation starts at power-on, and runs one job."""

import itertools
import os
from collections.abc import Callable, Collection, Mapping
from typing import Any, cast

import cocotb
import numpy as np
from cocotb.task import bridge

from ledloom.base.levels import Levels
from ledloom.link.port import Port
from ledloom.pins.chain_light import SteadyLight, steady_light
from ledloom.rig.backends import open_backend
from ledloom.rig.rig import Rig
from ledloom.rigfile import RigConfig
from ledloom.rigfile.limits import within_limits

from .bench import DEVICE_VARIABLE, RIG_VARIABLE, SHORT_WATCHDOG_S, Bench, config_for, start_clock
from .ports import sleep

# The flush, PCC's time-outs and the standby picture are over by then.
_STARTING_S, _STANDBY_S = 0.002, 0.05
_timing_faults: list[str] = []


def show_random(rig: Rig, seed: int, names: Collection[str] = ()) -> Mapping[str, Levels]:
    """Different levels everywhere, with both extremes. Gives what the current limits leave."""
    random = np.random.default_rng(seed)
    for name in names or rig.devices:
        device = rig[name]
        levels = random.integers(1, device.max_level, device.channels, endpoint=True)
        if device.channels > 1:
            levels[random.choice(device.channels, 2, replace=False)] = 0, device.max_level
        device.set(levels)
    rig.show()
    staged = {name: device.levels for name, device in rig.devices.items()}
    return within_limits(rig.config, rig.config.dark_frame().with_levels(staged)).levels


def steady_s(config: RigConfig, names: Collection[str] = ()) -> float:
    """How long a still picture takes to measure: two repetitions, and a few latches to spare."""
    assert config.gateware
    hz = config.gateware.clock.hz
    times_s = (
        2 / schedule.repeat_hz + 4 * max(slot.cycles for slot in schedule.slots) / hz
        for name, schedule in config.schedules.items()
        if name in (names or config.devices)
    )
    return max(times_s, default=0)


def assert_light(bench: Bench, levels: Mapping[str, Levels]) -> dict[str, SteadyLight]:
    """The devices have shown these levels for `steady_s`. Gives each chain's light."""
    trace, lights = bench.trace(), {}
    trace = trace.between(trace.end_ns - steady_s(bench.config, levels) * 1e9, trace.end_ns)
    for name, wanted in levels.items():
        settings = bench.config.devices[name].settings
        if schedule := settings.schedule:
            try:
                lights[name] = light = steady_light(trace, bench.probes[name])
            except ValueError as error:
                raise AssertionError(f"{name} shows no steady picture: {error}") from None
            rate_hz = 1e9 / light.period_ns
            # A dark or flat picture may repeat sooner than the schedule does.
            repeats = rate_hz / schedule.repeat_hz
            assert abs(repeats / max(round(repeats), 1) - 1) < 1e-3, (
                f"{name} repeats at {rate_hz:.1f} Hz, not at {schedule.repeat_hz:.1f} Hz"
            )
            seen = light.lit_ns / light.period_ns * schedule.rows
        else:
            seen = bench.light(name)
        least = expected = settings.light(wanted)
        if schedule:
            # A level's light differs slightly with the channel's place in the stagger.
            least = schedule.least_light_ns[wanted] * (schedule.rows / schedule.round_ns)
        is_right = (seen >= least * 0.998 - 1e-7) & (seen <= expected * 1.002 + 1e-7)
        if len(wrong := np.flatnonzero(~is_right)):
            raise AssertionError(
                f"{name}: {len(wrong)} channels have the wrong light. Channel {wrong[0]} at level "
                f"{wanted[wrong[0]]} has {seen[wrong[0]]:.6f} of full drive, and should have "
                f"{expected[wrong[0]]:.6f}"
            )
    return lights


def _case(body: Callable[[Bench], None]) -> object:
    async def test(dut: Any) -> None:
        config = config_for(os.environ[RIG_VARIABLE], body.__name__)
        assert config.gateware
        start_clock(dut.clk, config.gateware.clock.hz)
        await bridge(run)(Bench(dut, config))

    def run(bench: Bench) -> None:
        bench.attach_chips()
        try:
            body(bench)
        finally:
            bench.trace()  # which completes the log, for the waveform

    test.__module__ = __name__
    return cocotb.test(name=body.__name__, timeout_time=5, timeout_unit="sec")(test)


def _assert_idle(bench: Bench) -> None:
    """The board shows its standby picture, or else every part that it can turn off is dark."""
    if standby := bench.config.standby:
        sleep(_STANDBY_S + steady_s(bench.config))
        still = bench.probes.keys() - bench.config.standby_moving
        assert_light(bench, {name: standby.levels[name] for name in still})
        return
    sleep(_STARTING_S / 2)
    start_ns = bench.trace().end_ns
    sleep(_STARTING_S / 2)
    trace = bench.trace()
    trace = trace.between(start_ns, trace.end_ns)
    for probe, pin in itertools.product(bench.probes.values(), ("enable_n", "en_set", "sdb")):
        if wire := probe.wire(trace, pin):
            is_off = wire.starts_high == pin.endswith("_n") and not len(wire.edges_ns)
            assert is_off, f"{probe.wire_name(pin)} leaves its LEDs on"


@_case
def dark_start(bench: Bench) -> None:
    _assert_idle(bench)
    bench.check()


@_case
def light(bench: Bench) -> None:
    name = os.environ[DEVICE_VARIABLE]
    _timing_faults.append("the pins were not checked, since the simulation stopped")
    try:
        with bench.open() as rig:
            for seed in (1, 2):
                levels = show_random(rig, seed, [name])
                rig.wait(steady_s(bench.config, [name]))
                assert_light(bench, {name: levels[name]})
    finally:
        try:
            bench.check(name)
            assert any(each.checks for each in bench.findings()), "no edge was seen"
            _timing_faults.clear()
        except AssertionError as error:
            _timing_faults[:] = [str(error)]


@cocotb.test()
async def timing(dut: Any) -> None:
    """Of the same run as `light`."""
    assert not _timing_faults, _timing_faults[0]


@_case
def watchdog(bench: Bench) -> None:
    """A silent host leaves the picture lit, unless the rig has a watchdog."""
    rig = bench.open()
    levels = show_random(rig, 3)
    rig.wait(0)
    if bench.config.watchdog_s:
        sleep(SHORT_WATCHDOG_S)
        _assert_idle(bench)
        rig.poll()
        rig.wait(steady_s(bench.config))
    else:
        sleep(SHORT_WATCHDOG_S + steady_s(bench.config))
    assert_light(bench, levels)
    bench.check()


class _Damaging:
    """A port that flips a bit in every other write, while `left` is above 0."""

    def __init__(self, port: Port) -> None:
        self._port = port
        self.left = 0

    def __getattr__(self, name: str) -> object:
        return getattr(self._port, name)

    def write(self, data: bytes) -> None:
        if self.left > 0 and (payload := [i for i, byte in enumerate(data) if byte > 1]):
            self.left -= 1
            if self.left % 2:
                place = payload[len(payload) // 2]
                data = data[:place] + bytes([data[place] ^ 1]) + data[place + 1 :]
        self._port.write(data)


@_case
def damaged_packets(bench: Bench) -> None:
    port = _Damaging(bench.port())
    boards = open_backend(bench.config, port=cast(Port, port))
    with Rig(bench.config, boards) as rig:
        port.left = 6
        levels = show_random(rig, 4)
        rig.wait(steady_s(bench.config))
        fpga = boards.boards[0].fpga
        assert fpga and fpga.session.status.bad_packets, "no damaged packet was refused"
        assert_light(bench, levels)
    bench.check()
