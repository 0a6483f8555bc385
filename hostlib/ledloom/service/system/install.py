"""The files that make ledloom a system service, and the steps that put them to work."""

import logging
import os
import re
import shlex
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import resources
from pathlib import Path
from typing import NamedTuple

import ledloom_gateware

from ...base.errors import InputError, ToolError
from ...base.outputs import is_users
from ...link.usb import ENROLMENT
from ...rig.backends import is_simulated
from ...rigfile import RigConfig
from . import marks, mounter, run_program, unit
from .enrolment import enrolment_rules
from .unit import DROP_IN, MOUNTER, REBINDER, SYSTEM_PYTHON, UNIT, WATCHER, seen_from, under

_log = logging.getLogger(__name__)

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
_OPTIONAL = (MOUNTER, WATCHER, REBINDER)
# The start of each file that is installed.
_MARK = r"^# \w+ by `ledloom install`|^\"{3}Mount the LEDs' folder"

# Most triggers are in a module of their own name. These are not.
_ELSEWHERE = {
    "flash": "ledtrig-camera",
    "torch": "ledtrig-camera",
    "audio-mute": "ledtrig-audio",
    "audio-micmute": "ledtrig-audio",
}
# Any other trigger is built in, or comes with a driver, as `mmc0` and `phy0tx` do.
_OWN_NAME = re.compile(r"activity|backlight|gpio|input-events|netdev|transient|tty|usbport")


class Installation(NamedTuple):
    """A service for just these rigs, on the running system or else in the image under `root`."""

    configs: Sequence[RigConfig]
    share_triggers: bool
    mount: Path | None
    python: Path | None
    root: Path | None

    @property
    def boards(self) -> list[RigConfig]:
        return [board for config in self.configs for board in config.boards]

    def refuse_losses(self) -> None:
        """Raise if this leaves out something that the present installation has."""
        before, rules = unit.installed(self.root), under(self.root, ENROLMENT)
        kept = {os.path.realpath(path) for config in self.configs for path in config.files}
        lost = [
            shlex.quote(str(rig))
            for rig in before.rigs
            if kept.isdisjoint(map(os.path.realpath, (rig, under(self.root, rig))))
            and (self.root or rig.exists())
        ]
        if before.mount and not self.mount:
            lost.append(f"--mount {shlex.quote(str(before.mount))}")
        if not self.share_triggers and rules.is_file() and "SHARE_TRIGGERS" in rules.read_text():
            lost.append("--share-triggers")
        if lost:
            raise InputError(
                "nothing was changed, since the service was installed with more: "
                f"{' '.join(lost)}\nAdd that to the command to keep it, or add --replace to drop it"
            )

    def files(self) -> dict[Path, str]:
        """The text of each file. It raises if one would replace a file of the user's."""
        shipped, root = resources.files(__package__) / "udev", self.root
        files = {
            ENROLMENT: enrolment_rules(self.boards, share_triggers=self.share_triggers),
            **{path: (shipped / name).read_text() for path, name in _SHIPPED.items()},
        }
        files[_MODULES] = self._modules(files[_MODULES])
        python = _python_path(self.python, root)
        rigs = [_rig_path(config.path, root) for config in self.configs]
        shown = self._shown(rigs, python)
        files[DROP_IN] = unit.drop_in(
            rigs,
            python=python,
            mount=_mount_path(self.mount, root) if self.mount else None,
            root=root,
            compiles=any(is_simulated(b) or (b.load and not b.load.bitstream) for b in self.boards),
            shown=shown,
        )
        if watched := [each.path for each in shown if each.is_file]:
            files |= unit.watching_units(watched, (shipped / REBINDER.name).read_text())
        if self.mount:
            files[MOUNTER] = Path(mounter.__file__).read_text()
        for here in (under(root, path) for path in files):
            if is_users(here, _MARK):
                raise InputError(
                    f"{here} is not from `ledloom install`, so it is kept; move it first"
                )
        return files

    def _modules(self, common: str) -> str:
        """`common` is the shipped file, whose first line is a comment."""
        comment, *modules = common.splitlines()
        if self.mount:
            return f"{comment}\nfuse\n"
        for trigger in sorted({led.trigger or "" for each in self.configs for led in each.leds}):
            if trigger in _ELSEWHERE:
                modules.append(_ELSEWHERE[trigger])
            elif _OWN_NAME.fullmatch(trigger):
                modules.append(f"ledtrig-{trigger}")
        return "\n".join([comment, *dict.fromkeys(modules), ""])

    def _shown(self, rigs: Sequence[Path], python: Path) -> list[unit.Shown]:
        root, needed = self.root, list(rigs)
        for config in self.configs:
            named = [*filter(Path.exists, config.named_files), *config.service.files]
            needed += [_rig_path(path, root) for path in dict.fromkeys(named)]
            _refuse_hidden_links(config, root)
        needed += unit.python_folders(python, root)
        if not root:
            # An editable install leaves the code in its checkout.
            needed += [Path(__file__).parents[2], Path(ledloom_gateware.__file__).parent]
        shown = unit.to_show(needed, root)
        for folder in dict.fromkeys(each.private_folder for each in shown):
            _log.info(
                "%s is private, so the service sees only this of it, until you install again:%s",
                folder,
                "".join(f"\n  {each.path}" for each in shown if each.private_folder == folder),
            )
        return shown


