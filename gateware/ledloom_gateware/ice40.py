"""Every iCE40 that nextpnr knows, as plain data. `tools/ice40_parts.py` writes `ice40.json`."""

import functools
import json
import re
from dataclasses import dataclass
from pathlib import Path

SPRAM_WORDS = 16384
BLOCK_RAM_WORDS = 256

# Each part's name for nextpnr, and its die. The tools let a part use the whole of its die.
_PARTS = {
    "iCE40LP384": ("lp384", "384"),
    **{f"iCE40{speed}1K": (f"{speed.lower()}1k", "1k") for speed in ("LP", "HX")},
    **{f"iCE40{s}{n}K": (f"{s.lower()}{n}k", "8k") for s in ("LP", "HX") for n in (4, 8)},
    **{f"iCE40UP{n}K": (f"up{n}k", "5k") for n in (3, 5)},
    **{f"iCE5LP{n}K": (f"u{n}k", "u4k") for n in (1, 2, 4)},
}
PARTS = tuple(_PARTS)


@dataclass(frozen=True, kw_only=True)
class Ice40:
    name: str  # such as iCE40UP5K-SG48
    device: str  # as nextpnr names it, and so is the package
    package: str
    cells: int
    block_rams: int
    sprams: int
    pins: tuple[str, ...]
    plls: int
    # A PLL takes its clock from such a pad. If it takes it elsewhere, the pad can be no input.
    pll_pads: tuple[str, ...]
    configuration: tuple[str, ...]  # SCK, SI, SO and SS
    sinks: tuple[str, ...]  # can only pull down


def part_named(text: str) -> str | None:
    """By Lattice's name or by nextpnr's, in any letter case."""
    names = {name.lower(): part for part, (device, _) in _PARTS.items() for name in (part, device)}
    return names.get(text.lower())


@functools.cache
def packages_of(part: str) -> dict[str, Ice40]:
    device, die = _PARTS[part]
    facts = json.loads(Path(__file__).with_suffix(".json").read_text())[die]
    found = {}
    for key, package in facts.pop("packages").items():
        name, _, for_4k = key.partition(":")
        if bool(for_4k) == (die == "8k" and device.endswith("4k")):
            package |= {k: tuple(v.split()) for k, v in package.items() if isinstance(v, str)}
            package["pins"] = tuple(sorted(package["pins"], key=_place_in_package))
            whole = f"{part}-{name.upper()}"
            found[name.upper()] = Ice40(name=whole, device=device, package=name, **facts, **package)
    return found


def ice40_named(name: str) -> Ice40:
    part, _, package = name.partition("-")
    return packages_of(part)[package]


def _place_in_package(pin: str) -> tuple[str, int]:
    row, number, _ = re.split(r"(\d+)", pin)
    return row, int(number)
