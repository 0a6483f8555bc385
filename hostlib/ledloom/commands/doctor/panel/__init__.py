"""`ledloom doctor --panel`: finding a panel's settings from what its owner sees."""

import json
from collections.abc import Iterator

import numpy as np

from ledloom_gateware.protocol import MOST_DIRECT_PANEL_ROWS, SM5266_STAGES

from ....errors import Error
from ....fpga import WrongGateware
from ....picture.layout import COLOURS
from .orders import Orders
from .questions import Questions
from .trials import Keys, Trials

__all__ = ["Questions", "Trials", "find_settings"]

# A chip lights with the first of these that suits it. The MBI5124 must never get the later ones.
_DRIVERS = (None, "FM6126A", "FM6127", "DP3246")
_MOST_BANDS = 4
# They use only the lines A to C, since a panel may ground D and E.
_SAFE_ROWS = 8
_CHECKS = 2


def find_settings(trials: Trials, ask: Questions) -> list[str]:
    """Lines for the panel's table in the rig file."""
    keys = _find_driver(trials, ask)
    keys |= _find_rows(trials, ask, keys)
    layout = _find_order(trials, ask, keys) | _find_colours(trials, ask, keys)
    return _as_toml(keys) + [f"layout = {{ {', '.join(_as_toml(layout))} }}"] * bool(layout)


def _as_toml(keys: Keys) -> list[str]:
    return [f"{key} = {json.dumps(value)}" for key, value in keys.items()]


def _find_driver(trials: Trials, ask: Questions) -> Keys:
    for driver in _DRIVERS:
        keys: Keys = {"driver": driver} if driver else {}
        with trials.showing_rows(keys | {"rows": _SAFE_ROWS}, slice(None), _MOST_BANDS):
            if ask.yes_or_no("Is any LED lit?"):
                return keys
    raise Error(
        "nothing lit the panel. Check its supply, and that the cable is in its input. If its "
        "24-pin chips make their own PWM, as the ICN2053 and the FM6353 do, ledloom cannot drive it"
    )


def _find_rows(trials: Trials, ask: Questions, keys: Keys) -> Keys:
    half = trials.height // 2

    def lines_lit(tried: Keys, row: int) -> int:
        with trials.showing_rows(keys | tried, slice(row, row + 1), _MOST_BANDS):
            return ask.number("How many lines of pixels are lit, even faintly?", trials.height)

    for select, trial_rows, counts in _selects(half):
        try:
            bands = lines_lit({"row_select": select, "rows": trial_rows}, 0)
        except WrongGateware:
            continue  # the board was flashed before ledloom knew this way
        if not 0 < bands <= _MOST_BANDS or half % bands or half // bands not in counts:
            continue
        found: Keys = {"row_select": select, "rows": half // bands}
        if lines_lit(found, half // bands - 1) != bands:
            continue
        with trials.showing_rows(keys | found, slice(None), bands):
            if ask.yes_or_no("Is every line in one half of the panel lit?"):
                return found
    raise Error(
        f"no way of selecting rows suits this panel. Check that its `height` is {trials.height}, "
        "and the wires of A to E; then try a `row_clock` of 500 kHz, and flash again"
    )


def _selects(half: int) -> Iterator[tuple[str, int, range]]:
    """Each way, the rows to try it with, and those that it can have. Only the last raises D."""
    most = min(half, 32)
    yield "binary", _SAFE_ROWS, range(2, most + 1)
    yield "shift", max(most, 2), range(2, most + 1)
    yield "sm5266", SM5266_STAGES, range(2, most + 1)
    yield "ab", max(most, 2), range(2, most + 1)
    yield "direct", MOST_DIRECT_PANEL_ROWS, range(2, MOST_DIRECT_PANEL_ROWS + 1)


def _find_order(trials: Trials, ask: Questions, keys: Keys) -> Keys:
    orders = Orders(trials.width, trials.height, keys["rows"])
    checks = iter(np.linspace(0, orders.outputs - 1, _CHECKS + 2, dtype=int)[1:-1])
    while (
        orders and (output := orders.most_telling() if len(orders) > 1 else next(checks, -1)) >= 0
    ):
        with trials.showing_pixel(keys, lane=0, output=output):
            orders.keep(output, *ask.place(trials.width, trials.height))
    if not orders:
        raise Error(
            f"this panel has {', '.join(_as_toml(keys))}, "
            "but no `layout` gives that order of pixels. If you counted right, it needs a `map`; "
            "`ledloom doctor --walk` helps to write one"
        )
    return orders.layout()


def _find_colours(trials: Trials, ask: Questions, keys: Keys) -> Keys:
    left, order = list(COLOURS[:3]), ""
    for lane in range(2):
        with trials.showing_pixel(keys, lane=lane, output=0):
            left.remove(colour := ask.choice("Which colour is the lit pixel?", left))
        order += colour[0]
    order = (order + left[0][0]).upper()
    return {"colors": order} if order != "RGB" else {}
