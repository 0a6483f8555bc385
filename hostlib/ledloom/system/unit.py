"""The unit's drop-in, which says what the service runs."""

import logging
import re
import stat
import sys
from collections.abc import Sequence
from pathlib import Path

from ..errors import InputError
from . import ACCOUNT

log = logging.getLogger(__name__)

UNIT = "ledloom.service"
DROP_IN = Path(f"/etc/systemd/system/{UNIT}.d/rigs.conf")
MOUNTER = DROP_IN.with_name("mounter.py")
SYSTEM_PYTHON = Path("/usr/bin/python3")


def under(root: Path, path: Path) -> Path:
    return root / path.relative_to("/")


def seen_from(root: Path | None, path: Path) -> Path | None:
    """The name of `path` on the system whose / is `root`. It has none if it is outside."""
    if not root:
        return path.absolute()
    # A link's own name is kept, since it may point to a place in the image.
    for base, whole in (
        (root.absolute(), path.absolute()),
        (root.resolve(), path.parent.resolve() / path.name),
    ):
        if whole.is_relative_to(base) and ".." not in whole.relative_to(base).parts:
            return "/" / whole.relative_to(base)
    return None


def drop_in(
    rigs: Sequence[Path],
    *,
    python: Path,
    mount: Path | None,
    root: Path | None,
    compiles: bool,
    also_read: Sequence[Path] = (),
) -> str:
    """The paths are those of the system whose / is `root`. With `compiles`, it builds gateware."""
    # -I keeps the working folder and the environment off the import path.
    serve = [str(python), "-I", "-m", "ledloom", "serve"]
    lines = ["# Written by `ledloom install`.", "[Service]"]
    needed = [*rigs, *also_read, python]
    if not root and python == Path(sys.executable):
        needed += [Path(sys.prefix), Path(__file__)]
    if hidden := next((path for path in needed if _private_part(path, root)), None):
        log.warning(
            "%s is private and holds %s, so the service gets the right to read any file.",
            _private_part(hidden, root),
            hidden if root else hidden.resolve(),
        )
        lines += [
            f"{key}=CAP_DAC_READ_SEARCH" for key in ("CapabilityBoundingSet", "AmbientCapabilities")
        ]
        # That right starts only with the first exec, which must therefore be of a public program.
        serve = ["/bin/sh", "-c", 'exec "$@"', "sh", *serve]
    if compiles:
        lines += [
            "# Gateware is built with WebAssembly tools, which compile code as they run.",
            "MemoryDenyWriteExecute=no",
        ]
    if mount:
        # Root runs this one, so the system's own Python is better than one that a user may own.
        has_own = under(root or Path("/"), SYSTEM_PYTHON).exists()
        mounter = [SYSTEM_PYTHON if has_own else python, "-I", "-S", MOUNTER]
        lines += [
            "NotifyAccess=exec",
            f"ExecStartPre=+{_command(*mounter, 'mount', mount, ACCOUNT)}",
            f"ExecStopPost=+{_command(*mounter, 'unmount', mount)}",
        ]
    lines += [
        "ExecReload=",
        f"ExecReload={_command(*serve, '--reload', *rigs)}",
        f"ExecStart={_command(*serve, *rigs, *(['--mount', mount] if mount else []))}",
    ]
    return "\n".join(lines) + "\n"


def installed_mount() -> Path | None:
    """Where the installed service mounts its LEDs, if it does."""
    try:
        match = re.search(r'^ExecStart=.* "--mount" "(.*)"$', DROP_IN.read_text(), re.MULTILINE)
    except OSError:
        return None
    return Path(re.sub(r"[\\%](.)", r"\1", match[1])) if match else None


def _private_part(path: Path, root: Path | None) -> Path | None:
    """The first folder or file on the way to `path` that other users cannot use."""
    if root:
        parts = [*reversed(path.parents[:-1]), path]
    else:
        parts = [*reversed(path.parents), *reversed(path.resolve().parents), path]
    for part in parts:
        here = under(root or Path("/"), part)
        if root and (here.is_symlink() or not here.exists()):
            return None
        if not here.stat().st_mode & (stat.S_IXOTH if here.is_dir() else stat.S_IROTH):
            return part
    return None


def _command(*words: object) -> str:
    # The colon turns off the expansion of variables.
    return ":" + " ".join(_quote(str(word)) for word in words)


def _quote(word: str) -> str:
    """As systemd.syntax(7) has it."""
    if not word.isprintable():
        raise InputError(f"{word!r} cannot go into a systemd unit; rename it")
    return '"' + word.replace("\\", "\\\\").replace('"', '\\"').replace("%", "%%") + '"'
