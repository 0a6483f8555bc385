"""What is kept of a rig from one run to the next."""

import hashlib
import json
import logging
import os
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .errors import Error

FORMAT_VERSION = 1
# Whatever a damaged file can raise while it is being picked apart.
DAMAGE = (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError)

_log = logging.getLogger(__name__)


def state_path(rig_path: Path, what: str = "levels") -> Path:
    digest = hashlib.sha256(os.fsencode(rig_path.resolve())).hexdigest()
    return _folder() / f"{what}-{digest[:16]}.json"


def _folder() -> Path:
    # A unit that an earlier release installed lets the service write only to its cache.
    for variable in ("STATE_DIRECTORY", "CACHE_DIRECTORY"):
        if (folder := Path(os.environ.get(variable, ""))).name == "ledloom":
            return folder
    if (home := Path(os.environ.get("XDG_STATE_HOME", ""))).is_absolute():
        return home / "ledloom"
    try:
        return Path.home() / ".local/state/ledloom"
    except RuntimeError:  # a user with no home can still run the service
        return Path("/nonexistent/ledloom")


def save(rig_path: Path, what: str, fields: Mapping[str, object]) -> None:
    """A power cut leaves either the old file or the new one."""
    path = state_path(rig_path, what)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            draft = Path(folder, path.name)
            with draft.open("w") as file:
                header = {"version": FORMAT_VERSION, "rig": str(rig_path.resolve())}
                json.dump({**header, **fields}, file)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
    except OSError as error:
        raise Error(
            f"cannot save the {what} in {path.parent}: {error.strerror}; "
            "set XDG_STATE_HOME to a folder that you can write to"
        ) from None


def restore(rig_path: Path, what: str) -> dict[str, Any]:
    """Raises `FileNotFoundError` if nothing was saved, and else one of `DAMAGE`."""
    state: dict[str, Any] = json.loads(state_path(rig_path, what).read_bytes())
    if state["version"] != FORMAT_VERSION:
        raise ValueError(f"it has format {state['version']}, not {FORMAT_VERSION}")
    return state


def save_dimmer(rig_path: Path, level: float) -> None:
    save(rig_path, "dimmer", {"dimmer": level})


def saved_dimmer(rig_path: Path) -> float:
    """A damaged file must not keep a sign from starting."""
    try:
        if not 0 <= (level := float(restore(rig_path, "dimmer")["dimmer"])) <= 1:
            raise ValueError(f"{level} is no level from 0 to 1")
    except (FileNotFoundError, NotADirectoryError):
        return 1.0
    except DAMAGE as error:
        path = state_path(rig_path, "dimmer")
        _log.warning("cannot use %s (%s), so the dimmer is at 100 %%", path, error)
        return 1.0
    return level
