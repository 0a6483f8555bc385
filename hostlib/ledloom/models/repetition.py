"""Finding what repeats at the end of a sequence."""

from collections.abc import Hashable, Sequence

import numpy as np

from .rules import ROUNDING_NS
from .trace import Floats


def kinds(rows_ns: Floats, sample_ns: float = 0.0) -> list[tuple[int, ...]]:
    """Label rows of times so that those which differ only by rounding compare equal."""
    order = np.argsort(rows_ns, axis=0)
    steps = np.diff(np.take_along_axis(rows_ns, order, 0), axis=0, prepend=0)
    labels = np.empty(rows_ns.shape, np.intp)
    np.put_along_axis(labels, order, np.cumsum(steps > 10 * ROUNDING_NS + sample_ns, axis=0), 0)
    return [tuple(row.tolist()) for row in labels]


def repeating_tail(items: Sequence[Hashable]) -> tuple[int, int] | None:
    """The period and length of the longest tail that holds its pattern at least twice.

    A tail of less than a quarter of the items is taken for chance.
    """
    backwards = items[::-1]
    size = len(backwards)
    # The Z algorithm: matches[shift] items agree when the sequence is moved by `shift`.
    matches = [0] * size
    left = right = period = length = 0
    for shift in range(1, size // 2 + 1):
        match = min(right - shift, matches[shift - left]) if shift < right else 0
        while shift + match < size and backwards[match] == backwards[shift + match]:
            match += 1
        matches[shift] = match
        if shift + match > right:
            left, right = shift, shift + match
        if match >= shift and shift + match > length:
            period, length = shift, shift + match
    return (period, length) if period and 4 * length >= size else None
