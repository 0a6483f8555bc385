"""The levels that `set` and `play` last sent, kept because a board cannot be read back."""

import hashlib
import json
import logging
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ...backends import backend_of
from ...errors import DeviceError, Error, InputError, LinkError
from ...rig import Rig
from ...rigfile import RigConfig

FORMAT_VERSION = 1

_log = logging.getLogger(__name__)


@contextmanager
def remembering(rig: Rig) -> Iterator[None]:
    """Stage the saved levels on entry, and save the rig's levels on exit."""
    if starts_dark(rig.config):
        yield
        return
    path = state_path(rig.config.path)
    _restore(rig, path)
    # Saving now finds a folder that cannot be written before any light has changed.
    _save(rig, path)
    try:
        yield
    except (DeviceError, InputError, KeyboardInterrupt):
        # An absent chip, a stream cut short or Ctrl-C still leaves the last frame lit.
        _save(rig, path)
        raise
    except LinkError:
        # Chips on a Linux bus have their levels, even if the board is away.
        if rig.config.buses:
            _save(rig, path)
        raise
    _save(rig, path)


def state_path(rig_path: Path) -> Path:
    home = Path(os.environ.get("XDG_STATE_HOME", ""))
    if not home.is_absolute():
        home = Path.home() / ".local/state"
    digest = hashlib.sha256(os.fsencode(rig_path.resolve())).hexdigest()
    return home / "ledloom" / f"levels-{digest[:16]}.json"


def starts_dark(config: RigConfig) -> bool:
    """Whether every device is on a virtual board, which is made anew for each run."""
    return not (backend_of(config).keeps_light or config.buses)


def _restore(rig: Rig, path: Path) -> None:
    try:
        state = json.loads(path.read_bytes())
        if state["version"] != FORMAT_VERSION:
            raise ValueError(f"it has format {state['version']}, not {FORMAT_VERSION}")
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
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise Error(
            f"cannot use the saved levels in {path} ({error}); delete the file to start from dark"
        ) from None


def _save(rig: Rig, path: Path) -> None:
    devices = {
        name: {"chip": device.part, "max_level": device.max_level, "levels": device.levels.tolist()}
        for name, device in rig.devices.items()
    }
    state = {"version": FORMAT_VERSION, "rig": str(rig.config.path.resolve()), "devices": devices}
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            draft = Path(folder, path.name)
            with draft.open("w") as file:
                json.dump(state, file)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
    except OSError as error:
        raise Error(
            f"cannot save the levels in {path.parent}: {error.strerror}; "
            "set XDG_STATE_HOME to a folder that you can write to"
        ) from None
