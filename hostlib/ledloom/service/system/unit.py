"""The unit's drop-in, which says what the service runs and which paths it may see.

The service's user cannot enter a private folder. In the service's own mounts, such a folder is
replaced by one that holds only the paths that the service needs.

`root` is the folder that holds an image of a system, or None for the running system.
"""

import os
import re
import stat
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ...base.errors import InputError
from . import ACCOUNT

UNIT = "ledloom.service"
DROP_IN = Path(f"/etc/systemd/system/{UNIT}.d/rigs.conf")
MOUNTER = DROP_IN.with_name("mounter.py")
# These two show the service a file again, once it has been replaced in a private folder.
WATCHER = Path("/etc/systemd/system/ledloom-files.path")
REBINDER = WATCHER.with_suffix(".service")
SYSTEM_PYTHON = Path("/usr/bin/python3")
_HEADING = "# Written by `ledloom install`."
_HOMES = (Path("/home"), Path("/root"), Path("/run/user"))
_MOST_LINKS = 40


class Installed(NamedTuple):
    rigs: list[Path]
    mount: Path | None


class Shown(NamedTuple):
    path: Path
    private_folder: Path
    is_file: bool


def under(root: Path | None, path: Path) -> Path:
    """Where this process finds the system's `path`."""
    return (root or Path("/")) / path.relative_to("/")


def seen_from(root: Path | None, path: Path) -> Path | None:
    """The reverse of `under`. A path that is outside the image has no name there."""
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


def installed(root: Path | None = None) -> Installed:
    """What the installed service serves, and where it mounts its LEDs."""
    try:
        match = re.search(r'(?m)^ExecStart=.*?"serve"(.*)', under(root, DROP_IN).read_text())
    except OSError:
        match = None
    quoted = re.findall(r'"((?:\\.|[^"\\])*)"', match[1]) if match else []
    words = [Path(re.sub(r"[\\%](.)", r"\1", word)) for word in quoted]
    has_mount = Path("--mount") in words
    return Installed(words[:-2], words[-1]) if has_mount else Installed(words, None)


def python_folders(python: Path, root: Path | None) -> Iterator[Path]:
    """Its virtual environment, and the installation that this was made from."""
    for _ in range(_MOST_LINKS):
        here = under(root, python)
        prefix = here.parent.parent
        if (prefix / "pyvenv.cfg").exists() or any(prefix.glob("lib*/python3*/os.py")):
            yield python.parent.parent
        if not here.is_symlink():
            return
        python = Path(os.path.normpath(python.parent / here.readlink()))


def to_show(needed: Sequence[Path], root: Path | None) -> list[Shown]:
    """Those of the system's paths that are in private folders. They need not exist yet."""
    for path in needed:
        _refuse_unreadable(under(root, path))
    found = dict.fromkeys(filter(None, (hidden(path, root) for path in needed)))
    paths = {each.path for each in found}
    return [each for each in found if paths.isdisjoint(each.path.parents)]


def hidden(path: Path, root: Path | None) -> Shown | None:
    """Where the service will look for `path`, if the way there leads into a private folder."""
    place, ahead, links = Path("/"), list(path.parts), 0
    while ahead and links < _MOST_LINKS:
        place = Path(os.path.normpath(place / ahead.pop(0)))
        if (here := under(root, place)).is_symlink():
            place, ahead, links = place.parent, [*here.readlink().parts, *ahead], links + 1
        elif ahead and place != place.parent and here.is_dir() and not _allows(here, stat.S_IXOTH):
            whole = Path(os.path.normpath(place.joinpath(*ahead)))
            if whole.is_relative_to(place):
                return Shown(whole, place, not under(root, whole).is_dir())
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


def drop_in(
    rigs: Sequence[Path],
    *,
    python: Path,
    mount: Path | None,
    root: Path | None,
    compiles: bool,
    shown: Sequence[Shown],
) -> str:
    """The paths are the system's own. With `compiles`, the service may build gateware."""
    # -I keeps the working folder and the environment off the import path.
    serve = [str(python), "-I", "-m", "ledloom", "serve"]
    lines, reloading = [_HEADING, "[Service]", *_showing(shown)], []
    if folders := " and ".join(dict.fromkeys(str(e.private_folder) for e in shown if e.is_file)):
        lines[1:1] = ["[Unit]", f"Wants={WATCHER.name}"]
        reminder = f"After a rig has named a new file in {folders}, run `ledloom install` again."
        reloading = [
            # The rebinder would otherwise wait for this reload.
            f"ExecReload=+systemctl start --job-mode=ignore-dependencies {REBINDER.name}",
            f"ExecReload={_command('echo', reminder)}",
        ]
    if compiles:
        lines += [
            "# Gateware is built with WebAssembly tools, which compile code as they run.",
            "MemoryDenyWriteExecute=no",
        ]
    if mount:
        # Root runs this one, so the system's own Python is better than one that a user may own.
        has_own = under(root, SYSTEM_PYTHON).exists()
        mounter = [SYSTEM_PYTHON if has_own else python, "-I", "-S", MOUNTER]
        lines += [
            "NotifyAccess=exec",
            f"ExecStartPre=+{_command(*mounter, 'mount', mount, ACCOUNT)}",
            f"ExecStopPost=+{_command(*mounter, 'unmount', mount)}",
        ]
    lines += [
        "ExecReload=",
        *reloading,
        f"ExecReload={_command(*serve, '--reload', *rigs)}",
        f"ExecStart={_command(*serve, *rigs, *(['--mount', mount] if mount else []))}",
    ]
    return "\n".join(lines) + "\n"


def _showing(shown: Sequence[Shown]) -> list[str]:
    folders = dict.fromkeys(each.private_folder for each in shown)
    lines = []
    if not folders.keys().isdisjoint(_HOMES):
        # For one and the same folder, systemd prefers this setting to an empty file system.
        others = [f"-{home}" for home in _HOMES if home not in folders]
        lines += ["ProtectHome=no", f"ReadOnlyPaths={' '.join(others)}"]
    for folder in folders:
        # Options would follow a colon, which systemd looks for after it has taken off the quotes.
        escaped = re.sub(r"[\\:]", r"\\\g<0>", str(folder))
        lines.append(f"TemporaryFileSystem={_quote(escaped)}")
    return lines + [f"BindReadOnlyPaths={_quote(f'-{each.path}')}" for each in shown]


def watching_units(files: Sequence[Path], rebinder: str) -> dict[Path, str]:
    """`rebinder` is the shipped unit."""
    lines = [_HEADING, "[Unit]", f"PartOf={UNIT}", "[Path]", "TriggerLimitIntervalSec=0"]
    for file in files:
        # This setting takes no quotes, so a slash keeps a last space or backslash in the name.
        lines.append("PathChanged=" + re.sub(r"[\\ ]$", r"\g<0>/", str(file)).replace("%", "%%"))
    words = " ".join(_quote(str(file)) for file in files)
    return {WATCHER: "\n".join(lines) + "\n", REBINDER: rebinder.replace("FILES", words)}


def _command(*words: object) -> str:
    # The colon turns off the expansion of variables.
    return ":" + " ".join(_quote(str(word)) for word in words)


def _quote(word: str) -> str:
    """As systemd.syntax(7) has it."""
    if not word.isprintable():
        raise InputError(f"{word!r} cannot go into a systemd unit; rename it")
    return '"' + word.replace("\\", "\\\\").replace('"', '\\"').replace("%", "%%") + '"'
