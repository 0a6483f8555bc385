"""Synthesis, placement and packing, and the label that says which rig a bitstream is for."""

import hashlib
import json
import logging
import shutil
from dataclasses import dataclass
from pathlib import Path

from ledloom_gateware.ice40 import ice40_named
from ledloom_gateware.spec import Spec

from ..base.errors import InputError, ToolError
from .tools import cached, run, synthesis_tool, synthesis_version, wheel_of
from .verilog import elaborated

_log = logging.getLogger(__name__)

SEEDS = (1, 2, 3, 4, 5)
_CROWDED_SEEDS = range(1, 41)
_NO_PLACEMENT = "legal placement"  # in nextpnr's error
# The design never uses what it reads from a word that is being written. Amaranth has no way to
# say so, and emulating the old value would take a seventh of the iCEstick.
_READING = "read_rtlil top.il; setparam -set COLLISION_X_MASK 1'1 t:$memrd_v2"
_SYNTHESIS = f"{_READING}; synth_ice40 -dffe_min_ce_use 4 -top top -json top.json"
# The eight flip-flops of a tile share one reset, so a rare reset wastes most of a tile. This turns
# those into logic, for which synth_ice40 has no option.
_CROWDED_SYNTHESIS = (
    f"{_READING}; synth_ice40 -top top -run :map_ffs; opt_merge; opt_clean; "
    "dfflegalize -cell $_DFF_?_ 0 -cell $_DFFE_?P_ 0 -cell $_DFF_?P?_ 0 -cell $_DFFE_?P?P_ 0 "
    "-cell $_SDFF_?P?_ 0 -cell $_SDFFCE_?P?P_ 0 -mince 4 -minsrst 4; opt_merge; "
    "synth_ice40 -top top -run map_ffs: -json top.json"
)

# An FPGA ignores what follows the end of its bitstream.
_MARK = b"\nledloom 1\n"
_LARGEST_BYTES = 1 << 20


@dataclass(frozen=True)
class Bitstream:
    path: Path
    seed: int
    clock_mhz: float
    fastest_mhz: float  # of the slowest clock domain
    cells: int
    sprams: int

    @property
    def meets_timing(self) -> bool:
        return self.fastest_mhz >= self.clock_mhz


def synthesize(spec: Spec, *, crowded: bool = False) -> Path:
    """The folder with `top.json` and `top.pcf`."""
    sources = elaborated("ice40", spec)
    script = _CROWDED_SYNTHESIS if crowded else _SYNTHESIS

    def build(folder: Path) -> None:
        yosys = synthesis_tool("yosys")
        for name, text in sources.items():
            (folder / name).write_text(text)
        if wheel_of("yosys"):
            _log.info("The first use of Yosys on a machine compiles it, in a minute or two.")
        run("Synthesizing", [*yosys, "-q", "-p", script], folder)

    ingredients = [*sources.values(), script, synthesis_version("yosys")]
    return cached("netlist", ingredients, build)


def place(spec: Spec, seed: int, *, crowded: bool = False) -> Bitstream:
    """One placement, whether or not it meets timing."""
    fpga, mhz = ice40_named(spec.fpga), spec.clock.hz / 1e6
    netlist = synthesize(spec, crowded=crowded)
    options = (
        f"--{fpga.device} --package {fpga.package} --freq {mhz:g} --seed {seed} "
        "--json top.json --pcf top.pcf --asc top.asc --report report.json --timing-allow-fail"
    )
    if crowded and wheel_of("nextpnr-ice40"):
        # An unlucky seed then gives up in seconds. Older versions lack the option.
        options += " --placer-heap-cell-placement-timeout 40"

    def build(folder: Path) -> None:
        # WebAssembly tools see only the folder that they run in.
        for name in ("top.json", "top.pcf"):
            shutil.copy(netlist / name, folder)
        try:
            run("Placing and routing", [*synthesis_tool("nextpnr-ice40"), *options.split()], folder)
        except ToolError as error:
            if _NO_PLACEMENT not in str(error):
                raise
            # The same seed would fail again, which can take a minute.
            (folder / "failure").write_text(str(error).replace(folder.name, folder.stem))
            return
        run("Packing", [*synthesis_tool("icepack"), "top.asc", "top.bin"], folder)
        for name in ("top.json", "top.asc"):
            (folder / name).unlink()

    folder = cached("bitstream", [netlist.name, options, synthesis_version("nextpnr-ice40")], build)
    if (folder / "failure").exists():
        raise ToolError((folder / "failure").read_text())
    report = json.loads((folder / "report.json").read_text())
    used = {kind: count["used"] for kind, count in report["utilization"].items()}
    return Bitstream(
        path=folder / "top.bin",
        seed=seed,
        clock_mhz=mhz,
        fastest_mhz=min(clock["achieved"] for clock in report["fmax"].values()),
        cells=used["ICESTORM_LC"],
        sprams=used.get("ICESTORM_SPRAM", 0),
    )


def build_bitstream(spec: Spec, seeds: tuple[int, ...] = SEEDS) -> Bitstream:
    """The first placement that meets timing."""
    best_mhz = 0.0
    tries = [(seed, False) for seed in seeds]
    tries += [(seed, True) for seed in _CROWDED_SEEDS if seeds == SEEDS]
    for seed, crowded in tries:
        if crowded and best_mhz:
            break
        try:
            bitstream = place(spec, seed, crowded=crowded)
        except ToolError as error:
            # In a nearly full part, luck decides whether every cell finds a place.
            is_last = (seed, crowded) == tries[-1]
            if _NO_PLACEMENT not in str(error) or (is_last and not best_mhz):
                raise
            _log.info("Seed %d finds no placement.", seed)
            continue
        if bitstream.meets_timing:
            return bitstream
        best_mhz = max(best_mhz, bitstream.fastest_mhz)
        _log.info("Seed %d reaches only %.1f MHz.", seed, bitstream.fastest_mhz)
    raise ToolError(
        f"timing is not met: the best placement reaches {best_mhz:.1f} MHz of "
        f"{spec.clock.hz / 1e6:g} MHz; try another --seed, or fewer devices on this board"
    )


def labelled(bitstream: bytes, spec: Spec) -> bytes:
    whole = bitstream + _MARK + spec.to_json().encode()
    return whole + b"\n" + hashlib.sha256(whole).hexdigest().encode()


def read_labelled(path: Path) -> tuple[bytes, Spec]:
    cure = "run `ledloom build` on the rig file, and copy its .bin file here"
    try:
        with path.open("rb") as file:
            whole, _, digest = file.read(_LARGEST_BYTES).rpartition(b"\n")
    except OSError as error:
        raise InputError(f"load.bitstream: cannot read {path}: {error.strerror}; {cure}") from None
    bitstream, _, text = whole.rpartition(_MARK)
    try:
        if hashlib.sha256(whole).hexdigest().encode() == digest:
            return bitstream, Spec.from_json(text)
    except (ValueError, TypeError, KeyError):
        cure = f"it may be from a later ledloom, so {cure}"
    raise InputError(
        f"load.bitstream: {path} is damaged, or was not built for a rig with `load`; {cure}"
    )
