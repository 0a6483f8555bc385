"""Swapping two pictures for each value of a setting, so that the eye can pick the right one."""

import itertools
from collections.abc import Callable
from contextlib import suppress

from ...errors import Error, InputError
from ...rig import Rig
from .walk import require_board_of

SWAP_S = 0.15


def tune(rig: Rig, name: str, *, hold_s: float, announce: Callable[[str], None]) -> None:
    """Each trial is announced as it begins. The whole rig is dark before and after."""
    require_board_of(rig, name)
    (driver,) = (board.drivers[name] for board in rig.backend.boards if name in board.names)
    trials = list(driver.trials())
    if not trials:
        raise InputError(f"{name}: an {driver.settings.part} has nothing to tune; name a chain")
    announce(f"Watch the first chip of {name}. Take the line at which its LEDs blink the least.")
    rig.show()
    rig.wait()
    try:
        for setting, pictures in trials:
            announce(setting)
            swaps = max(round(hold_s / SWAP_S), len(pictures))
            for show in itertools.islice(itertools.cycle(pictures), swaps):
                show()
                rig.wait(hold_s / swaps)
    finally:
        driver.forget()
        with suppress(Error):
            rig.show()
