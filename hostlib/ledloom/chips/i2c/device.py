"""An I2C chip as users see it."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ..device import Device
from ..options import as_plain_data, keyword_table
from .settings import I2cSettings

SettingsT = TypeVar("SettingsT", bound=I2cSettings)


class I2cDevice(Device[SettingsT]):
    """A chip with PWM registers, on the FPGA's I2C bus or on one of Linux's.

    Members:
        current_ma: what each channel draws while it is on, or None without the `resistor`.
        configure: stages new settings.
        reset: resets the chip.
        probe: checks that the chip answers.

    Raises:
        ValueError: from `configure`, for a key or a value that the part does not take.
        DeviceError: from `reset` and `probe`, if a transfer fails.
    """

    @property
    def current_ma(self) -> NDArray[np.float64] | None:
        return self.settings.channel_currents_ma()

    def configure(self, **keys: object) -> None:
        """Stage settings for the next `show`, by their keys and units in the rig file.

        A `ValueError` changes nothing.
        """
        plain = as_plain_data(keys)
        table = keyword_table(self.name, plain)
        try:
            settings = self.settings.changed_by(table)
            table.finish()
        except InputError as error:
            raise ValueError(str(error)) from None
        if settings.shutdown == "hardware" and "sdb" not in self._place.signals:
            raise ValueError(
                f"{self.name}: hardware shutdown needs SDB on a pin of the FPGA; "
                'give the device an `sdb` in its `pins`, or use shutdown = "software"'
            )
        self.settings = settings
        if self.edits:
            self.edits.keys.append(plain)

    def reset(self) -> None:
        """Reset the chip now. It is dark until the next `show` restores settings and levels."""
        self._place.operate("reset")

    def probe(self) -> None:
        """Raise `DeviceError` unless the chip answers as it should. No light changes."""
        self._place.operate("probe")
