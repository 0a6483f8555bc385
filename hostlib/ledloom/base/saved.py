"""What is kept from one run to the next, in files that a power cut leaves either old or new."""

import hashlib
import json
import logging
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from .errors import Error

_FORMAT_VERSION = 1
# Whatever a damaged file can raise while it is being picked apart.
DAMAGE = (
    *(OSError, ValueError, LookupError, TypeError),
    *(AttributeError, RecursionError, OverflowError),
)
# The installed service's. The unit of the first two releases lets it write only to its cache.
SERVICE_FOLDERS = (Path("/var/lib/ledloom"), Path("/var/cache/ledloom"))

# What a file is about: a rig file, a board by its key, or all of several such.
Subject = Path | str | tuple[Path | str, ...]

_log = logging.getLogger(__name__)


def state_path(subject: Subject, what: str = "levels") -> Path:
    """The file that `restore` reads, or else the first that `save` would write."""
    paths = [folder / name for folder in _folders() for name in _file_names(subject, what)]
    found = [path for path in paths if os.path.isfile(path)]  # noqa: PTH113 - this never raises
    unwritten = own_folder() / paths[0].name
    return max(found, key=lambda path: path.stat().st_mtime_ns, default=unwritten)


def own_folder() -> Path:
    """Whoever may write where the installed service does shares its state."""
    *shared, own = _folders()
    return next((folder for folder in shared if os.access(folder, os.W_OK)), own)


def _folders() -> list[Path]:
    """Where this process looks. It may make the last."""
    given = [Path(os.environ.get(f"{kind}_DIRECTORY", "")) for kind in ("STATE", "CACHE")]
    if given := [folder for folder in given if folder.name == "ledloom"]:
        return [*given, *SERVICE_FOLDERS, given[0]]
    if (home := Path(os.environ.get("XDG_STATE_HOME", ""))).is_absolute():
        return [home / "ledloom"]
    try:
        return [*SERVICE_FOLDERS, Path.home() / ".local/state/ledloom"]
    except RuntimeError:  # a user with no home can still run the service
        return [*SERVICE_FOLDERS, Path("/nonexistent/ledloom")]


def _file_names(subject: Subject, what: str) -> list[str]:
    """A rig file is also known by the path that was given, which may be a link that gets moved."""
    names: list[str] = []
    for each in subject if isinstance(subject, tuple) else [subject]:
        names += [each] if isinstance(each, str) else [os.path.realpath(each), str(each.absolute())]
    digests = (hashlib.sha256(os.fsencode(name)).hexdigest() for name in dict.fromkeys(names))
    return [f"{what}-{digest[:16]}.json" for digest in digests]


def save(subject: Subject, what: str, fields: Mapping[str, object]) -> None:
    folder, text = own_folder(), json.dumps({"version": _FORMAT_VERSION, **fields})
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name in _file_names(subject, what):
            _replace(folder / name, text)
    except OSError as error:
        raise Error(
            f"cannot save the {what} in {folder}: {error.strerror}; "
            "set XDG_STATE_HOME to a folder that you can write to"
        ) from None


def _replace(path: Path, text: str) -> None:
    # A kill leaves its draft behind.
    for stale in path.parent.glob(f"{path.name}.*"):
        stale.unlink(missing_ok=True)
    with (draft := path.with_name(f"{path.name}.{os.getpid()}")).open("x") as file:
        # The service must be able to read what root has saved.
        os.fchmod(file.fileno(), 0o644)
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
    # A later save by another process may have taken this draft for a stale one.
    with suppress(FileNotFoundError):
        draft.replace(path)


def restore(subject: Subject, what: str) -> dict[str, Any]:
    """Raises `FileNotFoundError` if nothing was saved, and else one of `DAMAGE`."""
    if not os.path.isfile(path := state_path(subject, what)):  # noqa: PTH113
        raise FileNotFoundError(path)
    state: dict[str, Any] = json.loads(path.read_bytes())
    if state["version"] != _FORMAT_VERSION:
        raise ValueError(f"it has format {state['version']}, not {_FORMAT_VERSION}")
    return state


def save_dimmer(subject: Subject, level: float) -> None:
    save(subject, "dimmer", {"dimmer": level})


def saved_dimmer(subject: Subject) -> float:
    """A damaged file must not keep a sign from starting."""
    try:
        if not 0 <= (level := float(restore(subject, "dimmer")["dimmer"])) <= 1:
            raise ValueError(f"{level} is no level from 0 to 1")
    except FileNotFoundError:
        return 1.0
    except DAMAGE as error:
        path = state_path(subject, "dimmer")
        _log.warning("cannot use %s (%s), so the dimmer is at 100 %%", path, error)
        return 1.0
    return level
