"""Write the sources for one pickled spec: `python -m ledloom_gateware KIND FILE FOLDER`."""

import pickle
import sys
from importlib import resources
from pathlib import Path

from amaranth import Elaboratable, Signal
from amaranth.back import rtlil

from .simulation import SimulationTop
from .spec import Spec
from .stream import StreamTop
from .top import Top


def write_ice40(spec: Spec, folder: Path) -> None:
    """`top.il` and `top.pcf`."""
    top = Top(spec)
    (folder / "top.il").write_text(
        rtlil.convert(top, ports=list(top.ports.values()), emit_src=False)
    )
    pins = {"oscillator": spec.oscillator_pin} | {pad.name: pad.pin for pad in spec.pads()}
    (folder / "top.pcf").write_text("".join(f"set_io {name} {pin}\n" for name, pin in pins.items()))


def write_simulation(top: Elaboratable, folder: Path, ports: list[Signal] | None = None) -> None:
    """`top.il`, and in `spram.v` the one cell that it leaves out."""
    (folder / "top.il").write_text(rtlil.convert(top, ports=ports, emit_src=False))
    spram = resources.files(__package__).joinpath("chain/spram.v").read_text()
    (folder / "spram.v").write_text(spram)


if __name__ == "__main__":
    kind, file, place = sys.argv[1:]
    spec = pickle.loads(Path(file).read_bytes())
    if kind == "ice40":
        write_ice40(spec, Path(place))
    elif isinstance(spec, Spec):
        write_simulation(SimulationTop(spec, reset=kind == "portable"), Path(place))
    else:
        top = StreamTop(spec)
        write_simulation(top, Path(place), top.ports)
