"""IS31FL3236: the registers and timing of the IS31FL3236A, but no register 4Bh."""

from dataclasses import replace

from . import is31fl3236a


class IS31FL3236(is31fl3236a.IS31FL3236A):
    def _store(self, register: int, value: int) -> None:
        if register == is31fl3236a.FREQUENCY:
            self._misuse(f"write to {register:02X}h, which is no register")
        else:
            super()._store(register, value)


PART = replace(is31fl3236a.PART, name="IS31FL3236", chip=IS31FL3236)
