"""Which signal of a capture is which wire of a rig."""

import difflib
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ..errors import InputError
from .capture import Capture

_NAMES_SHOWN = 24


def parse_map(texts: Iterable[str]) -> dict[str, str]:
    """From lists of WIRE=PROBE, separated by commas."""
    probes: dict[str, str] = {}
    for pair in (pair for text in texts for pair in text.split(",") if pair.strip()):
        wire, _, probe = (part.strip() for part in pair.rpartition("="))
        if not (wire and probe):
            raise InputError(f"--map takes WIRE=PROBE, such as i2c_scl=D0, not {pair!r}")
        if probes.setdefault(wire, probe) != probe:
            raise InputError(f"--map gives {wire} both {probes[wire]} and {probe}")
    return probes


def match_wires(
    capture: Capture[Any], wires: Sequence[str], probes: Mapping[str, str]
) -> dict[str, str]:
    """The signal for each wire that was probed: the one in `probes`, or else its namesake."""
    short = capture.short_names()
    names = {name: name for name in capture.signals} | short
    names = _other_spellings(names) | names
    names = {name.lower(): signal for name, signal in names.items()} | names

    def find(name: str) -> str | None:
        return names.get(name) or names.get(name.lower())

    matched = {}
    for wire in wires:
        # People call the bus's probes plain SCL and SDA.
        if signal := find(wire) or find(wire.removeprefix("i2c_")):
            matched[wire] = signal
    for wire, probe in probes.items():
        if wire not in wires:
            cure = f"write it as {probe}={wire}" if probe in wires else _choices(wire, wires)
            raise InputError(f"--map: the rig has no wire {wire!r}; {cure}")
        if not (signal := find(probe)):
            cure = _range_of(probe, names) or _choices(probe, list(short))
            raise capture.refuse(f"no probe is named {probe!r}; {cure}")
        matched[wire] = signal
    return matched


def nothing_matches(capture: Capture[Any], wires: Sequence[str]) -> InputError:
    return capture.refuse(
        f"no probe is named after a wire of the rig. Pair them with --map WIRE=PROBE.\n"
        f"  wires:  {_listed(wires)}\n  probes: {_listed(list(capture.short_names()))}"
    )


def _other_spellings(names: Mapping[str, str]) -> dict[str, str]:
    """Verilator wraps a design in the scope TOP, and only Icarus drops the range of a `[0:0]`."""
    names = {name.removeprefix("TOP."): signal for name, signal in names.items()} | dict(names)
    vectors = {name: name.rpartition("[")[0] for name in names if name.endswith("]")}
    widths = Counter(vectors.values())
    bare = {vector: names[bit] for bit, vector in vectors.items() if widths[vector] == 1}
    return {f"{name}[0]": names[name] for name in names if name not in vectors} | bare | names


def _range_of(probe: str, names: Mapping[str, str]) -> str | None:
    """For a bit that its vector lacks, or a vector without a bit."""
    vector = re.sub(r"\[[^\[]*$", "", probe)
    pattern = re.compile(re.escape(vector.lower()) + r"\[(-?\d+)\]")
    # A vector's bits are listed from its right end.
    if not (bits := [found[1] for name in names if (found := pattern.fullmatch(name))]):
        return None
    return f"{vector} is declared as [{bits[-1]}:{bits[0]}], so choose one of those bits"


def _choices(name: str, names: Sequence[str]) -> str:
    nearest = difflib.get_close_matches(name, names[:2000], n=1, cutoff=0.8)
    return f"did you mean {_listed(nearest)}?" if nearest else f"there are {_listed(names)}"


def _listed(names: Sequence[str]) -> str:
    shown = [name if name.isprintable() else repr(name) for name in names[:_NAMES_SHOWN]]
    return ", ".join(shown + ["…"] * (len(names) > _NAMES_SHOWN)) or "none"
