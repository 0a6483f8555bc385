"""The files that make ledloom a system service, and the steps that put them to work."""

import logging
import stat
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import resources
from pathlib import Path

from ..errors import InputError, ToolError
from ..links.usb import ENROLMENT
from ..rigfile import RigConfig
from .enrolment import enrolment_rules
from .programs import run_program

log = logging.getLogger(__name__)

UNIT = "ledloom.service"
_RIGS = Path(f"/etc/systemd/system/{UNIT}.d/rigs.conf")
_MODULES = Path("/etc/modules-load.d/ledloom.conf")
_USERS = Path("/etc/sysusers.d/ledloom.conf")
_SHIPPED = {
    Path("/etc/udev/rules.d/71-ledloom.rules"): "71-ledloom.rules",
    Path("/etc/systemd/system", UNIT): UNIT,
    _MODULES: "ledloom.modules-load.conf",
    _USERS: "ledloom.sysusers.conf",
}


def plan_files(configs: Sequence[RigConfig], *, share_triggers: bool) -> dict[Path, str]:
    """Every file of an installation that serves just these rigs."""
    shipped = resources.files(__package__) / "udev"
    return {
        ENROLMENT: enrolment_rules(configs, share_triggers=share_triggers),
        **{path: (shipped / name).read_text() for path, name in _SHIPPED.items()},
        _RIGS: _drop_in([config.path.absolute() for config in configs]),
    }


def installed_files(root: Path) -> list[Path]:
    return [path for path in (ENROLMENT, *_SHIPPED, _RIGS) if under(root, path).exists()]


def under(root: Path, path: Path) -> Path:
    return root / path.relative_to("/")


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


def remove_files(root: Path) -> None:
    for path in installed_files(root):
        under(root, path).unlink()
    # The user's own drop-ins stay.
    with suppress(OSError):
        under(root, _RIGS).parent.rmdir()


def activate() -> None:
    """Make the running system take up the files, and start the service."""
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
    if Path("/etc/systemd/system", UNIT).exists():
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
        ["--subsystem-match=i2c-dev", "--subsystem-match=spidev"],
        ["--subsystem-match=misc", "--sysname-match=uleds"],
        ["--subsystem-match=leds", "--tag-match=ledloom"],
    ):
        run_program("udevadm", "trigger", *match)
    run_program("udevadm", "settle")


def _drop_in(rigs: Sequence[Path]) -> str:
    # -I keeps the working folder and the environment off the import path.
    command = [sys.executable, "-I", "-m", "ledloom", "serve", *map(str, rigs)]
    lines = ["# Written by `ledloom install`.", "[Service]"]
    program = [Path(sys.prefix), Path(sys.executable), Path(__file__)]
    if hidden := next(filter(_private_part, [*rigs, *program]), None):
        log.warning(
            "%s is private and holds %s, so the service gets the right to read any file.",
            _private_part(hidden),
            hidden.resolve(),
        )
        lines += [
            f"{key}=CAP_DAC_READ_SEARCH" for key in ("CapabilityBoundingSet", "AmbientCapabilities")
        ]
        # That right starts only with the first exec, which must therefore be of a public program.
        command = ["/bin/sh", "-c", 'exec "$@"', "sh", *command]
    # The colon turns off the expansion of variables.
    return "\n".join([*lines, f"ExecStart=:{' '.join(map(_quote, command))}", ""])


def _private_part(path: Path) -> Path | None:
    """The first folder or file on the way to `path` that other users cannot use."""
    for part in (*reversed(path.parents), *reversed(path.resolve().parents), path):
        if not part.stat().st_mode & (stat.S_IXOTH if part.is_dir() else stat.S_IROTH):
            return part
    return None


def _quote(word: str) -> str:
    """As systemd.syntax(7) has it."""
    if not word.isprintable():
        raise InputError(f"{word!r} cannot go into a systemd unit; rename it")
    return '"' + word.replace("\\", "\\\\").replace('"', '\\"').replace("%", "%%") + '"'
