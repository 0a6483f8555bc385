"""One run gets one verdict, whichever simulator wrote it and in whichever format."""

import json
import random
import subprocess

import pytest

from ledloom.commands.cli import main
from support import program, write_rig

pytestmark = pytest.mark.slow

RIG = 'devices.bar = { chip = "SN3726" }\n'
WIRES = ("bar_clk", "bar_latch", "bar_enable_n", "bar_sin0")


class Run:
    """Each wire is one bit of a vector with a random range, whose other bits are noise."""

    def __init__(self, seed, letters="01", lowest=-3):
        draw = random.Random(seed)
        self.ranges, self.bits = [], []
        for _ in WIRES:
            low = draw.randint(lowest, 9)
            high = low + draw.choice([0, 1, 2, 3, 8, 40])
            self.ranges.append(draw.choice([(low, high), (high, low)]))
            self.bits.append(draw.randint(low, high))
        self.changes = [
            (draw.randint(1, 90) * (step > 3), n, "".join(draw.choices(letters, k=abs(a - b) + 1)))
            for step in range(300)
            for n in [step if step < 4 else draw.randrange(4)]
            for a, b in [self.ranges[n]]
        ]
        self.map = ",".join(f"{w}=v{n}[{self.bits[n]}]" for n, w in enumerate(WIRES))

    def verilog(self):
        """It also has each wire by itself, and bits as a synthesized netlist names them."""
        lines = [f"reg [{a}:{b}] v{n};" for n, (a, b) in enumerate(self.ranges)]
        lines += [f"wire [0:0] {wire} = v{n}[{self.bits[n]}];" for n, wire in enumerate(WIRES)]
        lines += [f"wire \\net[{n + 1}] = {wire};" for n, wire in enumerate(WIRES)]
        lines += ["inner inner ();"]
        steps = [f"{f'#{ns}' * bool(ns)} v{n} = {len(v)}'b{v};" for ns, n, v in self.changes]
        start = 'initial begin $dumpfile("pins.dump"); $dumpvars;'
        return "\n".join(
            [
                "`timescale 1ns/1ps",
                "module inner; reg [55:0] v0 = 0; endmodule",
                "module tb;",
                *lines,
                start,
                *steps,
                "#77 $finish; end endmodule",
            ]
        )

    def vhdl(self):
        lines = ["library ieee; use ieee.std_logic_1164.all;", "entity tb is end;"]
        lines += ["architecture run of tb is"]
        for n, (a, b) in enumerate(self.ranges):
            lines += [f"signal v{n}: std_logic_vector({a} {'to' if a < b else 'downto'} {b});"]
        lines += ["begin process begin"]
        for ns, n, value in self.changes:
            lines += [f"wait for {ns} ns;" * bool(ns), f'v{n} <= "{value.upper()}";']
        return "\n".join([*lines, "wait for 77 ns; wait; end process; end;"])


@pytest.fixture
def check(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_rig(tmp_path, RIG)

    def run(*words):
        capsys.readouterr()
        status = main(["check", "rig.toml", "pins.dump", "--strict", "--json", *words])
        return status, json.loads(capsys.readouterr().out)

    return run


def simulate(*command, **options):
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL, **options)


def icarus(tmp_path, run, kind="-vcd"):
    (tmp_path / "tb.v").write_text(run.verilog())
    simulate(program("iverilog"), "tb.v")
    simulate("vvp", "a.out", kind)


@pytest.mark.parametrize("seed", range(12))
def test_a_random_run_gives_the_same_findings_as_vcd_and_as_fst(tmp_path, check, seed):
    run = Run(seed, "01" * 20 + "xz" * (seed % 2))
    icarus(tmp_path, run)
    expected = check()
    assert sum(rule["violations"] for rule in expected[1]["rules"]) > 5
    nets = ",".join(f"{wire}=\\net[{n + 1}]" for n, wire in enumerate(WIRES))
    for kind in ("-vcd", "-fst", "-fst-speed", "-fst-space"):
        icarus(tmp_path, run, kind)
        assert check() == check("--map", run.map) == check("--map", nets) == expected


@pytest.mark.parametrize("seed", range(4))
def test_ghdl_agrees_with_icarus(tmp_path, check, seed):
    run = Run(seed, "01" * 20 + "xz", lowest=0)
    icarus(tmp_path, run)
    expected = check()
    (tmp_path / "tb.vhd").write_text(run.vhdl())
    simulate(program("ghdl"), "-a", "tb.vhd")
    for kind in ("vcd", "fst"):
        simulate("ghdl", "--elab-run", "tb", f"--{kind}=pins.dump")
        assert check("--map", run.map) == expected
    simulate("ghdl", "--elab-run", "tb", "--wave=pins.dump")
    assert "--fst=FILE" in check()[1]["error"]


@pytest.mark.parametrize("kind", ["--trace", "--trace-fst"])
def test_verilator_agrees_with_icarus(tmp_path, check, kind):
    icarus(tmp_path, run := Run(1))
    expected = check("--map", "bar_clk=bar_clk[0]")
    assert expected[1]["result"] == "failed"
    # Debian's has the FST writer that needs no more than zlib.
    options = "--binary", "--timing", "-Wno-lint", "-CFLAGS", "-O0", "-MAKEFLAGS", "OPT_GLOBAL=-O0"
    simulate(program("verilator"), *options, kind, "tb.v")
    simulate("obj_dir/Vtb")
    assert check() == check("--map", run.map) == expected
    assert check("--map", run.map.replace("=", "=tb.")) == expected


@pytest.mark.parametrize("kind", ["-vcd", "-fst"])
def test_a_bit_outside_a_vector_names_its_range(tmp_path, check, kind):
    icarus(tmp_path, run := Run(0), kind)
    for n, (left, right) in enumerate(run.ranges):
        status, said = check(f"--map=bar_clk=V{n}[{max(left, right) + 1}]")
        assert (status, f"V{n} is declared as [{left}:{right}]" in said["error"]) == (2, True)


def test_an_fst_file_that_is_cut_short_is_refused(tmp_path, check):
    icarus(tmp_path, Run(0), "-fst")
    whole = (tmp_path / "pins.dump").read_bytes()
    for size in (330, 400, len(whole) - 1):
        (tmp_path / "pins.dump").write_bytes(whole[:size])
        assert "damaged or unfinished" in check()[1]["error"]
