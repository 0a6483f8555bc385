"""SN3726, from SI-EN's datasheet."""

from ..chain_timing import ChainPart, LightDelays

PART = ChainPart(
    "SN3726",
    clock_hz=20e6,
    clock_width_ns=25,
    setup_ns=10,
    hold_ns=10,
    latch_width_ns=50,
    latch_setup_ns=50,
    enable_width_ns=3000,  # 2 µs would do above 20 mA, but the pins do not show the current
    delays=LightDelays(latch_on_ns=160, latch_off_ns=80, enable_on_ns=200, enable_off_ns=130),
)
