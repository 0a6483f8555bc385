"""What the supply of several devices must give, under the limits on their current."""

import math
from collections.abc import Iterator, Mapping

from ...chips.settings import Figures, amperes


def supply_of(devices: Mapping[str, Figures], limit_ma: float) -> Figures | None:
    """All their peaks may come together. None if the current of none of them is known."""
    if not (known := [each for each in devices.values() if each["peak_current_ma"]]):
        return None
    chains = [each for each in known if "capacitance_uf" in each]
    others_ma = sum(each["peak_current_ma"] for each in known if each not in chains)
    # A shared limit cannot go to every chain at once: all have this much in a refresh cycle.
    most_uc = 1000 * limit_ma / min((each["refresh_hz"] for each in chains), default=1)
    chains_ma = min(sum(each["peak_100us_ma"] for each in chains), 10 * most_uc)
    averages_ma = (min(d["average_current_ma"], d["tightest_limit_ma"] or math.inf) for d in known)
    most_uf = most_uc / min((each["droop_v"] for each in chains), default=1)
    return {
        "average_current_ma": min(sum(averages_ma), limit_ma),
        "peak_current_ma": sum(each["peak_current_ma"] for each in known),
        "peak_100us_ma": chains_ma + others_ma,
        "capacitance_uf": min(sum(each["capacitance_uf"] for each in chains), most_uf),
        "left_out": [name for name, each in devices.items() if not each["peak_current_ma"]],
    }


def describe_supply(supply: Figures) -> Iterator[tuple[str, str]]:
    yield "average current", f"{amperes(supply['average_current_ma'])} at most"
    yield "peak current", amperes(supply["peak_current_ma"])
    yield "peak over 100 µs", amperes(supply["peak_100us_ma"])
    if capacitance_uf := supply["capacitance_uf"]:
        yield "capacitors", f"{capacitance_uf:,.0f} µF for the chains"
    if names := supply["left_out"]:
        yield "left out", f"{', '.join(names)}, whose current is not known"
