"""`ledloom plan`: a rig's figures and wiring, without a board."""

import argparse
import json
from collections.abc import Iterator
from pathlib import Path

from ...base.columns import columns
from ...base.errors import InputError
from ...chips.schedule.judge import Schedule
from ...chips.settings import Figures, Settings, amperes
from ...rigfile import RigConfig, load
from ..shared.options import add_exposure_argument, refuse_unplayable_standby
from .figures import pin_tables, plan, planes

_COLUMNS = 80  # of a refresh cycle, drawn as text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("rig", type=Path)
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help="print the figures as JSON")
    form.add_argument("--pins", action="store_true", help="print only the pins, as TOML")
    parser.add_argument(
        "--plot", type=Path, metavar="PNG", help="draw each chain's refresh cycle and flicker"
    )
    add_exposure_argument(parser)
    parser.add_argument(
        "--layout",
        action="store_true",
        help="make --plot draw which lane and chip feeds which pixels",
    )


def run(arguments: argparse.Namespace) -> None:
    if arguments.layout and not arguments.plot:
        raise InputError("--layout needs --plot PNG, the file to draw in")
    config = load(arguments.rig)
    refuse_unplayable_standby(config)
    # Only a playlist or a plot pays for loading Pillow.
    if config.service.play:
        from ...rig.playback import refuse_long_texts

        refuse_long_texts(config)
    if arguments.plot:
        from .plot import plot

        plot(config, arguments.plot, arguments.exposure, layout=arguments.layout)
    if arguments.json:
        print(json.dumps(plan(config, arguments.exposure), indent=2))
    elif arguments.pins:
        for board in config.boards:
            heading = f"\n# For {board.path}\n" if config.rigs else ""
            print(heading + pin_tables(board), end="")
    else:
        print("\n".join(_whole_text(config, arguments.exposure)))


def _whole_text(config: RigConfig, exposure_s: float | None) -> Iterator[str]:
    figures = plan(config, exposure_s)
    for board, own in zip(config.boards, figures.get("boards", [figures]), strict=True):
        label = config.label(board)
        for line in "\n".join(_board_text(board, own)).splitlines():
            yield label + line if line else ""
        if config.rigs:
            yield ""
    yield from _shared_limits(config)
    if config.rigs and figures["supply"]:
        lines = columns(_describe_supply(figures["supply"]), indent=2).splitlines()
        yield from (f"{config.path}: {line}" for line in ("All the boards' supply", *lines))
    for name, display in config.displays.items():
        rows = [(device, f"at x {x}, y {y}") for device, (x, y) in display.places.items()]
        yield f"\n{name}: a display of {display.width} × {display.height} pixels"
        yield columns(rows, indent=2)
    if tables := pin_tables(config):
        yield "\n# Paste this at the end of the rig file, and later edits will move no pin."
        yield tables.rstrip()


def _shared_limits(config: RigConfig) -> Iterator[str]:
    if config.rigs and (limit_ma := config.max_current_ma):
        yield f"{config.path}: Its boards together are limited to {amperes(limit_ma)} on average"
    for rig in config.rigs:
        yield from _shared_limits(rig)


def _board_text(config: RigConfig, figures: Figures) -> Iterator[str]:
    schedules = config.schedules
    if figures["board"]:
        speed = f"{figures['link_hz'] / 1e6:g} {'MHz SPI' if config.link.spi else 'Mbaud'}"
        yield f"{figures['board']} on {figures['link']}, at {speed}"
        yield f"Its logic runs at {figures['logic_clock_hz'] / 1e6:.4g} MHz"
    if size := figures["standby_bytes"]:
        yield f"Its standby picture takes {size:,} bytes of block RAM"
    if limit_ma := figures["max_current_ma"]:
        yield f"All the LEDs together are limited to {amperes(limit_ma)} on average"
    for name, device in figures["devices"].items():
        facts = columns(_describe(config.devices[name].settings, device), indent=2)
        yield f"\n{name}: {device['chip']}\n{facts}"
        if name in schedules:
            yield f"\n{_cycle_text(schedules[name])}"
    if figures["supply"] and len(figures["devices"]) > 1:
        yield f"\nAll the devices' supply\n{columns(_describe_supply(figures['supply']), indent=2)}"
    if figures["wiring"]:
        rows = [row.values() for row in figures["wiring"]]
        heading = ("Signal", "FPGA pin", "Header pin", "Chip pin")
        yield f"\nWiring\n{columns([heading, *map(list, rows)], indent=2)}"
    for caution in figures["cautions"]:
        yield f"  Note: {caution}."


def _describe(settings: Settings, device: Figures) -> Iterator[tuple[str, str]]:
    yield "channels", f"{device['channels']}, with levels 0 to {device['max_level']}"
    yield from settings.describe(device)
    if "frames_per_second" in device:
        yield "frame rate", f"{device['frames_per_second']:.1f} whole frames a second"
    for link in device.get("with_faster_links", ()):
        way = "over SPI" if link["spi"] else f"with baud = {link['link_hz']}"
        yield "", f"{link['frames_per_second']:.1f} {way}"
    if device["peak_current_ma"] is None:
        yield "current", f"give the `{settings.current_key}` to see it"
    else:
        yield "average current", f"{amperes(device['average_current_ma'])} with everything at full"
        if limit_ma := device["tightest_limit_ma"]:
            yield "limited to", f"{amperes(limit_ma)} on average, which the figures below allow for"
        yield "peak current", amperes(device["peak_current_ma"])
    if "peak_100us_ma" in device:
        yield "peak over 100 µs", amperes(device["peak_100us_ma"])
    if "power_w" in device:
        yield "power", "{power_w:.1f} W on average at most, from {supply_v:g} V".format(**device)
    if "capacitance_uf" in device:
        yield "capacitors", "{capacitance_uf:,.0f} µF for a droop of {droop_v:g} V".format(**device)


def _describe_supply(supply: Figures) -> Iterator[tuple[str, str]]:
    yield "average current", f"{amperes(supply['average_current_ma'])} at most"
    yield "peak current", amperes(supply["peak_current_ma"])
    yield "peak over 100 µs", amperes(supply["peak_100us_ma"])
    if capacitance_uf := supply["capacitance_uf"]:
        yield "capacitors", f"{capacitance_uf:,.0f} µF for the chains"
    if names := supply["left_out"]:
        yield "left out", f"{', '.join(names)}, whose current is not known"


def _cycle_text(schedule: Schedule) -> str:
    lines = []
    for label, stretches in planes(schedule):
        cells = [" "] * _COLUMNS
        for start, end, _ in stretches:
            first, last = min(int(start * _COLUMNS), _COLUMNS - 1), round(end * _COLUMNS)
            if (end - start) * _COLUMNS < 0.5:
                cells[first] = "|"
            else:
                last = max(last, first + 1)
                cells[first:last] = "#" * (last - first)
        lines.append(f"{label:>8} {''.join(cells)}".rstrip())
    length = f"{schedule.round_ns / 1000:.0f} µs"
    return "\n".join([*lines, f"{0:>10}{length:>{_COLUMNS - 1}}"])
