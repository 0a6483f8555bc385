"""The stream core, as `ledloom export --port stream` writes it, at its pins."""

import os
import re
import subprocess
import sys

import numpy as np
import pytest
from amaranth.sim import Simulator
from examples import no_host

from ledloom.commands.cli import main
from ledloom.pins.captures import read_capture
from ledloom.pins.chain_light import steady_light
from ledloom.rigfile import load, loads, probes, stream_specs
from support import ALL_PARTS, REFERENCE, ROOT, program, write_rig
from support.chain import (
    frames_shown,
    is_light_of,
    new_frames_per_second,
    random_frames,
    violations,
)

pytestmark = pytest.mark.slow

BENCH = """`timescale 1ps / 1fs
module bench;
    reg clk = 0, willing = 0;
    reg [15:0] levels [0:{count}];
    integer sent = 0;
    wire ready;
    wire valid = willing && sent < {count};
    /* verilator tracing_on */ pins pins (); /* verilator tracing_off */
    ledloom_core core (.clk(clk), .rst(1'b0), .wall_level(valid ? levels[sent] : 16'hffff),
        .wall_valid(valid), .wall_ready(ready), {joined});
    always #{half_ps:.3f} clk = ~clk;
    always @(posedge clk) begin
        willing <= $random % 4 != 0;
        if (valid && ready) sent <= sent + 1;
    end
    initial begin
        $readmemh("levels.hex", levels, 0, {count} - 1);
        $dumpfile("pins.vcd");
        $dumpvars(1, pins);
        while (sent < {count}) @(posedge clk);
        repeat ({cycles}) @(posedge clk);
        $finish;
    end
endmodule
/* verilator tracing_on */
module pins; wire {wires}; endmodule
"""


def exported(folder, text):
    rig = write_rig(folder, text)
    assert main(["export", str(rig), "--out", str(folder), "--port", "stream"]) == 0
    return load(rig)


def play(folder, config, levels, *, repetitions, verilator=False):
    """The pins, from a source that often pauses, and stops for good after `levels`."""
    hz, wires = config.board.clock.hz, (folder / "ledloom_core.pcf").read_text().split()[1::3]
    np.savetxt(folder / "levels.hex", levels, "%x")
    bench = BENCH.format(
        count=len(levels),
        joined=", ".join(f".{wire}(pins.{wire})" for wire in wires),
        wires=", ".join(wires),
        half_ps=0.5e12 / hz,
        cycles=round(hz * repetitions / config.schedules["wall"].repeat_hz),
    )
    core = (folder / "ledloom_core.v").read_text()
    (folder / "all.v").write_text(f"/* verilator tracing_off */\n{core}{bench}")
    commands = [program("iverilog"), "all.v"], ["vvp", "a.out"]
    if verilator:
        options = "--binary", "--timing", "--trace", "-Wno-lint", "-MAKEFLAGS", "OPT_GLOBAL=-O0"
        commands = [program("verilator"), *options, "all.v"], ["obj_dir/Vall"]
    for command in commands:
        subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
    if not verilator:
        assert not re.search(r"(?m)^[xz]", (folder / "pins.vcd").read_text().partition("\n#1")[2])
    trace = read_capture(folder / "pins.vcd")
    assert not violations(config, trace)
    return trace


@pytest.mark.parametrize(
    "keys",
    [
        'chip = "SN3726"\ndepth = 1',
        'chip = "generic"\noutputs = 12\nlanes = 5\nchips = [9, 1, 4, 9, 2]\ndepth = 5\n'
        'invert = ["data", "enable"]',
        'chip = "SN3726"\nlanes = 2\nrows = 3\nrow_select = "direct"\ndepth = 4',
        'chip = "IS31FL3726"\nchips = 4\ndepth = 8\nmin_refresh = 20000',
        'chip = "SN3726"\nlanes = 2\nchips = [2, 1]\ndepth = 6\nrefresh = 25000',
        'chip = "HUB75"\nwidth = 24\nheight = 16\ndepth = 3\ndriver = "FM6126A"\nflexible = true',
    ],
)
def test_the_last_whole_frame_shows_with_a_hosted_cores_light(tmp_path, keys):
    config = exported(tmp_path, f"[devices.wall]\n{keys}")
    first, last, unfinished = random_frames(config, 3)
    trace = play(tmp_path, config, [*first, *last, *unfinished[:-1]], repetitions=5)
    light = steady_light(trace, probes(config)[0])
    rounds = round(light.period_ns / config.schedules["wall"].round_ns)
    assert is_light_of(config, last, light.lit_ns / rounds)


