"""IS31FL3236: the IS31FL3236A without its frequency register."""

from .is31fl3236a import Is31fl3236a, Is31fl3236aSettings

_STARTER = Is31fl3236aSettings.starter


class Is31fl3236Settings(Is31fl3236aSettings):
    part = "IS31FL3236"
    has_frequency_register = False
    starter = _STARTER._replace(keys=_STARTER.keys.partition("# pwm_frequency")[0])


SETTINGS = Is31fl3236Settings
DRIVER = Is31fl3236a
