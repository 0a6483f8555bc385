"""Asking what a panel shows, until the answer can be used."""

import re
from collections.abc import Callable, Sequence
from typing import TypeVar

from ....errors import InputError

T = TypeVar("T")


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
    return (
        numbers
        if all(least <= n <= most for n, most in zip(numbers, limits, strict=True))
        else None
    )