def _rig_path(path: Path, root: Path | None) -> Path:
    if inside := seen_from(root, path):
        return inside
    _log.warning(
        "%s is not under %s, so the image must have it at that path.", path.absolute(), root
    )
    return path.absolute()


def _python_path(python: Path | None, root: Path | None) -> Path:
    if not python:
        if inside := seen_from(root, Path(sys.executable)):
            return inside
        _log.warning("The image's %s must have ledloom; --python names another.", SYSTEM_PYTHON)
        return SYSTEM_PYTHON
    if not root and not (python.is_file() and os.access(python, os.X_OK)):
        raise InputError(f"--python: {python} is not a program")
    return _in_image(python, root, "--python")


def _mount_path(folder: Path, root: Path | None) -> Path:
    folder = _in_image(folder, root, "--mount")
    folder = Path(os.path.normpath(folder) if root else os.path.realpath(folder))
    if folder.is_relative_to(marks.FOLDER):
        raise InputError(f"cannot mount in {marks.FOLDER}, which the service uses; try /run/leds")
    here = under(root, folder)
    served = not root and mounter.is_mounted(str(folder))
    if served and folder != unit.installed().mount:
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


def _refuse_hidden_links(config: RigConfig, root: Path | None) -> None:
    """The service is shown a file in the place of such a link, and would look for others there."""
    is_link = (path := config.path).is_symlink() and config.named_files
    if is_link and unit.hidden(_rig_path(path.parent, root) / "any file", root):
        raise InputError(
            f"the service cannot follow {path}, a link in a private folder, to the files that it "
            f"names; give {path.resolve()} in its place"
        )
    for rig in config.rigs:
        _refuse_hidden_links(rig, root)


def installed_files(root: Path | None) -> list[Path]:
    every = (ENROLMENT, *_SHIPPED, DROP_IN, *_OPTIONAL)
    paths = [path for path in every if not is_users(under(root, path), _MARK)]
    paths += [_ENABLED] * (_UNIT_FILE in paths)
    return [path for path in paths if os.path.lexists(under(root, path))]


def write_files(files: dict[Path, str], root: Path | None) -> None:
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


def remove_stale(files: dict[Path, str], root: Path | None) -> None:
    for path in installed_files(root):
        if path in _OPTIONAL and path not in files:
            under(root, path).unlink()


def remove_files(root: Path | None) -> None:
    for path in installed_files(root):
        under(root, path).unlink()
    # The user's own drop-ins stay.
    with suppress(OSError):
        under(root, DROP_IN).parent.rmdir()


def activate(mount_before: Path | None) -> None:
    """Make the running system take up the files, and start the service."""
    if unit.installed().mount != mount_before:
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
    if _UNIT_FILE in installed_files(None):
        run_program("systemctl", "disable", "--now", UNIT)
    remove_files(None)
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
