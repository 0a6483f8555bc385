"""`ledloom doctor --panel`: finding a panel's settings from what its owner sees."""

import itertools
import json
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from dataclasses import replace
from typing import Any, TypeVar, cast

import numpy as np

from ledloom_gateware.protocol import MOST_DIRECT_PANEL_ROWS, SM5266_STAGES

from ...base.errors import Error, InputError
from ...base.levels import Levels
from ...base.table import read_toml
from ...base.threads import Worker
from ...board.fpga import WrongGateware
from ...chips.hub75 import PanelSettings
from ...chips.settings import keyword_table
from ...link.port import Port
from ...picture.layout import COLOURS
from ...picture.panel import Order
from ...rig.backends import make_port
from ...rig.rig import Rig
from ...rigfile import RigConfig
from ...rigfile.devices import read_device
from ...rigfile.identity import differences
from ...rigfile.limits import current_ma, within_limits

T = TypeVar("T")

Keys = dict[str, Any]

# Those that say how the panel is wired and timed, and not which kind it is.
_KEPT_KEYS = (
    *("chip", "ports", "flexible", "invert", "outputs", "current", "max_current"),
    *("clock", "enable_width", "shortest_flash", "delays", "limits", "row_settle", "row_clock"),
)
# Whole rows are lit in one colour at level 1, which is a small share of full current.
_DEPTHS = (4, 3, 2, 1)
_ONE_PANEL = "connect only one panel, and give its `width`"
# A chip lights with the first of these that suits it. The MBI5124 must never get the later ones.
_DRIVERS = (None, "FM6126A", "FM6127", "DP3246")
_MOST_BANDS = 4
# They use only the lines A to C, since a panel may ground D and E.
_SAFE_ROWS = 8
_CHECKS = 2  # further pixels, which must confirm the one order that is left


class Questions:
    """`prompt` shows a text and gives the line that was typed, as `input` does."""

    def __init__(self, prompt: Callable[[str], str]) -> None:
        self._prompt = prompt

    def yes_or_no(self, question: str) -> bool:
        return self.choice(question, ("yes", "no")) == "yes"

    def choice(self, question: str, words: Sequence[str]) -> str:
        def read(answer: str) -> str | None:
            return next((word for word in words if answer and word.startswith(answer)), None)

        return self._ask(question, " or ".join(words), read)

    def number(self, question: str, most: int) -> int:
        return self._ask(question, f"0 to {most}", lambda answer: _numbers(answer, 0, [most]))[0]

    def place(self, width: int, height: int) -> tuple[int, int]:
        """As x and y, which count from 0."""
        column, line = self._ask(
            "Where is the lit pixel? Count from 1 at the top left.",
            f"column 1 to {width}, then line 1 to {height}",
            lambda answer: _numbers(answer, 1, [width, height]),
        )
        return column - 1, line - 1

    def _ask(self, question: str, form: str, read: Callable[[str], T | None]) -> T:
        text = f"{question} [{form}] "
        try:
            while (value := read(self._prompt(text).strip().lower())) is None:
                text = f"Answer with {form}: "
        except EOFError:
            raise InputError(
                "the input ended before the last question; --panel needs answers"
            ) from None
        return value


def _numbers(answer: str, least: int, limits: Sequence[int]) -> list[int] | None:
    words = re.split(r"[\s,;]+", answer)
    if len(words) != len(limits) or not all(re.fullmatch(r"[0-9]{1,6}", word) for word in words):
        return None
    numbers = [int(word) for word in words]
    are_within = all(least <= n <= most for n, most in zip(numbers, limits, strict=True))
    return numbers if are_within else None


