"""What each board was last sent, saved for the next program because a board cannot be read back.

A program leaves a random stamp in the board's mailbox, and saves that stamp too. A record whose
stamp the board no longer has is out of date: someone who saves elsewhere has lit the board since.
"""

import logging
import math
import os
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..errors import Error
from ..fpga import BLANK_STAMP
from ..ledger import Ledger
from ..levels import Levels
from ..rigfile import RigConfig
from ..saved import DAMAGE, Subject, restore, save, state_path
from .board import Board, key_of

_log = logging.getLogger(__name__)

# A running program saves a bound only when it passes one of so many steps, to spare a memory card.
_STEPS = 8


class Entry(NamedTuple):
    """Of one device."""

    levels: Levels | None = None  # before the limits and the saved dimmer
    most_ma: float = math.inf
    is_exact: bool = False  # it draws `most_ma`, and no less


class Records:
    """`on_error` is given each failure to save."""

    def __init__(self, config: RigConfig) -> None:
        self._config = config
        self._stamp = os.urandom(len(BLANK_STAMP))
        self._states: dict[str, dict[str, Any]] = {}  # as in the files, by the boards' keys
        self._saved_ma: dict[Board, dict[str, float]] = {}  # of the boards that this has stamped
        self._is_failing = False
        self.on_error: Callable[[Error], None] = lambda error: _log.warning("%s", error)

    def inherit(self, other: "Records") -> None:
        """What was saved before a reload, even if that failed."""
        self._states |= other._states

    def entries(self, board: Board) -> dict[str, Entry]:
        """A device that has none has never been lit."""
        if not (key := board.key):
            return {}
        if key not in self._states:
            self._states[key] = self._read(board, key)
        state, stamp = self._states[key], board.fpga.stamp if board.fpga else None
        if stamp and stamp != BLANK_STAMP and stamp.hex() != state.get("stamp"):
            return dict.fromkeys(board.names, Entry())
        return self._entries_in(state, board)

    def is_current(self, board: Board) -> bool:
        """Whether the board says that nobody has lit it since its record was saved."""
        stamp = board.fpga.stamp if board.fpga else None
        return bool(stamp and stamp.hex() == self._states.get(board.key or "", {}).get("stamp"))

    def is_ours(self, board: Board) -> bool:
        return board in self._saved_ma

    def cover(self, board: Board, ledger: Ledger, *, tighten: bool = False) -> None:
        """Before a board is sent anything, so that its record holds even if this is killed."""
        if (saved_ma := self._saved_ma.get(board)) is None:
            # Only the other boards need the bounds.
            shared = [n for n in board.names if self._config.sharing_a_limit([n]) - {*board.names}]
            saved_ma = self._saved_ma[board] = dict.fromkeys(shared, -1)
        elif not tighten and all(ledger.bound_ma(n) <= ma for n, ma in saved_ma.items()):
            return self._stamp_board(board)
        before = dict(saved_ma)
        for name in saved_ma:
            step_ma = ledger.ceiling_ma(name) / _STEPS
            rounded_ma = math.ceil(ledger.bound_ma(name) / step_ma) * step_ma if step_ma else 0
            saved_ma[name] = rounded_ma if tighten else max(rounded_ma, saved_ma[name])
        if not tighten or saved_ma != before:
            self.save(board, {n: Entry(None, saved_ma.get(n, math.inf)) for n in board.names})
        self._stamp_board(board)

    def save(self, board: Board, entries: Mapping[str, Entry]) -> None:
        assert board.key
        devices = {}
        for name, (levels, most_ma, is_exact) in entries.items():
            settings = self._config.devices[name].settings
            devices[name] = {
                "chip": settings.part,
                "max_level": settings.max_level,
                "levels": None if levels is None else levels.tolist(),
                "most_ma": most_ma if most_ma < math.inf else None,
                "exact": is_exact,
            }
        state = {"board": board.key, "stamp": self._stamp.hex(), "devices": devices}
        self._states[board.key] = state
        try:
            save(board.key, "levels", state)
        except Error as error:
            if not self._is_failing:
                self.on_error(error)
            self._is_failing = True

    def _stamp_board(self, board: Board) -> None:
        if board.fpga and board.fpga.stamp not in (None, self._stamp):
            board.fpga.leave_stamp(self._stamp)

    def _read(self, board: Board, key: str) -> dict[str, Any]:
        # The first three releases saved levels by the path of the rig file.
        for subject in (key, (board.config.path, self._config.path)):
            try:
                self._entries_in(state := restore(subject, "levels"), board, warn=True)
                return state
            except FileNotFoundError:
                continue
            except DAMAGE as error:
                path = state_path(subject)
                _log.warning("cannot use %s (%s), so the levels are unknown", path, error)
                return {"devices": {name: {"levels": None} for name in board.names}}
        return {"devices": {}}

    def _entries_in(
        self, state: dict[str, Any], board: Board, *, warn: bool = False
    ) -> dict[str, Entry]:
        entries = {}
        for name in state["devices"].keys() & board.names:
            saved, settings = state["devices"][name], self._config.devices[name].settings
            levels, most_ma = saved["levels"], _most_ma(saved)
            if levels is not None:
                shape = saved["chip"], saved["max_level"], len(levels)
                if shape != (settings.part, settings.max_level, settings.channels):
                    if warn:
                        _log.warning("%s has changed in the rig file, so it starts from dark", name)
                    entries[name] = Entry(np.zeros(settings.channels, np.uint16), most_ma)
                    continue
                if not all(type(n) is int and 0 <= n <= settings.max_level for n in levels):
                    raise ValueError(f"a level of {name!r} is out of range")
                levels = np.array(levels, np.uint16)
                if "most_ma" not in saved:
                    most_ma = settings.average_current_ma(levels) or 0
            entries[name] = Entry(levels, most_ma, saved.get("exact") is True)
        # A device that was renamed still draws its current.
        others = state["devices"].keys() - board.names if "board" in state else ()
        if lost_ma := sum(_most_ma(state["devices"][name]) for name in others):
            for name in set(board.names) - entries.keys():
                dark = np.zeros(self._config.devices[name].settings.channels, np.uint16)
                entries[name] = Entry(dark, lost_ma)
        return entries


def _most_ma(saved: dict[str, Any]) -> float:
    most_ma = math.inf if saved.get("most_ma") is None else float(saved["most_ma"])
    if not most_ma >= 0:
        raise ValueError(f"{most_ma} is no current")
    return most_ma


def dimmer_subject(config: RigConfig) -> Subject:
    """A rig's dimmer is saved by its boards as well as by its file, so that either may change."""
    keys = {key for name in config.devices if (key := key_of(config, name))}
    return (config.path, ", ".join(sorted(keys))) if keys else config.path
