"""The one family of exceptions. Each message names the cause and says what to do."""

import signal


class Error(Exception):
    """Anything that ledloom itself reports."""


class InputError(Error):
    """A rig file, picture, map, capture or argument that cannot be used."""


class LinkError(Error):
    """The board cannot be reached, or runs gateware that does not suit the rig."""


class DeviceError(Error):
    """An LED chip did not do what it was told."""


class ToolError(Error):
    """A compiler, synthesis tool or programmer is missing, or failed."""


def ending(status: int) -> str:
    """How a program ended, from the `returncode` of its process."""
    if status >= 0:
        return f"ended with status {status}"
    cause = ", perhaps for lack of memory" if -status == signal.SIGKILL else ""
    return f"died of signal {-status} ({signal.strsignal(-status)}){cause}"
