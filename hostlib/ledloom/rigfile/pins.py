"""Giving out a board's pins: those that the rig names first, then the rest in order."""

import re

from ledloom_gateware.boards import Board

from ..config.table import Table, Value, suggest


def _fold(label: str) -> str:
    return re.sub(r"[\s:._-]+", ".", label.strip().upper())


class Pinout:
    def __init__(self, board: Board, root: Table) -> None:
        self._board = board
        self._root = root
        self._pins: dict[str, str | None] = {}
        self._optional: set[str] = set()

    def want(self, signal: str, value: Value | None, *, optional: bool = False) -> None:
        """Ask for a pin: `value` if that names one, and otherwise the next that is free.

        Optional signals are served last, so that adding one moves no wire.
        """
        self._pins[signal] = None
        if optional:
            self._optional.add(signal)
        if not value or value.raw is True or str(value.raw).strip().lower() == "auto":
            return
        pin = self._find(value)
        for other, taken in self._pins.items():
            if taken == pin:
                value.fail(
                    f"pin {pin} ({self._board.header[pin]}) is used twice, for {other} and for "
                    f"{signal}; give one of them another"
                )
        self._pins[signal] = pin

    def settle(self) -> dict[str, str]:
        """The pin of every signal."""
        room = len(self._board.header)
        if len(self._pins) > room:
            self._root.fail(
                f"this rig needs {len(self._pins)} pins, and the {self._board.name} has {room}; "
                f"use {len(self._pins) - room} fewer, for instance with fewer lanes of more chips"
            )
        free = (pin for pin in self._board.header if pin not in self._pins.values())
        in_turn = sorted(self._pins, key=self._optional.__contains__)
        return {signal: self._pins[signal] or next(free) for signal in in_turn}

    def _find(self, value: Value) -> str:
        header = self._board.header
        name = value.text() if isinstance(value.raw, str) else str(value.integer(1, 999))
        for pin, label in header.items():
            if _fold(name) in (pin, _fold(label)):
                return pin
        known = list(header if name.isdigit() else header.values())
        cure = f"choose from {', '.join(known)}" if name.isdigit() else suggest(name, known)
        value.fail(f"the {self._board.name} has no free pin {name!r}; {cure}")
