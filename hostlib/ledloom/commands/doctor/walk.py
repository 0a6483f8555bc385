"""Lighting one channel after another, so that the eye can check their order."""

from collections.abc import Callable, Sequence
from contextlib import suppress

from ...errors import Error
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
        for channel in range(start, device.channels):
            device.set([device.max_level // 2 + 1], start=channel)
            try:
                rig.show()
                rig.wait()
                output, pixel = device.settings.output_name(channel), layout.pixel_name(channel)
                announce(f"{name}  channel {channel:<5} {output:<24} {pixel}")
                rig.wait(hold_s)
            except BaseException:
                device.set([0], start=channel)
                with suppress(Error):
                    rig.show()
                raise
            device.set([0], start=channel)
    rig.show()