class Trials:
    """Patterns for trial settings, all with one bitstream. `port` stands in for the `link`."""

    def __init__(self, config: RigConfig, name: str, port: Port | None = None) -> None:
        panel = config.device(name).settings
        if not isinstance(panel, PanelSettings):
            raise InputError(f"{name} is no HUB75 panel; test it with --walk")
        if not panel.rows.flexible:
            raise InputError(
                f"add `flexible = true` to [devices.{name}], and run `ledloom flash "
                f"{config.path}`. That one bitstream can then drive every kind of panel"
            )
        self._config, self._name = config, name
        self.width, self.height = panel.width, panel.height
        table = dict(read_toml(config.path).table("devices").named())[name].table()
        self._kept = {key: value.raw for key in _KEPT_KEYS if (value := table.get(key))}
        self._port = port or make_port(config)

    def showing_rows(self, keys: Keys, rows: slice, bands: int) -> AbstractContextManager[None]:
        """Lights R1 in those rows, on any panel whose rows light up to so many `bands`."""
        config, levels = self._trial(
            keys | {"width": bands * self.width, "height": 2 * keys["rows"]}
        )
        levels[rows, 0] = 1
        frame = config.dark_frame().with_levels({self._name: levels.ravel()})
        if not within_limits(config, frame).levels[self._name].any():
            raise InputError(
                f"`max_current` would leave the patterns dark, as they may draw "
                f"{current_ma(frame, self._name):.0f} mA; raise it, or {_ONE_PANEL}"
            )
        return self._showing(config, levels)

    def showing_pixel(self, keys: Keys, *, lane: int, output: int) -> AbstractContextManager[None]:
        """Lights one LED of row 0."""
        size = {"width": self.width, "height": self.height, "layout": {"block": self.width}}
        config, levels = self._trial(keys | size)
        levels[0, lane, output] = config.devices[self._name].settings.max_level
        return self._showing(config, levels)

    def _trial(self, keys: Keys) -> tuple[RigConfig, Levels]:
        """The rig with these keys, and dark levels by row, lane and output."""
        config, name = self._config, self._name
        assert config.hardware
        for depth in _DEPTHS:
            table = keyword_table(str(config.path), self._kept | keys | {"depth": depth})
            device = read_device(name, table, config.devices[name].power, config.board.clock)
            panel = cast(PanelSettings, device.settings)
            trial = replace(
                config,
                devices=config.devices | {name: device},
                hardware=replace(config.hardware, chains=config.hardware.chains | {name: panel}),
                displays={},
                standby_picture=None,
            )
            if not differences(config.hardware.spec, trial):
                return trial, np.zeros((panel.rows.total, panel.lanes, panel.lane_bits), np.uint16)
        raise InputError(f"the board has no room for patterns of this width; {_ONE_PANEL}")

    @contextmanager
    def _showing(self, config: RigConfig, levels: Levels) -> Iterator[None]:
        """The panel is dark afterwards, whatever ends the block."""
        with Rig(config, port=self._port) as rig:
            try:
                rig[self._name].set(levels.ravel())
                rig.show()
                rig.wait()
                with _fed(rig):
                    yield
            finally:
                rig[self._name].set(0 * levels.ravel())
                rig.show()


@contextmanager
def _fed(rig: Rig) -> Iterator[None]:
    """Keeps a watchdog from blanking the pattern while the user looks at it."""
    worker: Worker[None] = Worker()

    def feed() -> None:
        with suppress(Error):  # the next frame meets the same fault, and reports it
            while rig.config.watchdog_s:
                worker.take(rig.poll())

    worker.start("watchdog", feed)
    with closing(worker):
        yield


class _Orders:
    """The orders of pixels that a panel may have, which each answer narrows down."""

    def __init__(self, width: int, height: int, rows: int) -> None:
        self._width, count = width, height // 2 // rows
        self.outputs = width * count
        bands = range(count)
        subsets = [part for n in range(count + 1) for part in itertools.combinations(bands, n)]
        blocks = [block for block in range(width, 0, -1) if width % block == 0]
        # Where several descriptions give one order, the first is the plainest.
        found: dict[bytes, tuple[Order, bool]] = {}
        for turns, block, order in itertools.product(
            subsets, blocks, itertools.permutations(bands)
        ):
            band, x = (rule := Order(block, order, turns)).pixels(width)
            pixels = (band * rows * width + x).astype(np.int32)
            found.setdefault(pixels.tobytes(), (rule, False))
            found.setdefault((width * height - 1 - pixels).tobytes(), (rule, True))
        self._rules = list(found.values())
        # For each order, the pixel that each output of R1 lights in row 0.
        self._pixels = np.frombuffer(b"".join(found), np.int32).reshape(len(found), -1)
        self._left = np.arange(len(found))

    def __len__(self) -> int:
        return len(self._left)

    def most_telling(self) -> int:
        """The output on whose place the orders that are left differ the most."""
        places = np.sort(self._pixels[self._left], axis=0)
        return int(np.count_nonzero(np.diff(places, axis=0), axis=0).argmax())

    def keep(self, output: int, x: int, y: int) -> None:
        self._left = self._left[self._pixels[self._left, output] == y * self._width + x]

    def layout(self) -> Keys:
        """The first order that is left, as the keys of a `layout`."""
        (block, bands, turned), is_upside_down = self._rules[self._left[0]]
        keys: Keys = {"block": block} if len(bands) > 1 or turned else {}
        keys |= {"bands": list(bands)} if len(bands) > 1 else {}
        keys |= {"reversed": list(turned)} if turned else {}
        return keys | ({"rotate": 180} if is_upside_down else {})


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
    orders = _Orders(trials.width, trials.height, keys["rows"])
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
