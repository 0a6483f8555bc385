"""The limits on average current, which hold for every frame and between any two frames.

Each device has a bound on what it may be drawing. A frame goes out without waiting if the bounds
stay within the limits whatever happens to it. Otherwise all currents fall before any rises.
"""

import functools
import logging
import math
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .chips.driver import Allowance, Driver
from .errors import DeviceError
from .frame import Frame
from .levels import Levels
from .rigfile import RigConfig
from .rigfile.config import Limit
from .rigfile.limits import ROUNDING_MA, current_ma, fitted_around, within_limits

log = logging.getLogger(__name__)


@dataclass(eq=False)
class _Limited:
    """A device that is under a limit."""

    driver: Driver[Any]
    limit_ma: float  # its own, or infinite
    most_ma: float  # the bound
    sent_ma: float | None = None  # None until this program has set the device
    has_warned: bool = False

    @property
    def dark(self) -> Levels:
        return np.zeros(self.driver.settings.channels, np.uint16)

    def drawn_ma(self, frame: Frame) -> float:
        return current_ma(frame, self.driver.name)

    def send(self, how: Callable[[Levels], None], frame: Frame) -> None:
        drawn_ma = self.drawn_ma(frame)
        self.most_ma = max(self.most_ma, drawn_ma)
        how(frame.levels[self.driver.name])
        self.sent_ma = drawn_ma

    def warn_of_darkness(self, frame: Frame) -> None:
        name, outcome = self.driver.name, frame.outcome
        if self.has_warned or name not in outcome.limited or outcome.dimmer < 1:
            return
        if not frame.levels[name].any():
            self.has_warned = True
            log.warning(
                "%s: `max_current` dims every lit channel below its lowest level, so the device is "
                "dark; raise the limit, light fewer LEDs, or give a chain a greater `depth`",
                name,
            )


