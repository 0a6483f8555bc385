"""Write the sources for one `Spec`: `python -m ledloom_gateware KIND SPEC FOLDER`."""

import sys
from importlib import resources
from pathlib import Path

from amaranth.back import rtlil

from .simulation import SimulationTop
from .spec import Spec
from .top import Top


def write_ice40(spec: Spec, folder: Path) -> None:
    """`top.il` and `top.pcf`."""
    top = Top(spec)
    (folder / "top.il").write_text(
        rtlil.convert(top, ports=list(top.ports.values()), emit_src=False)
    )
    pins = {"oscillator": spec.oscillator_pin} | {pad.name: pad.pin for pad in spec.pads()}
    (folder / "top.pcf").write_text("".join(f"set_io {name} {pin}\n" for name, pin in pins.items()))


def write_simulation(spec: Spec, folder: Path, *, reset: bool = False) -> None:
    """`top.il`, and in `spram.v` the one cell that it leaves out."""
    top = SimulationTop(spec, reset=reset)
    (folder / "top.il").write_text(rtlil.convert(top, emit_src=False))
    spram = resources.files(__package__).joinpath("chain/spram.v").read_text()
    (folder / "spram.v").write_text(spram)


if __name__ == "__main__":
    kind, text, place = sys.argv[1:]
    if kind == "ice40":
        write_ice40(Spec.from_json(text), Path(place))
    else:
        write_simulation(Spec.from_json(text), Path(place), reset=kind == "portable")
