"""Two ways to offer LEDs as files: the kernel's LED class, and a FUSE tree that looks like it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from ...rigfile.leds import LedConfig
from ..system.marks import ServedLed

Numbers = int | NDArray[np.integer]
# Hears a device's name, one or more of its channels, and the level that each should have.
Listener = Callable[[str, Numbers, Numbers], None]


class LedFiles(Protocol):
    """The LEDs of all the rigs. Listeners are called on the loop's thread."""

    async def replace(
        self, old: Sequence[LedConfig], new: Sequence[LedConfig], listener: Listener
    ) -> None:
        """Offer `new` in place of `old`, or raise an `Error` and change nothing.

        An LED in both keeps its state unless its defaults changed. `listener` hears each new
        LED's level now, and again whenever it changes. It never blocks the loop, and
        it may be cancelled.
        """

    def write(self, led: LedConfig, brightness: int) -> None:
        """As a user would. Raises `OSError`."""

    async def await_access(self, led: LedConfig) -> None:
        """Wait until a new LED can be written, or raise an `Error`."""

    def state(self, led: LedConfig) -> tuple[int, str]:
        """The brightness and the trigger of an LED that is offered."""

    def describe(self, leds: Sequence[LedConfig]) -> Iterator[ServedLed]:
        """The devices that users really find for these LEDs."""

    def faults(self, leds: Sequence[LedConfig]) -> list[str]:
        """Why some of these LEDs are missing, or lack their trigger."""

    def close(self) -> None:
        """Report the last writes, and withdraw the LEDs."""


def some_names(names: Sequence[str]) -> str:
    """For a message about any number of LEDs."""
    listed = ", ".join(names[:3]) + ", …" * (len(names) > 3)
    return f"{len(names)} LED{'s' * (len(names) > 1)} ({listed})"


def lacking_triggers(triggers: Mapping[str, str]) -> list[str]:
    """From each LED's missing trigger, a phrase for each such trigger."""
    names: dict[str, list[str]] = {}
    for name, trigger in triggers.items():
        names.setdefault(trigger, []).append(name)
    return [f"has no trigger {t!r}, which leaves {some_names(names[t])} dark" for t in names]
