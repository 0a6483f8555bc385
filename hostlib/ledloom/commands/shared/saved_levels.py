"""The levels that `set` and `play` last sent, kept because a board cannot be read back."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from ...backends import backend_of
from ...errors import DeviceError, Error, InputError, LinkError
from ...rig import Rig
from ...rigfile import RigConfig
from ...saved import DAMAGE, restore, save, saved_dimmer, state_path
from .status import percent

_log = logging.getLogger(__name__)


@contextmanager
def remembering(rig: Rig) -> Iterator[None]:
    """Stage the saved levels and dimmer on entry, and save the rig's levels on exit."""
    rig.dimmer = saved_dimmer(rig.config.path)
    if rig.dimmer < 1:
        _log.info("The dimmer starts at %s; `ledloom dim` changes it.", percent(rig.dimmer))
    if starts_dark(rig.config):
        yield
        return
    _restore(rig)
    # Saving now finds a folder that cannot be written before any light has changed.
    _save(rig)
    try:
        yield
    except (DeviceError, InputError, KeyboardInterrupt):
        # An absent chip, a stream cut short or Ctrl-C still leaves the last frame lit.
        _save(rig)
        raise
    except LinkError:
        # Chips on a Linux bus have their levels, even if the board is away.
        if rig.config.buses:
            _save(rig)
        raise
    _save(rig)


def starts_dark(config: RigConfig) -> bool:
    """Whether every device is on a virtual board, which is made anew for each run."""
    return not (any(backend_of(board).keeps_light for board in config.boards) or config.buses)


def _restore(rig: Rig) -> None:
    try:
        state = restore(rig.config.path, "levels")
        for name, device in rig.devices.items():
            if not (saved := state["devices"].get(name)):
                continue
            shape = saved["chip"], saved["max_level"], len(saved["levels"])
            if shape == (device.part, device.max_level, device.channels):
                device.set(saved["levels"])
            else:
                _log.warning("%s has changed in the rig file, so it starts from dark", name)
    except FileNotFoundError:
        return
    except DAMAGE as error:
        path = state_path(rig.config.path)
        raise Error(
            f"cannot use the saved levels in {path} ({error}); delete the file to start from dark"
        ) from None


def _save(rig: Rig) -> None:
    devices = {
        name: {"chip": device.part, "max_level": device.max_level, "levels": device.levels.tolist()}
        for name, device in rig.devices.items()
    }
    save(rig.config.path, "levels", {"devices": devices})
