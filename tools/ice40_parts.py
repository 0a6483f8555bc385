"""Write `ice40.json` from IceStorm's database, from which nextpnr's own is made.

A small host reads rig files with no toolchain, so the package carries these few facts itself.
Run `python -m tools.ice40_parts`, with Debian's fpga-icestorm installed.
"""

import importlib
import json
import sys
from pathlib import Path

ICESTORM = "/usr/share/fpga-icestorm/python"
TARGET = Path(__file__).parents[1] / "gateware/ledloom_gateware/ice40.json"
# For each die, a package whose configuration pins are well known: SCK, SI, SO and SS.
CONFIGURATION = {
    "1k": ("1k-tq144", "70 68 67 71"),
    "8k": ("8k-ct256", "R11 P11 P12 R12"),
    "5k": ("5k-sg48", "15 17 14 16"),
    "u4k": ("u4k-sg48", "15 17 14 16"),
}
# The RGB driver's pins, which can only pull down.
SINKS = {"5k": ("5k-sg48", "39 40 41"), "u4k": ("u4k-sg48", "39 40 41")}


def describe():
    sys.path.insert(0, ICESTORM)
    icebox = importlib.import_module("icebox")
    sys.path.remove(ICESTORM)
    places = {
        package: {pin: tuple(place) for pin, *place in pins}
        for package, pins in icebox.pinloc_db.items()
    }

    def pins_at(package, wanted):
        at = {place: pin for pin, place in places[package].items()}
        return " ".join(at[place] for place in wanted if place in at)

    def like(package, example):
        return pins_at(package, [places[example[0]][pin] for pin in example[1].split()])

    dies = {}
    for die in ("384", *CONFIGURATION):
        chip = icebox.iceconfig()
        getattr(chip, f"setup_empty_{die}")()
        packages = {}
        for package in sorted(name for name in places if name.startswith(f"{die}-")):
            plls = [pll for pll in chip.pll_list() if pll not in icebox.noplls_db.get(package, ())]
            packages[package.partition("-")[2]] = {
                "pins": " ".join(places[package]),
                "plls": len(plls),
                "pll_pads": pins_at(package, [icebox.pllinfo_db[pll]["PLLOUT_A"] for pll in plls]),
                "configuration": like(package, CONFIGURATION.get(die, (package, ""))),
                "sinks": like(package, SINKS.get(die, (package, ""))),
            }
        dies[die] = {
            "cells": 8 * len(chip.logic_tiles),
            "block_rams": len(chip.ramb_tiles),
            "sprams": len(icebox.spram_db.get(die, ())),
            "packages": packages,
        }
    return json.dumps(dies, indent=1) + "\n"


if __name__ == "__main__":
    TARGET.write_text(describe())
