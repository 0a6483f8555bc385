"""`ledloom plan`: a rig's figures and wiring, without a board."""

import argparse
import json
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from ...base.columns import columns
from ...base.errors import InputError
from ...chips.settings import Figures, Settings, amperes
from ...rigfile import RigConfig, load
from ...rigfile.config import min_limit_ma
from ..shared.options import add_exposure_argument, refuse_unplayable_standby
from .figures import describe_supply, pin_tables, plan, supply_of
from .picture import as_text

if TYPE_CHECKING:
    from PIL.Image import Image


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
    if config.service.play:
        # Only a rig with a playlist pays for loading Pillow.
        from ...rig.playback import refuse_long_texts

        refuse_long_texts(config)
    if arguments.plot:
        _plot(config, arguments.plot, arguments.exposure, layout=arguments.layout)
    if arguments.json:
        print(json.dumps(_figures(config, config, arguments.exposure), indent=2))
    elif arguments.pins:
        for board in config.boards:
            heading = f"\n# For {board.path}\n" if config.rigs else ""
            print(heading + pin_tables(board), end="")
    else:
        print("\n".join(_whole_text(config, arguments.exposure)))


def _figures(config: RigConfig, whole: RigConfig, exposure_s: float | None) -> Figures:
    displays = {
        name: {"width": each.width, "height": each.height, "place": each.places}
        for name, each in config.displays.items()
    }
    if not config.rigs:
        return _board_figures(config, whole, exposure_s) | {"displays": displays}
    boards: list[Figures] = [
        {"rig": str(board.path)} | _figures(board, whole, exposure_s) for board in config.boards
    ]
    devices = {name: each for board in boards for name, each in board["devices"].items()}
    return {
        "max_current_ma": config.max_current_ma,
        "supply": supply_of(devices, min_limit_ma(config.limits, devices)),
        "displays": displays,
        "boards": boards,
    }


def _board_figures(config: RigConfig, whole: RigConfig, exposure_s: float | None) -> Figures:
    figures = plan(config, whole)
    if exposure_s and config.hardware:
        for name, chain in config.hardware.chains.items():
            figures["devices"][name] |= chain.banding_figures(exposure_s)
    return figures


def _whole_text(config: RigConfig, exposure_s: float | None) -> Iterator[str]:
    figures = _figures(config, config, exposure_s)
    for board, own in zip(config.boards, figures.get("boards", [figures]), strict=True):
        label = config.label(board)
        for line in "\n".join(_board_text(board, own)).splitlines():
            yield label + line if line else ""
        if config.rigs:
            yield ""
    yield from _shared_limits(config)
    if config.rigs and figures["supply"]:
        lines = columns(describe_supply(figures["supply"]), indent=2).splitlines()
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
            yield f"\n{as_text(schedules[name])}"
    if figures["supply"] and len(figures["devices"]) > 1:
        yield f"\nAll the devices' supply\n{columns(describe_supply(figures['supply']), indent=2)}"
    if figures["wiring"]:
        rows = [row.values() for row in figures["wiring"]]
        heading = ("Signal", "FPGA pin", "Header pin", "Chip pin")
        yield f"\nWiring\n{columns([heading, *map(list, rows)], indent=2)}"
    for caution in figures["cautions"]:
        yield f"  Note: {caution}."


def _plot(config: RigConfig, path: Path, exposure_s: float | None, *, layout: bool) -> None:
    boards = [board.hardware for board in config.boards if board.hardware]
    if not (chains := {name: chain for each in boards for name, chain in each.chains.items()}):
        missing = "are no lanes" if layout else "is no schedule"
        raise InputError(f"{config.path} has no chain, so there {missing} to plot")
    from .picture import draw_cycle, draw_flicker, save_picture
    from .pixel_map import pixel_maps

    pictures: list[Image] = []
    for name, chain in chains.items():
        if layout:
            pictures += pixel_maps(name, chain, config.devices[name].layout)
        else:
            pictures += draw_cycle(name, chain), draw_flicker(name, chain, exposure_s or 0.001)
    save_picture(pictures, path)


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
        yield (
            "power",
            f"{device['power_w']:.1f} W on average at most, from {device['supply_v']:g} V",
        )
    if "capacitance_uf" in device:
        yield (
            "capacitors",
            f"{device['capacitance_uf']:,.0f} µF for a droop of {device['droop_v']:g} V",
        )
