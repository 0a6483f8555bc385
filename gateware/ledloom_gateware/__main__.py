"""Write the sources for one `Spec`: `python -m ledloom_gateware ice40|simulation SPEC FOLDER`."""

import re
import sys
from importlib import resources
from pathlib import Path

from amaranth.back import rtlil, verilog

from .boards import BOARDS
from .simulation import SimulationTop
from .spec import Spec
from .top import Top


def write_ice40(spec: Spec, folder: Path) -> None:
    """`top.il` and `top.pcf`."""
    top = Top(spec)
    (folder / "top.il").write_text(
        rtlil.convert(top, ports=list(top.ports.values()), emit_src=False)
    )
    pins = {"clk12": BOARDS[spec.board].clock_pin} | {pad.name: pad.pin for pad in spec.pads()}
    (folder / "top.pcf").write_text("".join(f"set_io {name} {pin}\n" for name, pin in pins.items()))


def write_simulation(spec: Spec, folder: Path) -> None:
    """`top.v`, complete in itself."""
    design = verilog.convert(SimulationTop(spec), emit_src=False)
    # A statement for each zero in each memory would take longer to compile than the design.
    design = re.sub(
        r"  initial begin\n((?:    (\S+ ?)\[(\d+)\] = .*;\n)+)  end\n", _shorten_contents, design
    )
    spram = resources.files(__package__).joinpath("chain/spram.v").read_text()
    (folder / "top.v").write_text(design + spram)


def _shorten_contents(block: re.Match[str]) -> str:
    kept = re.sub(r".* = \d+'[hd]0+;\n", "", block[1])
    clear = f"for (integer i = 0; i <= {block[3]}; i = i + 1) {block[2]}[i] = 0;"
    return f"  initial begin\n    {clear}\n{kept}  end\n"


if __name__ == "__main__":
    kind, text, place = sys.argv[1:]
    {"ice40": write_ice40, "simulation": write_simulation}[kind](Spec.from_json(text), Path(place))
