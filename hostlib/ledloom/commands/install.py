"""`ledloom install`: make ledloom a system service, or remove that."""

import argparse
import os
from pathlib import Path

from ..base.errors import Error, InputError
from ..rigfile import load
from ..rigfile.gathering import check_together
from ..service.system import ACCOUNT, install, run_program, unit
from ..service.system.enrolment import refuse_stranger
from ..service.system.unit import under


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("rigs", metavar="RIG", type=Path, nargs="*", help="all the rigs to serve")
    parser.add_argument("--dry-run", action="store_true", help="show the files, and change nothing")
    parser.add_argument("--remove", action="store_true", help="stop the service, remove the files")
    parser.add_argument(
        "--replace",
        action="store_true",
        help="drop the installed rigs and options that are not given",
    )
    parser.add_argument(
        "--share-triggers", action="store_true", help=f"let the group {ACCOUNT} choose triggers too"
    )
    parser.add_argument(
        "--mount", metavar="DIR", type=Path, help="offer the LEDs here through FUSE, not in sysfs"
    )
    parser.add_argument(
        "--python",
        metavar="PATH",
        type=Path,
        help=f"what runs the service; default: this Python, or {unit.SYSTEM_PYTHON} with --root",
    )
    parser.add_argument(
        "--root", metavar="DIR", type=Path, help="only write the files, under DIR in place of /"
    )


def run(arguments: argparse.Namespace) -> None:
    root = arguments.root
    if bool(arguments.rigs) == arguments.remove:
        raise InputError("give either the rig files to serve, or --remove")
    if arguments.remove:
        _remove(root, dry_run=arguments.dry_run)
        return
    configs = [load(path) for path in arguments.rigs]
    check_together(configs)
    installation = install.Installation(
        configs, arguments.share_triggers, arguments.mount, arguments.python, root
    )
    if not arguments.replace:
        installation.refuse_losses()
    files = installation.files()
    if arguments.dry_run:
        print("\n".join(f"==> {under(root, p)} <==\n{text}" for p, text in files.items()))
        return
    if not root:
        _check_system()
    for board in installation.boards:
        refuse_stranger(board)
    mount_before = unit.installed().mount
    install.write_files(files, root)
    for path in files:
        print(f"wrote {under(root, path)}", flush=True)
    for config in configs:
        for board in config.boards if config.rigs else ():
            link = board.link.text if board.gateware else "Linux's I2C bus"
            print(f"{config.label(board)}the service drives it on {link}", flush=True)
    if root:
        print(f"linked {install.enable_in_image(root)}")
    else:
        install.activate(mount_before)
        print(f"{unit.UNIT} is running. To let a user set the LEDs from their next login:")
        print(f"  sudo usermod -aG {ACCOUNT} USER")
        status = run_program("systemctl", "show", "--value", "--property=StatusText", unit.UNIT)
        if fault := status.decode(errors="replace").strip():
            print(f"But {fault}")
    install.remove_stale(files, root)


def _remove(root: Path | None, *, dry_run: bool) -> None:
    if not (paths := install.installed_files(root)):
        print("nothing is installed")
        return
    if not dry_run:
        if root:
            install.remove_files(root)
        else:
            _check_system()
            install.deactivate()
    for path in paths:
        print("would remove" if dry_run else "removed", under(root, path))


def _check_system() -> None:
    if os.geteuid():
        raise Error("this changes /etc, so run it with sudo; --dry-run shows what it would do")
    # The test that sd_booted(3) makes.
    if not Path("/run/systemd/system").is_dir():
        raise Error("systemd is not running here; --root DIR writes the files and starts nothing")
