"""What the I2C parts share."""

from .device import I2cDevice
from .driver import I2cDriver, State
from .settings import PWM_STEPS, STRAPS, I2cSettings

__all__ = ["PWM_STEPS", "STRAPS", "I2cDevice", "I2cDriver", "I2cSettings", "State"]
