"""Lighting one channel after another, so that the eye can check their order."""

from collections.abc import Callable, Sequence
from contextlib import suppress

from ...errors import Error, LinkError
from ...rig import Rig


def walk(
    rig: Rig,
    names: Sequence[str],
    *,
    start: int,
    hold_s: float,
    announce: Callable[[str], None],
) -> None:
    """Each channel from `start` on is announced once it is lit. The whole rig ends dark."""
    for name in names:
        device, layout = rig.devices[name], rig.config.devices[name].layout
        label = rig.config.label(rig.config.board_of(name))
        for channel in range(start, device.channels):
            device.set([device.max_level // 2 + 1], start=channel)
            try:
                rig.show()
                rig.wait()
                require_board_of(rig, name)
                output, pixel = device.settings.output_name(channel), layout.pixel_name(channel)
                announce(f"{label}{name}  channel {channel:<5} {output:<24} {pixel}")
                rig.wait(hold_s)
            except BaseException:
                device.set([0], start=channel)
                with suppress(Error):
                    rig.show()
                raise
            device.set([0], start=channel)
    rig.show()


def require_board_of(rig: Rig, device: str) -> None:
    """A rig of several boards carries on without one, but a test of that board cannot."""
    board = rig.config.board_of(device)
    if why := rig.absent.get(board.path):
        raise LinkError(rig.config.label(board) + why)
