"""Quantities as people write them: `3.3k`, `3k3`, `20 mA`, `22kHz`, `0.5 µs`."""

import math
import re
import unicodedata
from dataclasses import dataclass

_PREFIXES = {"": 1.0, "n": 1e-9, "u": 1e-6, "m": 1e-3, "k": 1e3, "M": 1e6, "g": 1e9}
_LONG_TIMES_S = dict.fromkeys(("min", "mins", "minute", "minutes"), 60)
_LONG_TIMES_S |= dict.fromkeys(("h", "hr", "hour", "hours"), 3600)
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,2})?)\s*(.*)", re.ASCII)
_RESISTOR_CODE = re.compile(r"(\d+)([RrKkM])(\d+)(.*)", re.ASCII)


@dataclass(frozen=True)
class Unit:
    """What a bare number counts, and how the underlying SI unit may be spelt."""

    name: str
    spellings: tuple[str, ...]
    example: str
    scale: float = 1.0
    # Nobody means millihertz or milliohms here, so a small "m" is read as mega.
    m_is_mega: bool = False

    def parse(self, text: str, most: float = math.inf) -> float | None:
        """The quantity in this unit, or None if `text` is not one, or could be two up to `most`."""
        if not (parts := self._split(text)):
            return None
        number, prefix = parts
        if not prefix:
            return number
        if self.doubt(text, most):
            return None
        if self._is_time and prefix in _LONG_TIMES_S:
            return float(f"{number * _LONG_TIMES_S[prefix] / self.scale:.12g}")
        prefix = next(
            (prefix.removesuffix(s) for s in self.spellings if prefix.endswith(s)), prefix
        )
        if prefix == "m" and self.m_is_mega:
            prefix = "M"
        if prefix not in _PREFIXES:
            return None
        return float(f"{number * _PREFIXES[prefix] / self.scale:.12g}")

    def doubt(self, text: str, most: float) -> str | None:
        """What to tell the user, if a prefix without a unit has a second meaning up to `most`."""
        number, prefix = self._split(text) or (0, "")
        if number and prefix == "m" and self._is_time and number * 60 / self.scale <= most:
            return f'{text!r} is ambiguous; write "{number:g} ms" or "{number:g} min"'
        # A plain number counts milliamperes, say, so "2k" may well mean 2000 of those.
        if number and prefix in ("k", "g") and self.scale != 1:
            plain = f"{number * _PREFIXES[prefix]:.12g}"
            return f'{text!r} is ambiguous; add the unit, as in "{plain} {self.name}"'
        return None

    @property
    def _is_time(self) -> bool:
        return "s" in self.spellings

    def _split(self, text: str) -> tuple[float, str] | None:
        """The number, and what follows it in small letters."""
        text = unicodedata.normalize("NFKC", text).strip().replace("\N{GREEK SMALL LETTER MU}", "u")
        if self is OHM and (code := _RESISTOR_CODE.fullmatch(text)):
            text = f"{code[1]}.{code[3]}{code[2]}{code[4]}"
        match = _NUMBER.fullmatch(text)
        return (float(match[1]), match[2].replace(" ", "").lower()) if match else None


OHM = Unit("Ω", ("ohms", "ohm", "ω", "r"), '"3.3k"', m_is_mega=True)
MILLIAMPERE = Unit("mA", ("a",), '"20 mA"', scale=1e-3)
VOLT = Unit("V", ("v",), '"5 V"')
HERTZ = Unit("Hz", ("hz", "baud"), '"400 kHz"', m_is_mega=True)
SECOND = Unit("s", ("s",), '"2.5 s"')
MICROSECOND = Unit("µs", ("s",), '"820 us"', scale=1e-6)
NANOSECOND = Unit("ns", ("s",), '"160 ns"', scale=1e-9)
CELSIUS = Unit("°C", ("°c", "c"), '"120 °C"')
PERCENT = Unit("%", ("%",), '"75 %"')
NUMBER = Unit("", (), "2.2")
