"""Finding out why nothing lights, from the host's permissions to each LED."""

from .examine import examine
from .finding import Finding, Verdict
from .walk import walk

__all__ = ["Finding", "Verdict", "examine", "walk"]
