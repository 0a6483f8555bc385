"""A shift register that the rig file describes.

The limits that a rig file cannot state are the IS31FL3726's, which few other parts exceed.
"""

from dataclasses import replace

from ..chain_timing import LightDelays
from . import is31fl3726

PART = replace(
    is31fl3726.PART,
    name="generic",
    enable_width_ns=3000,
    delays=LightDelays(latch_on_ns=100, latch_off_ns=100, enable_on_ns=100, enable_off_ns=100),
)
