"""What the light should be, what is known of it, and the next safe step from one to the other.

Each device under a `max_current` has a bound on what it may be drawing. A device is sent more only
if that fits beside the others' bounds, and a bound falls only when a lower frame is confirmed. So
every limit holds between frames too, whichever of the frames on their way are lost or late.

Nothing here has a thread, a port or a clock.
"""

import enum
import logging
import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..chips.driver import Allowance, Driver
from ..rigfile import RigConfig
from ..rigfile.config import min_limit_ma
from ..rigfile.frame import Frame
from ..rigfile.limits import ROUNDING_MA, Currents, current_ma, standby_ma, within_limits

_log = logging.getLogger(__name__)

_DARK = (
    "%s: `max_current` dims every lit channel below its lowest level, so the device is dark; "
    "raise the limit, light fewer LEDs, or give a chain a greater `depth`"
)


class News(enum.Enum):
    """What a board reports of one device."""

    SHOWING = enum.auto()  # it shows what it was last sent
    STALE = enum.auto()  # it does not
    FAILED = enum.auto()  # it may show anything that it was sent
    MISSING = enum.auto()  # it has failed, and has never answered
    RETRY = enum.auto()  # it is time to try it again


class Move(NamedTuple):
    is_stepwise: bool = False  # it needs `Driver.step_to`
    peak_ma: float = 0  # the most that it raises the device's current to


_FREE = Move()


class Step(NamedTuple):
    frame: Frame
    moves: Mapping[str, Move]  # the devices that get the frame now
    waiting: Collection[str]  # those that get their light only once these are confirmed


@dataclass
class _Load:
    ceiling_ma: float  # that it may draw with an unknown picture
    recorded_ma: float  # that an earlier program is known to have left it drawing
    bound_ma: float
    sent_ma: float | None = None  # of its newest frame, or None if its picture is unknown


