"""Whether `ledloom serve` could make the rig's LED-class devices."""

import os

from ...backends import is_simulated
from ...chips.diagnosis import Diagnosis, Health
from ...errors import Error
from ...rigfile import RigConfig
from ...service.leds import uleds
from ...system import mounter
from ...system.marks import read_mark
from ...system.unit import installed_mount

_SUBJECT = "LED class"


def check_led_class(config: RigConfig) -> Diagnosis:
    if folder := installed_mount():
        if mounter.is_mounted(str(folder)):
            return Diagnosis(Health.OK, _SUBJECT, f"the installed service has its LEDs in {folder}")
        text = f"the installed service has not mounted {folder}; see `systemctl status ledloom`"
        return Diagnosis(Health.WARNING, _SUBJECT, text)
    try:
        os.close(uleds.open_device())
        for led in config.served_leds:
            if not read_mark(led.name):
                uleds.check_free(led)
    except Error as error:
        # The service may have rights that this user lacks, and a virtual rig is only a trial.
        is_real = not all(map(is_simulated, config.boards))
        only_warn = uleds.DEVICE.exists() or not is_real
        return Diagnosis(Health.WARNING if only_warn else Health.FAILED, _SUBJECT, str(error))
    return Diagnosis(Health.OK, _SUBJECT, f"{uleds.DEVICE} can be opened, and no name is taken")
