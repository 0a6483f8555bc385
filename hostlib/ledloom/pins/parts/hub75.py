"""A HUB75 panel, whose chips are not known. The rig file can state their figures."""

from dataclasses import replace

from ..chain_timing import LightDelays
from . import generic

PART = replace(
    generic.PART,
    name="HUB75",
    enable_width_ns=150,
    delays=LightDelays(latch_on_ns=50, latch_off_ns=50, enable_on_ns=50, enable_off_ns=50),
)
