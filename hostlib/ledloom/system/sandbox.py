"""What the service must be shown of private folders, such as a home, which it cannot enter.

In the service's own mounts, each such folder is empty but for the paths that it needs.
"""

import os
import stat
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError
from . import ACCOUNT

_MOST_LINKS = 40


class Shown(NamedTuple):
    path: Path
    private_folder: Path


def under(root: Path, path: Path) -> Path:
    return root / path.relative_to("/")


def python_folders(python: Path, root: Path) -> Iterator[Path]:
    """Its virtual environment, and the installation that this was made from."""
    for _ in range(_MOST_LINKS):
        here = under(root, python)
        prefix = here.parent.parent
        if (prefix / "pyvenv.cfg").exists() or any(prefix.glob("lib*/python3*/os.py")):
            yield python.parent.parent
        if not here.is_symlink():
            return
        python = Path(os.path.normpath(python.parent / here.readlink()))


def to_show(needed: Sequence[Path], root: Path) -> list[Shown]:
    """The paths are those of the system whose / is `root`. They need not exist yet."""
    for path in needed:
        _refuse_unreadable(under(root, path))
    found = dict.fromkeys(filter(None, (hidden(path, root) for path in needed)))
    paths = {each.path for each in found}
    return [each for each in found if paths.isdisjoint(each.path.parents)]


def hidden(path: Path, root: Path) -> Shown | None:
    """Where the service will look for `path`, if the way there leads into a private folder."""
    place, ahead, links = Path("/"), list(path.parts), 0
    while ahead and links < _MOST_LINKS:
        place = Path(os.path.normpath(place / ahead.pop(0)))
        if (here := under(root, place)).is_symlink():
            place, ahead, links = place.parent, [*here.readlink().parts, *ahead], links + 1
        elif ahead and place != place.parent and here.is_dir() and not _allows(here, stat.S_IXOTH):
            whole = Path(os.path.normpath(place.joinpath(*ahead)))
            if whole.is_relative_to(place):
                return Shown(whole, place)
            # It only passes through, on its way up and out.
            place, ahead = Path("/"), list(whole.parts)
    return None


def _refuse_unreadable(path: Path) -> None:
    rights, words = (
        (stat.S_IROTH | stat.S_IXOTH, "-R o+rX") if path.is_dir() else (stat.S_IROTH, "o+r")
    )
    if path.exists() and not _allows(path, rights):
        raise InputError(
            f"the service needs {path}, which it may not read; allow that with `chmod {words}`. "
            "A private folder around it still keeps other users out"
        )


def _allows(path: Path, rights: int) -> bool:
    """`rights` are given as those of others."""
    mode = path.stat().st_mode
    with suppress(KeyError):
        mode >>= 6 if path.owner() == ACCOUNT else 3 if path.group() == ACCOUNT else 0
    return mode & rights == rights
