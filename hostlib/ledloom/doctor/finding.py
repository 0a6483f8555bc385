"""The outcome of one check."""

from enum import StrEnum
from typing import NamedTuple


class Verdict(StrEnum):
    OK = "ok"
    UNCHECKED = "unchecked"
    WARNING = "warning"
    FAILED = "FAILED"


class Finding(NamedTuple):
    verdict: Verdict
    subject: str  # a device's name, or a stage on the way to the devices
    text: str  # what was seen and, unless all is well, what to do
