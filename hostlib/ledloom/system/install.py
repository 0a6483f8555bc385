"""The files that make ledloom a system service, and the steps that put them to work."""

import logging
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import resources
from pathlib import Path

from ..backends import backend_of
from ..errors import InputError, ToolError
from ..links.usb import ENROLMENT
from ..rigfile import RigConfig
from . import marks, mounter
from .boot_modules import modules_file
from .enrolment import enrolment_rules
from .programs import run_program
from .unit import DROP_IN, MOUNTER, SYSTEM_PYTHON, UNIT, drop_in, installed_mount, seen_from, under

log = logging.getLogger(__name__)

_UNIT_FILE = Path("/etc/systemd/system", UNIT)
_ENABLED = Path("/etc/systemd/system/multi-user.target.wants", UNIT)
_MODULES = Path("/etc/modules-load.d/ledloom.conf")
_USERS = Path("/etc/sysusers.d/ledloom.conf")
_SHIPPED = {
    Path("/etc/udev/rules.d/71-ledloom.rules"): "71-ledloom.rules",
    Path("/etc/udev/rules.d/99-ledloom-leds.rules"): "99-ledloom-leds.rules",
    _UNIT_FILE: UNIT,
    _MODULES: "ledloom.modules-load.conf",
    _USERS: "ledloom.sysusers.conf",
}


def plan_files(
    configs: Sequence[RigConfig],
    *,
    share_triggers: bool,
    mount: Path | None = None,
    python: Path | None = None,
    root: Path | None = None,
) -> dict[Path, str]:
    """Every file of an installation that serves just these rigs, on the system under `root`."""
    shipped = resources.files(__package__) / "udev"
    boards = [board for config in configs for board in config.boards]
    gathered = [path for config in configs for path in config.files[1:]]
    played = [path for config in configs for path in config.service.files if path.exists()]
    files = {
        ENROLMENT: enrolment_rules(boards, share_triggers=share_triggers),
        **{path: (shipped / name).read_text() for path, name in _SHIPPED.items()},
    }
    files[_MODULES] = modules_file(files[_MODULES], configs, mounted=bool(mount))
    files[DROP_IN] = drop_in(
        [_rig_path(config.path, root) for config in configs],
        python=_python_path(python, root),
        mount=_mount_path(mount, root) if mount else None,
        root=root,
        compiles=any(backend_of(board).compiles(board) for board in boards),
        also_read=[_rig_path(path, root) for path in gathered + played],
    )
    if mount:
        files[MOUNTER] = Path(mounter.__file__).read_text()
    return files


def installed_files(root: Path) -> list[Path]:
    paths = (ENROLMENT, *_SHIPPED, DROP_IN, MOUNTER, _ENABLED)
    return [path for path in paths if os.path.lexists(under(root, path))]


def write_files(files: dict[Path, str], root: Path) -> None:
    """All of them, or none: each is written beside its place before any is moved there."""
    drafts: dict[Path, Path] = {}
    try:
        for path, text in files.items():
            target = under(root, path)
            target.parent.mkdir(parents=True, exist_ok=True)
            draft = drafts[target] = target.with_name(f".{target.name}.new")
            draft.write_text(text)
            draft.chmod(0o644)
        for target, draft in drafts.items():
            draft.replace(target)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)


def enable_in_image(root: Path) -> Path:
    """Make the link that `systemctl enable` would."""
    link = under(root, _ENABLED)
    link.parent.mkdir(exist_ok=True)
    link.unlink(missing_ok=True)
    link.symlink_to(_UNIT_FILE)
    return link


def remove_stale(files: dict[Path, str], root: Path) -> None:
    if MOUNTER not in files:
        under(root, MOUNTER).unlink(missing_ok=True)


def remove_files(root: Path) -> None:
    for path in installed_files(root):
        under(root, path).unlink()
    # The user's own drop-ins stay.
    with suppress(OSError):
        under(root, DROP_IN).parent.rmdir()


def activate(mount_before: Path | None) -> None:
    """Make the running system take up the files, and start the service."""
    if installed_mount() != mount_before:
        # A restart would leave the LEDs in their old place too. The unit may not be loaded.
        with suppress(ToolError):
            run_program("systemctl", "stop", UNIT)
    run_program("systemd-sysusers", _USERS)
    for module in _MODULES.read_text().splitlines()[1:]:
        # Those that the kernel lacks are reported by the service, if a rig needs them.
        with suppress(ToolError):
            run_program("modprobe", module)
    run_program("systemctl", "enable", UNIT)
    _apply_rules()
    try:
        run_program("systemctl", "restart", UNIT)
    except ToolError:
        journal = run_program("journalctl", f"--unit={UNIT}", "--output=cat", "--lines=8")
        raise ToolError(
            f"the files are installed, but {UNIT} did not start, and will keep trying:\n"
            + journal.decode(errors="replace").rstrip()
        ) from None


def deactivate() -> None:
    """Stop the service and remove its files. The user and the group stay, as is the custom."""
    if _UNIT_FILE.exists():
        run_program("systemctl", "disable", "--now", UNIT)
    remove_files(Path("/"))
    run_program("systemctl", "daemon-reload")
    run_program("udevadm", "control", "--reload")
    # The distribution's rules give a port its usual group only when it is added.
    run_program(
        "udevadm", "trigger", "--settle", "--action=add", "--property-match=LEDLOOM_BOARD=*"
    )


def _apply_rules() -> None:
    run_program("udevadm", "control", "--reload")
    for match in (
        ["--subsystem-match=usb", "--attr-match=idVendor=0403"],
        ["--subsystem-match=tty", "--sysname-match=tty[A-Za-z]*"],
        ["--subsystem-match=i2c-dev", "--subsystem-match=spidev", "--subsystem-match=gpio"],
        ["--subsystem-match=misc", "--sysname-match=uleds"],
        ["--subsystem-match=leds", "--tag-match=ledloom"],
    ):
        run_program("udevadm", "trigger", *match)
    run_program("udevadm", "settle")


def _rig_path(path: Path, root: Path | None) -> Path:
    if inside := seen_from(root, path):
        return inside
    log.warning(
        "%s is not under %s, so the image must have it at that path.", path.absolute(), root
    )
    return path.absolute()


def _python_path(python: Path | None, root: Path | None) -> Path:
    if not python:
        if inside := seen_from(root, Path(sys.executable)):
            return inside
        log.warning("The image's %s must have ledloom; --python names another.", SYSTEM_PYTHON)
        return SYSTEM_PYTHON
    if not root and not (python.is_file() and os.access(python, os.X_OK)):
        raise InputError(f"--python: {python} is not a program")
    return _in_image(python, root, "--python")


def _mount_path(folder: Path, root: Path | None) -> Path:
    folder = _in_image(folder, root, "--mount")
    folder = Path(os.path.normpath(folder) if root else os.path.realpath(folder))
    if folder.is_relative_to(marks.FOLDER):
        raise InputError(f"cannot mount in {marks.FOLDER}, which the service uses; try /run/leds")
    here = under(root or Path("/"), folder)
    served = not root and mounter.is_mounted(str(folder))
    if served and folder != installed_mount():
        raise InputError(f"cannot mount at {folder}: stop the `ledloom serve` that uses it")
    if not served and here.exists() and (not here.is_dir() or any(here.iterdir())):
        raise InputError(f"cannot mount at {folder}: it is not empty; name an empty or new folder")
    return folder


def _in_image(path: Path, root: Path | None, option: str) -> Path:
    if inside := seen_from(root, path):
        return inside
    if not path.is_absolute():
        raise InputError(f"with --root, {option} takes a whole path in the image, not {path}")
    return path
