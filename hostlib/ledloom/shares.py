"""The `max_current` limits that span boards, which hold between any two frames too.

Each board holds a share of the current, and its own `Supply` keeps it within that share.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path

from .frame import Frame
from .rigfile import RigConfig
from .rigfile.config import Limit
from .rigfile.limits import ROUNDING_MA, current_ma, fitted_around, standby_ma

Currents = Mapping[Path, float]  # in mA, by the boards' rig files


class Shares:
    """`held_ma` has the boards that are under such a limit."""

    def __init__(self, config: RigConfig) -> None:
        self._config = config
        self._boards = {board.path: board for board in config.boards}
        self._limits = {
            limit: [path for path, b in self._boards.items() if b.devices.keys() & limit.devices]
            for limit in config.limits
            if not any(limit in board.limits for board in config.boards)
        }
        self.held_ma = {path: 0.0 for paths in self._limits.values() for path in paths}

    def limited(self, board: RigConfig) -> RigConfig:
        """The board's rig file, with the most that it can ever be granted as its limit."""
        shared_ma = [limit.most_ma for limit, paths in self._limits.items() if board.path in paths]
        own_ma = [board.max_current_ma] if board.max_current_ma else []
        return replace(board, max_current_ma=min(shared_ma + own_ma)) if shared_ma else board

    def needs(self, frame: Frame) -> Currents:
        devices = {path: self._boards[path].devices for path in self.held_ma}
        return {path: sum(current_ma(frame, name) for name in devices[path]) for path in devices}

    def covers(self, needs: Currents) -> bool:
        is_enough = all(needs[path] <= self.held_ma[path] + ROUNDING_MA for path in needs)
        return is_enough and self.can_grant(needs)

    def can_grant(self, needs: Currents) -> bool:
        return all(spare_ma >= -ROUNDING_MA for spare_ma in self._spare_ma(needs).values())

    def grant(self, needs: Currents, to: Collection[Path]) -> None:
        """What is left over is divided too, so that most frames need no new shares."""
        spare_ma = self._spare_ma(needs)
        for path in self.held_ma.keys() & to:
            extra_ma = min(
                max(spare_ma[limit], 0) / len(paths)
                for limit, paths in self._limits.items()
                if path in paths
            )
            self.held_ma[path] = max(self.held_ma[path], needs[path]) + extra_ma

    def reserve(self, path: Path, bound_ma: float) -> None:
        """An absent board may go on drawing up to its bound, or go back to its standby picture."""
        if path in self.held_ma:
            kept_ma = min(self.held_ma[path], bound_ma)
            self.held_ma[path] = max(kept_ma, standby_ma(self._boards[path]))

    def fitted_around(self, frame: Frame, boards: Collection[Path]) -> Frame:
        """`frame`, dimmed so that these boards can go on drawing their whole shares."""
        kept_ma: dict[str, float] = {}
        for path in self.held_ma.keys() & boards:
            drawn_ma = {name: current_ma(frame, name) for name in self._boards[path].devices}
            total_ma = sum(drawn_ma.values())
            for name, each_ma in drawn_ma.items():
                part = each_ma / total_ma if total_ma else 1 / len(drawn_ma)
                kept_ma[name] = part * self.held_ma[path]
        return fitted_around(self._config, frame, self._limits, kept_ma) if kept_ma else frame

    def within_share(self, frame: Frame, path: Path) -> Frame:
        """`frame`, dimmed on this board alone."""
        if path not in self.held_ma:
            return frame
        board = self._boards[path]
        share = Limit(tuple(board.devices), self.held_ma[path])
        return Frame(fitted_around(board, frame, [share], {}).levels, frame.settings)

    def _spare_ma(self, needs: Currents) -> dict[Limit, float]:
        """While each board goes from its share to its need."""
        return {
            limit: limit.most_ma - sum(max(self.held_ma[path], needs[path]) for path in paths)
            for limit, paths in self._limits.items()
        }
