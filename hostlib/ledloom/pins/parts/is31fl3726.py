"""IS31FL3726, from its datasheet of June 2018."""

from ..chain_timing import ChainPart, LightDelays

PART = ChainPart(
    "IS31FL3726",
    clock_hz=20e6,
    clock_width_ns=25,
    setup_ns=10,
    hold_ns=10,
    latch_width_ns=50,
    latch_setup_ns=50,
    enable_width_ns=20_000,
    # Typical tpHL2, tpLH2, tpHL3 and tpLH3: the outputs sink, so high to low is on.
    delays=LightDelays(latch_on_ns=160, latch_off_ns=80, enable_on_ns=200, enable_off_ns=2000),
)
