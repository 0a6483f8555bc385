"""The option `--exposure` of `plan` and `check`."""

import argparse
import re

from ...parsing.units import SECOND


def add_exposure_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--exposure",
        type=_seconds,
        metavar="TIME",
        help="also give the banding that a camera sees at this exposure, such as 1/1000 or 2ms",
    )


def _seconds(text: str) -> float:
    if fraction := re.fullmatch(r"\s*1\s*/\s*([1-9]\d*(?:\.\d+)?)\s*s?\s*", text):
        text = repr(1 / float(fraction[1]))
    if not (seconds := SECOND.parse(text)) or not 1e-6 <= seconds <= 1:
        raise argparse.ArgumentTypeError("give a time from 1 µs to 1 s, such as 1/1000 or 2ms")
    return seconds
