"""Frame times of the I2C parts and the IS31BL3212's change time, from the virtual board's pins.

All times are simulated, and so exact. Each frame changes every LED, and frames are shown as fast
as the rig takes them. A frame's time runs from its first START to its last STOP.

The baseline goes through the same board and bus, an LED at a time. For the IS31FL3236A that is
what Linux's leds-is31fl32xx sends: the PWM register, then the update register. The IS31FL3746A has
no update register, so its baseline is one transfer an LED. The limit is 9 clocks for each byte.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from ledloom import rigfile
from ledloom.link.i2c import Transfer
from ledloom.rig.rig import Rig
from support.pins import i2c_transfers, pcc_changes
from support.rigs import fpga_of, virtual_of

from . import Figure

FRAMES = 100
BASELINE_FRAMES = 20
PWM, UPDATE = 0x01, 0x25


class Part(NamedTuple):
    name: str
    address: int
    hz: int
    has_update: bool


PARTS = (Part("IS31FL3236A", 0x3C, 400_000, True), Part("IS31FL3746A", 0x60, 1_000_000, False))


class Stream(NamedTuple):
    transfers: int  # for each frame
    frame_ms: float  # the longest
    frames_per_s: float
    busy: float


def run() -> Iterator[Figure]:
    for part in PARTS:
        yield from _i2c_figures(part)
    yield _pcc_figure()


def _i2c_figures(part: Part) -> Iterator[Figure]:
    text = f'[devices.leds]\nchip = "{part.name}"\naddress = {part.address}'
    with Rig(rigfile.loads(text)) as rig:
        leds = rig["leds"]

        def show(level: int) -> None:
            leds.set([level] * leds.channels)
            rig.show()

        def show_led_by_led(level: int) -> None:
            for channel in range(leds.channels):
                fpga_of(rig).i2c.post(Transfer(part.address, PWM + channel, bytes([level])), _fail)
                if part.has_update:
                    fpga_of(rig).i2c.post(Transfer(part.address, UPDATE, b"\0"), _fail)
            fpga_of(rig).session.flush()

        show(0)
        ours = _stream(rig, show, FRAMES)
        theirs = _stream(rig, show_led_by_led, BASELINE_FRAMES)

    limit_ms = 9 * (2 + leds.channels + part.has_update) / part.hz * 1e3
    yield Figure(
        f"{part.name} frame at {part.hz // 1000} kHz",
        f"{ours.frame_ms:.3f} ms, {ours.transfers} transfer",
        f"{theirs.frame_ms:.3f} ms, {theirs.transfers} transfers",
        f"{limit_ms:.3f} ms",
    )
    yield Figure(
        f"{part.name} sustained",
        f"{ours.frames_per_s:.0f} frames/s, bus {ours.busy:.1%} busy",
        f"{theirs.frames_per_s:.0f} frames/s, bus {theirs.busy:.1%} busy",
        f"{1e3 / limit_ms:.0f} frames/s",
    )


def _stream(rig: Rig, show: Callable[[int], None], frames: int) -> Stream:
    rig.wait(0)
    virtual_of(rig).record()
    for level in range(1, frames + 1):
        show(level)
    rig.wait(0)
    transfers = i2c_transfers(virtual_of(rig).take())
    each = len(transfers) // frames
    ends = zip(transfers[::each], transfers[each - 1 :: each], strict=True)
    span_ns = transfers[-1].end_ns - transfers[0].start_ns
    return Stream(
        each,
        max(last.end_ns - first.start_ns for first, last in ends) / 1e6,
        frames / span_ns * 1e9,
        sum(transfer.end_ns - transfer.start_ns for transfer in transfers) / span_ns,
    )


def _pcc_figure() -> Figure:
    config = rigfile.loads('[devices.leds]\nchip = "IS31BL3212"')
    with Rig(config, record=True) as rig:
        for level in [*range(1, 17), 0]:
            rig["leds"].set([level])
            rig.show()
            rig.wait(0)
        changes = pcc_changes(virtual_of(rig).take(), *rigfile.probes(config))
    took_ms = {each.edges: (each.effective_ns - each.first_edge_ns) / 1e6 for each in changes}
    # 16 lows of 0.3 µs, 15 highs of 1 µs, and the latch time.
    limit_ms = (16 * 0.3 + 15 * 1 + 500) / 1e3
    return Figure(
        "IS31BL3212 change, slowest of 17 levels",
        f"{max(took_ms.values()):.3f} ms",
        f"{took_ms[1]:.3f} ms for one edge",
        f"{limit_ms:.3f} ms",
    )


def _fail(error: Exception) -> None:
    raise error
