"""Mount the LEDs' folder for the installed service, whose sandbox lets it mount nothing.

The unit runs a copy of this file as root, with `mount DIR USER` before the service and
`unmount DIR` after it. So that root runs nothing from a Python environment that a user may own, it
imports only the standard library. The open /dev/fuse reaches the service through systemd.
"""

import ctypes
import os
import pwd
import re
import socket
import sys
from pathlib import Path

DEVICE = Path("/dev/fuse")
MOUNTS = Path("/proc/self/mountinfo")
STORE_NAME = "fuse"  # of the open device, in systemd's store of files
_SOURCE = b"ledloom"
_CLONE_NEWNS = 0x20000
_NOSUID_NODEV_NOEXEC = 2 | 4 | 8
_FORCE_DETACH_NOFOLLOW = 1 | 2 | 8


def is_mounted(folder: str) -> bool:
    """Whether a tree of LEDs is at this real path. It never asks the tree, which may not answer."""
    wanted = re.sub(rb"[ \t\n\\]", lambda match: b"\\%03o" % match[0][0], os.fsencode(folder))
    rows = [line.split(b" ") for line in MOUNTS.read_bytes().split(b"\n") if line]
    return any(row[4] == wanted and row[-2] == _SOURCE for row in rows)


def _mount(folder: str, user: str) -> None:
    account = pwd.getpwnam(user)
    if os.path.realpath(folder) != folder:
        raise OSError("it leads through a symbolic link")
    Path(folder).mkdir(parents=True, exist_ok=True)
    # Held open, so that nobody can swap the folder between the checks and the mount.
    place = f"/proc/self/fd/{os.open(folder, os.O_RDONLY | os.O_DIRECTORY)}"
    if Path(place).readlink() != Path(folder) or any(Path(place).iterdir()):
        raise OSError("it is not an empty folder")
    device = os.open(DEVICE, os.O_RDWR)
    options = (
        f"fd={device},rootmode=40000,user_id={account.pw_uid},group_id={account.pw_gid},"
        "allow_other,default_permissions"
    )
    flags = ctypes.c_ulong(_NOSUID_NODEV_NOEXEC)
    _call("mount", _SOURCE, place.encode(), b"fuse", flags, options.encode())
    _notify(f"FDSTORE=1\nFDNAME={STORE_NAME}\nFDPOLL=0", device)


def _unmount(folder: str) -> None:
    _notify(f"FDSTOREREMOVE=1\nFDNAME={STORE_NAME}")
    if is_mounted(folder):
        _call("umount2", os.fsencode(folder), _FORCE_DETACH_NOFOLLOW)


def _notify(message: str, *fds: int) -> None:
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.connect(re.sub("^@", "\0", os.environ["NOTIFY_SOCKET"]))
        socket.send_fds(systemd, [message.encode()], fds)


def _call(function: str, *arguments: object) -> None:
    if getattr(ctypes.CDLL(None, use_errno=True), function)(*arguments):
        raise OSError(f"{function}: {os.strerror(ctypes.get_errno())}")


def _main(action: str, folder: str, user: str = "") -> None:
    try:
        # Even a privileged command of the unit has mounts of its own, which nobody else would see.
        _call("setns", os.open("/proc/1/ns/mnt", os.O_RDONLY), _CLONE_NEWNS)
        _unmount(folder)
        if action == "mount":
            _mount(folder, user)
    except OSError as error:
        sys.exit(f"cannot {action} {folder}: {error}")


if __name__ == "__main__":
    _main(*sys.argv[1:])
