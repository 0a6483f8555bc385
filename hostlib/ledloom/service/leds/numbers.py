"""Numbers in what is written to an LED's files, read by the kernel's rules."""

import errno
import re

_DECIMAL = rb"[0-9]+"
_ANY_BASE = rb"0[xX][0-9a-fA-F]+|0[0-7]*|[1-9][0-9]*"


def invalid(reason: str) -> OSError:
    return OSError(errno.EINVAL, reason)


def unsigned(data: bytes, *, any_base: bool = False) -> int:
    """One number, and at most a newline after it."""
    if not (match := re.fullmatch(rb"\+?(%b)\n?" % (_ANY_BASE if any_base else _DECIMAL), data)):
        raise invalid("expected one number")
    return _within(_value(match[1]) if any_base else int(match[1]), 0, 2**64)


def signed(data: bytes) -> int:
    if not re.fullmatch(rb"[+-]?[0-9]+\n?", data):
        raise invalid("expected one number")
    return _within(int(data), -(2**31), 2**31)


def intensities(data: bytes, count: int) -> list[int]:
    """Decimal numbers, which wrap at 32 bits. Any one byte may follow the last."""
    number = re.compile(rb"\s*(%b)" % _DECIMAL)
    values: list[int] = []
    end = 0
    while len(values) < count and (match := number.match(data, end)):
        values.append(int(match[1]) % 2**32)
        end = match.end()
    if len(values) < count or len(data) > end + 1:
        raise invalid(f"expected {count} numbers")
    return values


def pairs(data: bytes) -> list[tuple[int, int]]:
    """Pairs of decimal numbers. Any one byte may follow the last."""
    pair = re.compile(rb"\s*([0-9]+)\s+([0-9]+)\s*")
    values, end = [], 0
    while end < len(data) - 1:
        if not (match := pair.match(data, end)):
            raise invalid("expected pairs of numbers")
        values.append((int(match[1]) % 2**32, int(match[2]) % 2**32))
        end = match.end()
    return values


def _value(digits: bytes) -> int:
    return int(digits, 16 if digits[:2].lower() == b"0x" else 8 if digits[:1] == b"0" else 10)


def _within(value: int, least: int, beyond: int) -> int:
    if not least <= value < beyond:
        raise OSError(errno.ERANGE, "the number is too large")
    return value
