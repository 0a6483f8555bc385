"""Where the socket for a rig file is.

A socket is named after the real path of the file that its service has read. Beside it, a link leads
to the path that the service was given, which may have been pointed at another file since.
"""

import hashlib
import os
import stat
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

SYSTEM_FOLDER = Path("/run/ledloom/.sockets")
GIVEN_SUFFIX = ".rig"


def socket_name(rig_path: Path) -> str:
    return hashlib.sha256(os.fsencode(os.path.realpath(rig_path))).hexdigest()[:16]


def sockets_for(rig_path: Path) -> Iterator[Path]:
    """Where the service of this rig file may listen, the likeliest first."""
    real_path = os.path.realpath(rig_path)
    for folder in _folders(rig_path):
        given = {}
        for link in folder.glob(f"*{GIVEN_SUFFIX}"):
            with suppress(OSError):
                given[link.with_suffix("")] = link.readlink()
        yield from (each for each, path in given.items() if path == rig_path.absolute())
        yield folder / socket_name(rig_path)
        yield from (each for each, path in given.items() if os.path.realpath(path) == real_path)


def all_sockets() -> list[Path]:
    return [path for folder in _folders() for path in sorted(folder.glob("*")) if not path.suffix]


def own_folder() -> Path:
    """Where this process puts its sockets. The folder may not exist yet."""
    if chosen := os.environ.get("LEDLOOM_SOCKETS"):
        return Path(chosen)
    if os.geteuid() == 0 or os.access(SYSTEM_FOLDER.parent, os.W_OK):
        return SYSTEM_FOLDER
    return _folder_of(os.geteuid())


def _folders(rig_path: Path | None = None) -> Iterator[Path]:
    """Where to look for a service: the system's, this user's, and that of the rig file's owner."""
    if chosen := os.environ.get("LEDLOOM_SOCKETS"):
        yield Path(chosen)
        return
    yield SYSTEM_FOLDER
    users = [os.geteuid()]
    with suppress(OSError):
        users += [rig_path.stat().st_uid] if rig_path else []
    for user in dict.fromkeys(users):
        if is_folder_of(folder := _folder_of(user), user):
            yield folder


def is_folder_of(path: Path, user: int) -> bool:
    """Anyone can make a name in /tmp, so the name alone proves nothing."""
    with suppress(OSError):
        status = path.lstat()
        return stat.S_ISDIR(status.st_mode) and status.st_uid == user
    return False


def _folder_of(user: int) -> Path:
    # Not the user's runtime folder, which the group cannot enter and a logout removes.
    return Path(f"/tmp/ledloom-{user}")