def test_every_level_of_16_bits_has_its_own_planes():
    config = loads('devices.wall = { chip = "IS31FL3726", chips = 8, depth = 16 }')
    table, levels = stream_specs(config)["wall"].table, np.arange(1 << 16)
    offsets = np.reshape(table.offsets, (-1, 1 << table.stretch_bits))[list(table.kinds)]
    assert offsets.any() and (levels + offsets.ravel() == config.schedules["wall"].codes).all()


def test_the_reference_rig_takes_200_frames_a_second_and_tears_none(tmp_path):
    config = exported(tmp_path, REFERENCE.read_text())
    frames = random_frames(config, 9)
    trace = play(tmp_path, config, frames.ravel(), repetitions=5, verilator=True)
    lit_ns = trace.wires["wall_enable_n"].falls_ns[0]
    starts_ns, shown = frames_shown(config, trace.between(lit_ns + 1e5, trace.end_ns), frames)
    assert shown == sorted(shown) and set(shown) >= set(range(1, 9))
    assert new_frames_per_second(starts_ns, shown) >= 200


@pytest.mark.parametrize(
    ("text", "part"),
    [
        (REFERENCE.read_text(), "--up5k --package sg48"),
        ('board = "icestick"\ndevices.bar = { chip = "IS31FL3726", chips = 8 }', "--hx1k"),
    ],
    ids=["reference", "icestick"],
)
def test_it_fits_its_fpga_and_meets_timing(tmp_path, text, part):
    exported(tmp_path, text)
    synthesis = [
        program("yosys"),
        "-q",
        "-p",
        "synth_ice40 -top ledloom_core -json core.json",
        "ledloom_core.v",
    ]
    subprocess.run(synthesis, cwd=tmp_path, check=True)
    placement = [program("nextpnr-ice40"), *part.split(), "--freq=39.75", "--json=core.json"]
    subprocess.run(placement, cwd=tmp_path, check=True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ALL_PARTS.read_text(), r"cannot drive 'backlight' \(IS31BL3212\), 'ring' .*, 'keys' "),
        (
            'max_current = 99\ndevices.a = { chip = "SN3726", resistor = "1k" }',
            "cannot drive 'a' within a `max_current` of 99.0 mA",
        ),
        ('devices.a = { chip = "HUB75", width = 128, height = 64 }', "memory .* too small .* 'a'"),
    ],
    ids=["parts", "limit", "memory"],
)
def test_what_it_cannot_drive_is_named_and_nothing_is_written(tmp_path, capsys, text, message):
    words = "export", write_rig(tmp_path, text), "--out", tmp_path / "core", "--port", "stream"
    assert main(list(map(str, words))) == 2
    assert re.search(message, capsys.readouterr().err) and not (tmp_path / "core").exists()


def test_the_examples_comet_moves():
    comet, levels = no_host.Comet(stream_specs(loads(no_host.RIG))["bar"]), []

    async def take(simulation):
        for _ in range(5 * 128):
            levels.append(await comet_level(simulation))

    async def comet_level(simulation):
        simulation.set(comet.levels.ready, 1)
        (level,) = await simulation.tick().sample(comet.levels.payload).until(comet.levels.valid)
        return level

    simulator = Simulator(comet)
    simulator.add_clock(1e-6)
    simulator.add_testbench(take)
    simulator.run()
    assert levels[:2] + levels[126:128] == [4095, 0, 1023, 2047]
    assert levels[512:515] == [2047, 4095, 0]


def test_the_example_builds_for_an_icebreaker(tmp_path):
    tools = {
        name: f"yowasp-{name.lower().replace('_', '-')}"
        for name in ("YOSYS", "NEXTPNR_ICE40", "ICEPACK")
    }
    path = f"{sys.prefix}/bin:{os.environ['PATH']}"
    command = [sys.executable, ROOT / "examples/no_host.py"]
    subprocess.run(command, cwd=tmp_path, env=os.environ | tools | {"PATH": path}, check=True)
    assert "PASS at 39.7" in (tmp_path / "build/top.tim").read_text()
    assert (tmp_path / "build/top.bin").stat().st_size > 100_000
