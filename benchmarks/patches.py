"""The link's time for a small change, in simulated time, beside that for a whole frame.

Each frame changes so many of the 64 × 64 panel's 12,288 channels, which are picked at random. USB
is modelled as `support/mpsse.py` describes.
"""

from ledloom import Rig
from ledloom.rigfile import loads
from support import mpsse
from support.chain import changing_frames, panel_text, taken_per_second
from support.rigs import virtual_of

from . import Figure

CHANNELS = 12_288
CHANGES = (1, 100, 300)
FTDI = "ftdi://ftdi:2232h/1"
LINKS = {
    "the default UART": ("virtual", None),
    "SPI": ("virtual:spi", None),
    "SPI, 250 µs for each USB transfer": (FTDI, 250e-6),
    "SPI, 1 ms for each USB transfer": (FTDI, 1e-3),
}


def figures():
    for name, (link, round_trip_s) in LINKS.items():
        config = loads(panel_text(64, 1, 12, link=link))
        *parts_s, whole_s = (_seconds(config, n, round_trip_s) for n in (*CHANGES, CHANNELS))
        yield Figure(
            f"{', '.join(map(str, CHANGES))} channels change: {name}",
            ", ".join(f"{part_s / whole_s:.0%}" for part_s in parts_s),
            f"{1e3 * whole_s:.1f} ms for a whole frame",
            "≤ " + ", ".join(f"{1 / 4 + 16 * n / CHANNELS:.0%}" for n in CHANGES),
        )


def _seconds(config, channels, round_trip_s):
    frames = changing_frames(config, 8, channels)
    if round_trip_s:
        return 1 / mpsse.frames_per_second(config, frames, round_trip_s=round_trip_s)
    with Rig(config) as rig:
        return 1 / taken_per_second(rig, virtual_of(rig), frames)
