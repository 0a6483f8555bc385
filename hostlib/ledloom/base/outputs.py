"""Writing where a user has said, and replacing only what ledloom itself wrote there."""

import hashlib
import re
from collections.abc import Mapping
from pathlib import Path

from .errors import InputError

# The comment in each picture that a command draws.
PICTURE_MARK = "Drawn by ledloom, which may replace this file"
_HEAD_BYTES = 4096


def is_users(path: Path, mark: str) -> bool:
    """Whether there is a file that has something to lose, and lacks this pattern near its start."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    return bool(head) and not re.search(mark.encode(), head)


def keep_users_file(path: Path, what: str, mark: str) -> None:
    """Raise unless `path` may be replaced."""
    try:
        if is_users(path, mark):
            raise InputError(
                f"{path} is not {what} that ledloom wrote, so it is kept; move it, or name another"
            )
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def write_recorded(record: Path, files: Mapping[str, bytes], owner: str = "") -> None:
    """Write files that have no room for a mark. `record` holds a digest of each.

    None is written if one has been edited, or was written for another `owner`.
    """
    folder = record.parent
    try:
        lines = record.read_text("utf-8", "replace").splitlines() if record.exists() else []
        for name, data in files.items():
            if (path := folder / name).is_symlink() or path.exists():
                _refuse_others(path, data, lines, owner)
        folder.mkdir(parents=True, exist_ok=True)
        # The old digests stay, in case this is interrupted.
        lines += [f"{_digest(data)} {owner}".strip() for data in files.values()]
        record.write_text("\n".join(dict.fromkeys(lines)) + "\n", "utf-8")
        for name, data in files.items():
            (folder / name).write_bytes(data)
    except OSError as error:
        raise InputError(f"cannot write {error.filename or folder}: {error.strerror}") from None


def _refuse_others(path: Path, data: bytes, lines: list[str], owner: str) -> None:
    digest = "link" if path.is_symlink() else _digest(path.read_bytes())
    owners = [line[len(digest) + 1 :] for line in lines if line.startswith(digest)]
    if owner not in owners and (owners or digest != _digest(data)):
        whose = f"was written for {owners[-1]}" if owners else "is not as ledloom wrote it"
        raise InputError(
            f"{path} {whose}, so nothing is replaced; move it, or choose another --out"
        )


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
