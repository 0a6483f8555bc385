"""`ledloom doctor` on one of Linux's own buses, with a stand-in for i2c-dev."""

import errno
import fcntl

import pytest
import smbus2

from ledloom import rigfile
from ledloom.commands.doctor import Health, examine
from ledloom.pins.parts import register_model
from support.adapter import PLAIN, Adapter, fail
from support.i2c import KEYS, RING

QUICK = 0


class Bus(Adapter):
    """It has empty addresses, and takes a write of the address alone."""

    def __init__(self):
        super().__init__(PLAIN)
        self.written_to = set()

    def _smbus(self, call, data):
        assert call.size == QUICK
        if self._address not in self.chips:
            fail(errno.ENXIO)

    def _write(self, address, data):
        self.written_to.add(address)
        if address not in self.chips:
            fail(errno.ENXIO)
        super()._write(address, data)


@pytest.fixture
def bus(monkeypatch):
    bus = Bus()
    monkeypatch.setattr(smbus2.smbus2, "ioctl", bus.ioctl)
    monkeypatch.setattr(fcntl, "ioctl", bus.ioctl)
    return bus


@pytest.fixture
def config(tmp_path):
    (path := tmp_path / "i2c-1").touch()
    return rigfile.loads(
        f'devices.ring = {{ chip = "{RING}", address = 0x3C, bus = "{path}" }}\n'
        f'devices.keys = {{ chip = "{KEYS}", address = 0x60, bus = "{path}" }}\n'
    )


def test_healthy_chips_pass_with_no_board(bus, config):
    found = [(finding.health, finding.subject) for finding in examine(config)]
    assert found == [(Health.OK, "ring"), (Health.OK, "keys"), (Health.OK, "keys")]


def test_a_chip_at_another_address_is_found_without_writing_to_it(bus, config):
    del bus.chips[0x3C]
    bus.chips[0x3E] = register_model(RING, 0x3E)
    ring = next(examine(config))
    assert ring.health is Health.FAILED
    assert ring.text.endswith("0x3E (AD to SDA); if that is this chip, set address = 0x3E")
    assert bus.written_to == {0x3C}


def test_an_address_that_a_kernel_driver_holds_is_named(bus, config):
    bus.held_by_kernel.add(0x3C)
    ring = next(examine(config))
    assert ring.health is Health.FAILED
    assert "a kernel driver holds this address: unbind it" in ring.text