class Ledger:
    """`recorded` stands for a device until it is met. One that is not in it has never been lit.

    The `drivers` are given their allowances, for their own tests of their LEDs.
    """

    def __init__(
        self, config: RigConfig, recorded: Currents, drivers: Iterable[Driver[Any]] = ()
    ) -> None:
        self._config = config
        self._loads: dict[str, _Load] = {}
        for name in config.limits_over:
            greatest_ma = config.devices[name].settings.greatest_current_ma() or 0
            ceiling_ma = min(greatest_ma, min_limit_ma(config.limits, [name]))
            known_ma = recorded.get(name, 0)
            left_ma = known_ma if known_ma < math.inf else 0
            self._loads[name] = _Load(ceiling_ma, left_ma, min(known_ma, greatest_ma))
        for driver in drivers:
            if driver.name in self._loads:
                limit_ma = min_limit_ma(config.limits, [driver.name])
                driver.allowance = Allowance(limit_ma, partial(self._claim, driver.name))
        self._standby = [_standby_beside_others(config, each.devices) for each in config.limits]
        self.wanted: tuple[Frame, float] | None = None  # and the dimmer
        self.allowed: Frame | None = None  # as the limits and the dimmer have left it
        self.due: set[str] = set()  # those that have not been sent it
        self.darkened: Collection[str] = set()  # they are kept dark
        self.spared: Collection[str] = ()  # they are sent nothing, and must share no limit
        self._kept_ma: Currents = {}  # the bounds that `allowed` leaves room for
        self._drawn_ma: Currents = {}
        self._all_free = dict.fromkeys(config.devices, _FREE)
        self._failed: set[str] = set()
        self._warned: set[str] = set()

    def want(self, frame: Frame, dimmer: float) -> None:
        self.wanted, self.allowed = (frame, dimmer), None
        self._failed.clear()

    def skip_to(self, frame: Frame, dimmer: float) -> Mapping[str, Move] | None:
        """`want`, `step` and `begin` at once, for a rig with no limit that has its last frame."""
        if self.due or self.darkened or not self.allowed:
            return None
        self.wanted, self.allowed = (frame, dimmer), within_limits(self._config, frame, dimmer)
        return self._all_free

    def meet(self, name: str, *, most_ma: float | None, is_exact: bool = False) -> None:
        """A device has come within reach, and draws `most_ma` at most, if that is known."""
        self.doubt([name])
        self._failed.discard(name)
        if load := self._loads.get(name):
            load.bound_ma = max(load.bound_ma, load.ceiling_ma) if most_ma is None else most_ma
            load.sent_ma = most_ma if is_exact else None

    def doubt(self, names: Iterable[str]) -> None:
        """These devices may have lost what they were sent."""
        for name in names:
            self.due.add(name)
            if load := self._loads.get(name):
                load.sent_ma = None

    def hear(self, name: str, news: News) -> None:
        load = self._loads.get(name)
        if news is News.SHOWING:
            if load and load.sent_ma is not None:
                load.bound_ma = load.sent_ma
        elif news is News.RETRY:
            self._failed.discard(name)
        elif news is not News.STALE or name not in self.due:
            self.doubt([name])
            self._failed.add(name)
            if load and news is News.MISSING:
                load.bound_ma = load.recorded_ma

    def step(self, away: Collection[str], passing_ma: Callable[[str, Frame], float]) -> Step | None:
        """What can be sent now, in any order, or None if all that can be reached have their frame.

        `passing_ma` is that of the device's driver. Call `begin` before anything is sent.
        """
        if not self.wanted:
            return None
        unreachable = self._failed.union(away) if away else self._failed
        frame = self._allow(self.wanted, unreachable)
        if not (due := self.due.difference(unreachable, self.spared)):
            return None
        moves = dict.fromkeys(due.difference(self._loads), _FREE)
        spare_ma, waiting = self._spare_ma(), []
        for name in filter(due.__contains__, self._loads):
            drawn_ma, room_ma = self._drawn_ma[name], self._room_ma(name, spare_ma) + ROUNDING_MA
            if (peak_ma := max(drawn_ma, passing_ma(name, frame))) <= room_ma:
                moves[name] = Move(False, peak_ma)
            elif drawn_ma <= max(room_ma, self._loads[name].sent_ma or 0):
                moves[name] = Move(True, drawn_ma)
            else:
                waiting.append(name)
                continue
            for place in self._config.limits_over[name]:
                spare_ma[place] -= max(moves[name].peak_ma - self._cost_ma(name, place), 0)

        # To a device whose picture is unknown, any frame but a dark one may be a rise. Once the
        # others are dark, the last of them has room for its own frame.
        unknown = [
            name
            for name in waiting
            if self._loads[name].sent_ma is None
            and min(spare_ma[place] for place in self._config.limits_over[name]) < -ROUNDING_MA
        ]
        if dark := sorted(unknown, key=lambda name: self._loads[name].bound_ma)[:-1]:
            frame = frame.with_levels({name: np.zeros_like(frame.levels[name]) for name in dark})
            moves.update(dict.fromkeys(dark, Move(True, 0)))
        return Step(frame, moves, waiting)

    def begin(self, step: Step) -> None:
        self.due.difference_update(step.moves)
        self.due.update(step.waiting)
        for name, load in self._loads.items():
            if move := step.moves.get(name):
                load.sent_ma = 0 if name in step.waiting else self._drawn_ma[name]
                load.bound_ma = max(load.bound_ma, move.peak_ma)

    def bound_ma(self, name: str) -> float:
        """The most that a device may be drawing, or 0 if it is under no limit."""
        return load.bound_ma if (load := self._loads.get(name)) else 0

    def unconfirmed(self) -> set[str]:
        """The devices whose bounds would fall if they were `SHOWING`."""
        loads = self._loads.items()
        return {n for n, each in loads if each.sent_ma is not None and each.sent_ma < each.bound_ma}

    def ceiling_ma(self, name: str) -> float:
        return self._loads[name].ceiling_ma

    def _claim(self, name: str, wanted_ma: float) -> float:
        load = self._loads[name]
        granted_ma = max(min(wanted_ma, self._room_ma(name, self._spare_ma())), 0)
        load.bound_ma = max(load.bound_ma, granted_ma)
        return granted_ma

    def _allow(self, wanted: tuple[Frame, float], unreachable: set[str]) -> Frame:
        """The frame is fitted anew whenever the bounds of the unreachable devices have changed."""
        (frame, dimmer), loads = wanted, self._loads
        kept_ma = {n: loads[n].bound_ma for n in unreachable if n in loads} if unreachable else {}
        if self.allowed and kept_ma == self._kept_ma:
            return self.allowed
        if self.darkened:
            frame = frame.with_levels({name: 0 * frame.levels[name] for name in self.darkened})
        frame = within_limits(self._config, frame, dimmer, self._standby)
        # This comes after the dimmer, so that a silent board dims the others no more than it must.
        if kept_ma:
            frame = within_limits(self._config, frame, 1, self._reserved(kept_ma))
        self.allowed = frame
        self._kept_ma, self.due = kept_ma, set(self._config.devices)
        if self._loads:
            self._drawn_ma = {name: current_ma(frame, name) for name in self._loads}
            for name in frame.outcome.limited.keys() - self._warned if not kept_ma else ():
                if dimmer and not frame.levels[name].any():
                    self._warned.add(name)
                    _log.warning(_DARK, name)
        return frame

    def _reserved(self, kept: Collection[str]) -> list[Currents]:
        reserved = list(self._standby)
        for place, limit in enumerate(self._config.limits):
            # Dimming a display would not help a limit whose devices are all out of reach.
            if len(names := [name for name in limit.devices if name in kept]) < len(limit.devices):
                reserved[place] = {**reserved[place], **{n: self._cost_ma(n, place) for n in names}}
        return reserved

    def _cost_ma(self, name: str, place: int) -> float:
        return max(self._loads[name].bound_ma, self._standby[place].get(name, 0))

    def _spare_ma(self) -> list[float]:
        """What the bounds leave of each limit. Unknown pictures can make it negative."""
        return [
            limit.most_ma - sum(self._cost_ma(name, place) for name in limit.devices)
            for place, limit in enumerate(self._config.limits)
        ]

    def _room_ma(self, name: str, spare_ma: list[float]) -> float:
        places = self._config.limits_over[name]
        return min(spare_ma[place] + self._cost_ma(name, place) for place in places)


def _standby_beside_others(config: RigConfig, devices: Collection[str]) -> Currents:
    """A watchdog or a reset brings back one board's standby picture, while the others stay lit."""
    found: dict[str, float] = {}
    for board in config.boards:
        if board.standby and not board.on_board().devices.keys() >= set(devices):
            found.update(standby_ma(board))
    return {name: each_ma for name, each_ma in found.items() if each_ma and name in devices}
