"""The plain IS31FL3236, which has no frequency register."""

import numpy as np
import pytest

from ledloom import InputError, Rig, rigfile
from ledloom.pins.parts import register_model
from support.rigs import virtual_of

RIG = '[devices.ring]\nchip = "IS31FL3236-QFLS2-TR"\naddress = 0x3C\n'


def test_it_lights_and_its_missing_register_is_never_written():
    with Rig(rigfile.loads(RIG)) as rig:
        rig["ring"].set(range(36))
        for global_enable in (False, True):
            rig["ring"].configure(global_enable=global_enable)
            rig.show()
        rig.wait(0)
        chip = virtual_of(rig).chips["ring"]
        assert chip.light() * 255 == pytest.approx(np.arange(36))
        assert not chip.misuses


def test_the_model_objects_to_the_frequency_register():
    chip = register_model("IS31FL3236", 0x3C)
    chip.write(b"\x4b\x01")
    assert "4Bh" in str(chip.misuses)


def test_22_khz_is_refused():
    with pytest.raises(InputError, match="always runs at 3 kHz"):
        rigfile.loads(RIG + 'pwm_frequency = "22 kHz"')
