"""The pins and voltages that users wire by. The figures here are the datasheets'."""

import re

import pytest

from ledloom import rigfile
from ledloom.commands.plan.figures import plan
from support import ALL_PARTS, ROOT

LOGIC_V = 3.3
# Each part's page, and the heading below which its tables follow.
PLACES = {
    "is31bl3212": ("is31bl3212", "Wiring"),
    "is31fl3236a": ("i2c", "IS31FL3236A"),
    "is31fl3746a": ("i2c", "IS31FL3746A"),
    "is31fl3726": ("shift-registers", "Wiring"),
}


def page(name):
    return (ROOT / f"docs/parts/{PLACES[name][0]}.md").read_text()


def row(name, heading):
    """The other cells of the part's first table row with that heading."""
    section = page(name).split(f"\n## {PLACES[name][1]}\n")[1].split("\n## ")[0]
    match = re.search(rf"^\| \**{heading}\** \|(.*)\|$", section, re.MULTILINE)
    assert match, f"{name} has no row for {heading}"
    return [cell.strip(" *") for cell in match[1].split("|")]


@pytest.mark.parametrize(
    ("name", "supply", "pins", "ground"),
    [
        ("is31bl3212", "VCC", ["5", "3"], ["6, pad", "2"]),
        ("is31fl3236a", "VCC", ["38"], ["17, 39, pad"]),
        ("is31fl3746a", "VCC", ["29"], ["9, 30, pad"]),
        ("is31fl3726", "VDD", ["3", "24"], ["4", "1"]),
    ],
)
def test_each_page_gives_the_supply_pins_and_the_inputs_limit(name, supply, pins, ground):
    assert row(name, supply)[: len(pins)] == pins
    assert row(name, "GND")[: len(ground)] == ground
    assert f"{supply} + 0." in page(name)


@pytest.mark.parametrize(
    ("name", "heading", "column", "inputs_above_supply_v"),
    [
        ("is31bl3212", "VCC", -1, 0.3),
        ("is31fl3236a", "VCC", -1, 0.3),
        ("is31fl3746a", "VCC", -1, 0.3),
        ("is31fl3726", "VDD that suits 3.3 V logic", 0, 0.2),
        ("is31fl3726", "VDD that suits 3.3 V logic", 1, 0.2),
    ],
)
def test_no_supply_that_a_page_advises_breaks_an_absolute_maximum(
    name, heading, column, inputs_above_supply_v
):
    least_v, most_v = map(float, re.findall(r"\d\.\d", row(name, heading)[column])[:2])
    assert least_v + inputs_above_supply_v >= LOGIC_V
    assert most_v <= 5.5


def test_plan_gives_the_sn3726_only_the_package_that_it_has():
    ends = {row["signal"]: row["chip_pin"] for row in plan(rigfile.load(ALL_PARTS))["wiring"]}
    assert [ends[f"bar_{signal}"] for signal in ("clk", "latch", "enable_n", "sin0")] == [
        "SN3726 CLOCK, pin 6",
        "SN3726 LATCH, pin 7",
        "SN3726 ENABLE, pin 24",
        "SN3726 SERIAL-IN, pin 5",
    ]
    assert ends["wall_clk"] == "IS31FL3726 CLOCK, pin 6 (QFN-24), 3 (eTSSOP-24)"
