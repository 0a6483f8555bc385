"""A GPIO line, through the kernel's character device."""

import errno
import fcntl
import sys
from contextlib import suppress
from pathlib import Path

from periphery import GPIO, GPIOError

from ..errors import LinkError

# GPIO_V2_GET_LINEINFO_IOCTL, and its structure. periphery can ask only about a line that it holds.
_GET_LINE_INFO, _INFO_BYTES = 0xC100B405, 256
_OWNER, _OFFSET = slice(32, 64), slice(64, 68)
_CURES = {
    errno.ENOENT: "there is no such chip; `gpiodetect` lists them",
    errno.EINVAL: "the chip has no such line; `gpioinfo` lists them",
    errno.EACCES: "it is not permitted to this user; run `sudo ledloom install RIG`, or use sudo",
}


def request_line(device: str, offset: int, direction: str, *, key: str) -> GPIO:
    """`direction` is "in", "low" or "high". `key` names the line in an error."""
    try:
        return GPIO(device, offset, direction, label="ledloom")
    except GPIOError as error:
        cause = _CURES.get(error.errno or 0, error.strerror)
        if error.errno == errno.EBUSY:
            cause = f"it is in use by {_owner(device, offset)}; free it, or choose another"
        raise LinkError(f"{key} cannot have line {offset} of {device}: {cause}") from None


def _owner(device: str, offset: int) -> str:
    info = bytearray(_INFO_BYTES)
    info[_OFFSET] = offset.to_bytes(4, sys.byteorder)
    with suppress(OSError), Path(device).open("rb", buffering=0) as chip:
        fcntl.ioctl(chip.fileno(), _GET_LINE_INFO, info)
    name = info[_OWNER].partition(b"\0")[0].decode(errors="replace")
    return repr(name) if name else "the kernel"
