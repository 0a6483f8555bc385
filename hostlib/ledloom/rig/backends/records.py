"""What each board was last sent, saved for the next program because a board cannot be read back.

A program leaves a random stamp in the board's mailbox, and saves that stamp too. A record whose
stamp the board no longer has is out of date: someone who saves elsewhere has lit the board since.
"""

import logging
import math
import os
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...base.errors import Error
from ...base.levels import Levels, RigLevels
from ...base.saved import DAMAGE, Subject, restore, save, state_path
from ...board.fpga import BLANK_STAMP
from ...rigfile import RigConfig
from ...rigfile.limits import Currents, current_ma
from ..ledger import Ledger
from .board import Board, key_of

_log = logging.getLogger(__name__)

# A running program saves a bound only when it passes one of so many steps, to spare a memory card.
_STEPS = 8


class Record(NamedTuple):
    """What is saved of one device."""

    levels: Levels | None = None  # before the limits and the saved dimmer
    most_ma: float = math.inf
    is_exact: bool = False  # it draws `most_ma`, and no less


class Records:
    """Gives a `Ledger` what earlier programs knew, and saves what it knows for later ones.

    `on_error` is given the first failure to save.
    """

    def __init__(self, config: RigConfig) -> None:
        self._config = config
        self._stamp = os.urandom(len(BLANK_STAMP))
        self._states: dict[str, dict[str, Any]] = {}  # as in the files, by the boards' keys
        self._checked: dict[str, dict[str, Record]] = {}  # what has been read from those states
        self._saved_ma: dict[Board, dict[str, float]] = {}  # of the boards that this has lit
        self._met: set[Board] = set()
        self._is_failing = False
        self.on_error: Callable[[Error], None] = lambda error: _log.warning("%s", error)

    def inherit(self, other: "Records") -> None:
        """Take over what was to be saved before a reload, even if saving it failed."""
        self._states |= other._states
        self._checked.clear()

    def open_ledger(self, boards: Sequence[Board]) -> Ledger:
        recorded = {name: e.most_ma for b in boards for name, e in self.of_board(b).items()}
        self._met.clear()
        return Ledger(self._config, recorded, (d for b in boards for d in b.drivers.values()))

    def of_board(self, board: Board) -> dict[str, Record]:
        """A device that has no record has never been lit."""
        if not (key := board.key):
            return {}
        if key not in self._states:
            self._states[key] = self._read(board, key)
        if self._is_foreign(board):
            return dict.fromkeys(board.names, Record())
        if key not in self._checked:
            self._checked[key] = self._records_in(self._states[key], board)
        return self._checked[key]

    def known_levels(self, boards: Sequence[Board]) -> RigLevels:
        """What earlier programs have left showing. A device whose levels are unknown has none."""
        levels = self._config.dark_levels()
        for board in boards:
            for name, record in self.of_board(board).items():
                if record.levels is not None:
                    levels[name] = record.levels
                elif _stamp_of(board) != BLANK_STAMP:
                    del levels[name]
        return levels

    def introduce(self, board: Board, ledger: Ledger) -> None:
        """Tell the ledger what a board that has just been connected may be drawing."""
        records, drawing_ma = self.of_board(board), board.drawing_ma()
        for name in board.names:
            record = records.get(name, Record())
            if name in drawing_ma:
                ledger.meet(name, most_ma=drawing_ma[name], is_exact=not drawing_ma[name])
            elif board in self._met and not self._is_foreign(board):
                ledger.meet(name, most_ma=ledger.bound_ma(name))
            elif _stamp_of(board) not in (None, BLANK_STAMP) and record.most_ma < math.inf:
                ledger.meet(name, most_ma=record.most_ma, is_exact=record.is_exact)
            else:
                ledger.meet(name, most_ma=None)
        self._met.add(board)

    def cover(self, board: Board, ledger: Ledger) -> None:
        """Call it before a board is sent anything, so that its records outlast a kill."""
        saved_ma = self._saved_ma.get(board)
        if saved_ma is None or any(ledger.bound_ma(n) > ma for n, ma in saved_ma.items()):
            self._save_bounds(board, ledger, at_least=saved_ma or {})
        if board.fpga and board.fpga.stamp not in (None, self._stamp):
            board.fpga.leave_stamp(self._stamp)

    def tighten(self, boards: Collection[Board], ledger: Ledger) -> None:
        for board in self._saved_ma.keys() & boards:
            self._save_bounds(board, ledger, at_least={})

    def finish(self, reached: Collection[Board], ledger: Ledger, *, undimmed: bool) -> None:
        """Save what the boards are left showing, `undimmed` if the dimmer is saved as well."""
        for board in self._saved_ma:
            records = {}
            for name in board.names:
                bound_ma = ledger.bound_ma(name) if name in self._config.limits_over else math.inf
                records[name] = Record(None, bound_ma)
                is_known = board in reached and name not in ledger.spared
                if is_known and ledger.wanted and ledger.allowed:
                    frame, dimmer = ledger.wanted
                    is_as_wanted = name not in ledger.darkened and (dimmer == 1 or undimmed)
                    levels = (frame if is_as_wanted else ledger.allowed).levels[name]
                    is_exact = name not in ledger.due and name not in ledger.unconfirmed()
                    most_ma = current_ma(ledger.allowed, name) if is_exact else bound_ma
                    records[name] = Record(levels, most_ma, is_exact)
            self._save(board, records)

    def _is_foreign(self, board: Board) -> bool:
        stamp, saved = _stamp_of(board), self._states.get(board.key or "", {}).get("stamp")
        return stamp is not None and stamp.hex() not in (BLANK_STAMP.hex(), saved)

    def _save_bounds(self, board: Board, ledger: Ledger, at_least: Currents) -> None:
        """A bound is saved only if the device shares a limit with another board."""
        bounds_ma = {}
        for name in board.names:
            if self._config.sharing_a_limit([name]).difference(board.names):
                step_ma = ledger.ceiling_ma(name) / _STEPS or 1
                rounded_ma = math.ceil(ledger.bound_ma(name) / step_ma) * step_ma
                bounds_ma[name] = max(rounded_ma, ledger.bound_ma(name), at_least.get(name, 0))
        if bounds_ma != self._saved_ma.get(board):
            self._saved_ma[board] = bounds_ma
            self._save(board, {n: Record(None, bounds_ma.get(n, math.inf)) for n in board.names})

    def _save(self, board: Board, records: Mapping[str, Record]) -> None:
        assert board.key
        # Another rig file may name other chips on the same I2C bus.
        before, is_foreign = self._states[board.key], self._is_foreign(board)
        ours = [None, *(self._address_of(name) for name in board.names)]
        devices = {
            name: saved | {"levels": None} if is_foreign else saved
            for name, saved in (before["devices"] if "board" in before else {}).items()
            if saved.get("address") not in ours
        }
        for name, (levels, most_ma, is_exact) in records.items():
            settings = self._config.devices[name].settings
            devices[name] = {
                "chip": settings.part,
                "address": self._address_of(name),
                "max_level": settings.max_level,
                "levels": None if levels is None else levels.tolist(),
                "most_ma": most_ma if most_ma < math.inf else None,
                "exact": is_exact,
            }
        state = {"board": board.key, "stamp": self._stamp.hex(), "devices": devices}
        self._states[board.key], self._checked[board.key] = state, dict(records)
        try:
            save(board.key, "levels", state)
        except Error as error:
            if not self._is_failing:
                self.on_error(error)
            self._is_failing = True

    def _address_of(self, name: str) -> int | None:
        return getattr(self._config.devices[name].settings, "address", None)

    def _read(self, board: Board, key: str) -> dict[str, Any]:
        # The first three releases saved levels by the path of the rig file.
        for subject in (key, (board.config.path, self._config.path)):
            try:
                state = restore(subject, "levels")
                self._checked[key] = self._records_in(state, board, warn=True)
                return state
            except FileNotFoundError:
                continue
            except DAMAGE as error:
                path = state_path(subject)
                _log.warning("cannot use %s (%s), so the levels are unknown", path, error)
                return {"devices": {name: {"levels": None} for name in board.names}}
        return {"devices": {}}

    def _records_in(
        self, state: dict[str, Any], board: Board, *, warn: bool = False
    ) -> dict[str, Record]:
        records = {}
        for name in state["devices"].keys() & board.names:
            saved, settings = state["devices"][name], self._config.devices[name].settings
            levels, most_ma = saved["levels"], _most_ma(saved)
            if levels is not None:
                shape = saved["chip"], saved["max_level"], len(levels)
                has_moved = saved.get("address", address := self._address_of(name)) != address
                if has_moved or shape != (settings.part, settings.max_level, settings.channels):
                    if warn:
                        _log.warning("%s has changed in the rig file, so it starts from dark", name)
                    records[name] = Record(np.zeros(settings.channels, np.uint16), most_ma)
                    continue
                if not all(type(n) is int and 0 <= n <= settings.max_level for n in levels):
                    raise ValueError(f"a level of {name!r} is out of range")
                levels = np.array(levels, np.uint16)
                if "most_ma" not in saved:
                    most_ma = settings.average_current_ma(levels) or 0
            records[name] = Record(levels, most_ma, saved.get("exact") is True)
        # A device that was renamed still draws its current.
        others = state["devices"].keys() - board.names if "board" in state else ()
        if lost_ma := sum(_most_ma(state["devices"][name]) for name in others):
            for name in set(board.names) - records.keys():
                dark = np.zeros(self._config.devices[name].settings.channels, np.uint16)
                records[name] = Record(dark, lost_ma)
        return records


def _stamp_of(board: Board) -> bytes | None:
    return board.fpga.stamp if board.fpga else None


def _most_ma(saved: dict[str, Any]) -> float:
    most_ma = math.inf if saved.get("most_ma") is None else float(saved["most_ma"])
    if not most_ma >= 0:
        raise ValueError(f"{most_ma} is no current")
    return most_ma


def dimmer_subject(config: RigConfig) -> Subject:
    """A rig's dimmer is saved by its boards as well as by its file, so that either may change."""
    keys = {key for name in config.devices if (key := key_of(config, name))}
    return (config.path, *sorted(keys))