class Supply:
    """Sends frames to a rig's devices, within its `max_current` limits.

    `settle` waits until all that was sent is showing, or returns False if the board is away.
    """

    def __init__(
        self, config: RigConfig, drivers: Mapping[str, Driver[Any]], settle: Callable[[], bool]
    ) -> None:
        self._config = config
        self._limit_ma = config.max_current_ma or math.inf
        self._settle = settle
        self._drivers = drivers
        self._free: list[Driver[Any]] = []
        self._loads: list[_Limited] = []
        for name in drivers:
            wired = config.devices[name]
            own_ma = wired.max_current_ma or math.inf
            if (limit_ma := min(own_ma, self._limit_ma)) == math.inf:
                self._free.append(drivers[name])
                continue
            # An earlier program may have left it as bright as the limits allow.
            most_ma = min(limit_ma, wired.settings.greatest_current_ma() or 0)
            self._loads.append(load := _Limited(drivers[name], own_ma, most_ma))
            load.driver.allowance = Allowance(limit_ma, functools.partial(self._claim, load))

    def send(
        self, frame: Frame, on_failure: Callable[[DeviceError], None], *, away: Collection[str] = ()
    ) -> Frame:
        """Send `frame`, dimmed just enough, to the devices that are not `away`, and give it so.

        A device that fails does not stop the others.
        """
        frame = within_limits(self._config, frame)
        for name, driver in self._drivers.items():
            driver.settings = frame.settings[name]
        for driver in self._free:
            try:
                if driver.name not in away:
                    driver.transmit(frame.levels[driver.name])
            except DeviceError as error:
                on_failure(error)
        if not self._loads:
            return frame

        if stepwise := bool(away) or not self._may_send_at_once(frame):
            frame = self._make_room(frame, on_failure, away)
        for load in self._loads:
            try:
                if load.driver.name not in away:
                    load.warn_of_darkness(frame)
                    load.send(load.driver.step_to if stepwise else load.driver.transmit, frame)
            except DeviceError as error:
                on_failure(error)
        return frame

    def assume(self, frame: Frame, names: Collection[str]) -> None:
        """These devices are known to show `frame`, so none has to go dark to make room."""
        for load in self._loads:
            if load.driver.name in names:
                load.most_ma = load.sent_ma = load.drawn_ma(frame)

    def restrict(self, share_ma: float) -> None:
        """Keep to this share of a wider limit. The caller has dimmed the frames to fit it."""
        self._limit_ma = min(self._config.max_current_ma or math.inf, share_ma)

    @property
    def bound_ma(self) -> float:
        """The most that the devices under a limit may be drawing."""
        return min(sum(load.most_ma for load in self._loads), self._limit_ma)

    @property
    def knows_picture(self) -> bool:
        return all(load.sent_ma is not None for load in self._loads)

    def settled_ma(self) -> float:
        """What they draw, for when no frame is on its way. One that was never set has no power."""
        self._tighten_bounds()
        return sum(load.most_ma for load in self._loads if load.sent_ma is not None)

    def _may_send_at_once(self, frame: Frame) -> bool:
        bounds = {
            load: max(load.most_ma, load.driver.passing_ma(frame.levels[load.driver.name]))
            for load in self._loads
        }
        if sum(bounds.values()) > self._limit_ma + ROUNDING_MA or any(
            bound_ma > load.limit_ma + ROUNDING_MA for load, bound_ma in bounds.items()
        ):
            return False
        for load, bound_ma in bounds.items():
            load.most_ma = bound_ma
        return True

    def _make_room(
        self, frame: Frame, on_failure: Callable[[DeviceError], None], away: Collection[str]
    ) -> Frame:
        """Lower the currents until the frame that is returned can be sent in any order."""
        if self._limit_ma == math.inf:
            return frame
        if self._is_overbooked():
            self._settle()
            self._tighten_bounds(but=away)
        # What each device that cannot be dimmed may be drawing. One that has never been there is
        # taken to have no power, or else its absence would leave the others dark.
        kept_ma = {
            load: 0 if load.sent_ma is None else load.most_ma
            for load in self._loads
            if load.driver.name in away
        }
        while True:  # each round but the last adds a device to `kept_ma`
            fitted = self._fitted_around(frame, kept_ma)
            if not (failures := dict(self._lower_all(fitted, but=kept_ma))):
                return fitted
            for load, error in failures.items():
                on_failure(error)
                is_absent = load.sent_ma is None and load.driver.is_absent()
                kept_ma[load] = 0 if is_absent else load.most_ma

    def _fitted_around(self, frame: Frame, kept_ma: Mapping[_Limited, float]) -> Frame:
        if not kept_ma:
            return frame
        limit = Limit(tuple(self._drivers), self._limit_ma)
        by_name = {load.driver.name: each_ma for load, each_ma in kept_ma.items()}
        return fitted_around(self._config, frame, [limit], by_name)

    def _lower_all(
        self, frame: Frame, *, but: Collection[_Limited]
    ) -> Iterator[tuple[_Limited, DeviceError]]:
        """Bring each bound down to what `frame` draws, and give the devices that failed."""
        lowered: dict[_Limited, float] = {}
        unread: list[_Limited] = []
        is_overbooked = self._is_overbooked()
        for load in self._loads:
            if load in but:
                continue
            drawn_ma = load.drawn_ma(frame)
            try:
                if load.driver.lower(frame.levels[load.driver.name]):
                    load.most_ma = min(load.most_ma, drawn_ma)
                elif load.sent_ma is None or (is_overbooked and not load.driver.is_up_to_date):
                    unread.append(load)
                elif drawn_ma < load.most_ma:
                    load.send(load.driver.step_to, frame)
                    lowered[load] = drawn_ma
            except DeviceError as error:
                yield load, error
        self._await(lowered)

        # To a device whose picture is unknown, any frame but a dark one may be a rise.
        for load in sorted(unread, key=lambda load: load.most_ma):
            step = frame
            if load.drawn_ma(frame) > self._room_ma(load) + ROUNDING_MA:
                step = frame.with_levels({load.driver.name: load.dark})
            try:
                load.send(load.driver.step_to, step)
                self._await({load: load.drawn_ma(step)})
            except DeviceError as error:
                yield load, error

    def _await(self, lowered: dict[_Limited, float]) -> None:
        if lowered:
            self._settle()
        for load, drawn_ma in lowered.items():
            load.most_ma = drawn_ma

    def _is_overbooked(self) -> bool:
        """Unknown pictures can make it so. Then a rise within one device's bound is not safe."""
        return sum(load.most_ma for load in self._loads) > self._limit_ma + ROUNDING_MA

    def _tighten_bounds(self, *, but: Collection[str] = ()) -> None:
        """For when no frame is on its way."""
        for load in self._loads:
            driver = load.driver
            if load.sent_ma is not None and driver.is_up_to_date and driver.name not in but:
                load.most_ma = load.sent_ma

    def _room_ma(self, load: _Limited) -> float:
        return self._limit_ma - sum(other.most_ma for other in self._loads if other is not load)

    def _claim(self, load: _Limited, wanted_ma: float) -> float:
        if self._limit_ma < math.inf and self._settle():
            self._tighten_bounds()
        granted_ma = max(min(wanted_ma, load.limit_ma, self._room_ma(load)), 0)
        load.most_ma = max(load.most_ma, granted_ma)
        return granted_ma
