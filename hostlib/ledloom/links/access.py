"""Why a port cannot be opened, and what to do about it."""

import errno
import os

from ..errors import LinkError


class PortBusy(LinkError):
    """Another process has the board."""


class PortForbidden(LinkError):
    """This user may not open the port."""


def explain(path: str, code: int | None) -> LinkError:
    match code:
        case errno.ENOENT | errno.ENODEV | errno.ENXIO:
            why = "does not exist; plug the board in, and see `ledloom list` for its port"
        case errno.EACCES | errno.EPERM:
            return PortForbidden(
                f"{path} is not permitted to this user; run `sudo ledloom install RIG`, "
                "or join the group that owns it and log in again"
            )
        case errno.EBUSY | errno.EAGAIN:
            return PortBusy(
                f"{path} is busy: another process has the board open, and two would mix their "
                f"frames; stop it first (`fuser {path}` names it, and it may be `ledloom serve`)"
            )
        case errno.ENOTTY | errno.EISDIR:
            why = "is not a serial or SPI port; correct the rig's `link`"
        case _:
            why = f"cannot be opened: {os.strerror(code or errno.EIO)}"
    return LinkError(f"{path} {why}")
