"""IS31BL3212, from its datasheet of June 2014."""

from ..pcc import PccPart

PART = PccPart(
    "IS31BL3212",
    low_ns=(300, 75_000),
    high_ns=(1000, 92_000),
    off_ns=500_000,
    latch_ns=500_000,
    currents_ma=(23, 19.6, 16.1, 13.8, 11.8, 9.9, 8.1, 6.9, 5.8, 4.8, 4.1, 3.5, 2.8, 2.1, 1.4, 0.7),
)
