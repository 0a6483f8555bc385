"""The drivers through smbus2, down to its ioctls. A stand-in for i2c-dev feeds the models."""

import errno
import fcntl
import os

import pytest
import smbus2
from smbus2 import I2cFunc

from ledloom.base.errors import DeviceError, LinkError
from ledloom.link.linux_i2c import LinuxI2cBus
from support.adapter import BLOCKS, BYTES, PLAIN, Adapter, fail
from support.i2c import (
    FULL_LIGHT,
    KEYS,
    RING,
    device_of,
    driver_on,
    picture,
    read_settings,
    transmit,
)


@pytest.fixture
def attach(monkeypatch, tmp_path):
    """Gives a driver on the adapter, and its chip."""
    path = tmp_path / "i2c-1"
    path.touch()
    buses = []

    def attach(part, adapter):
        monkeypatch.setattr(smbus2.smbus2, "ioctl", adapter.ioctl)
        monkeypatch.setattr(fcntl, "ioctl", adapter.ioctl)
        buses.append(LinuxI2cBus(str(path)))
        buses[-1].open()
        settings = read_settings(part, 'bus = "/dev/i2c-1"')
        driver = driver_on(buses[-1], part, settings)
        return device_of(driver), adapter.chips[settings.address]

    yield attach
    for bus in buses:
        bus.close()


def show(device, seed):
    device.set(picture(device, seed))
    transmit(device)
    device.driver.raise_deferred()


@pytest.mark.parametrize("part", [RING, KEYS])
@pytest.mark.parametrize(
    ("abilities", "writes"),
    [
        ((PLAIN,), {RING: 1, KEYS: 1}),
        ((PLAIN, 32), {RING: 2, KEYS: 3}),
        ((BLOCKS,), {RING: 2, KEYS: 3}),
        ((BYTES,), {RING: 37, KEYS: 72}),
    ],
    ids=["plain", "short messages", "blocks", "bytes"],
)
def test_a_frame_takes_the_fewest_transfers_that_the_adapter_allows(
    attach, part, abilities, writes
):
    adapter = Adapter(*abilities)
    device, chip = attach(part, adapter)
    device.probe()
    for seed in (1, 2):
        adapter.writes = 0
        show(device, seed)
        assert chip.light() == pytest.approx(device.levels / 255 * FULL_LIGHT[part])
    assert adapter.writes == writes[part]
    assert not chip.misuses


@pytest.mark.parametrize(
    ("number", "words"),
    [
        (errno.ENXIO, "nothing acknowledged the address"),
        (errno.ENODEV, "nothing acknowledged the address"),
        (errno.EREMOTEIO, "nothing acknowledged the address"),
        (errno.ETIMEDOUT, "the adapter failed .* timed out"),
        (errno.EBUSY, "the adapter failed .* busy"),
        (errno.EINVAL, "the adapter failed .Invalid"),
    ],
)
def test_a_failure_names_the_device_and_the_bus_and_is_mended(attach, number, words):
    adapter = Adapter(PLAIN)
    device, chip = attach(RING, adapter)
    show(device, 1)
    adapter.no_answer, chip.present = number, False
    with pytest.raises(DeviceError, match=f"leds .IS31FL3236A at 0x3C on /dev/i2c-1.: {words}"):
        show(device, 2)
    chip.power_cycle()
    chip.present = True
    show(device, 2)
    assert chip.light() == pytest.approx(device.levels / 255)


@pytest.mark.parametrize("functions", [PLAIN, BLOCKS])
def test_an_address_that_a_kernel_driver_holds_is_not_written(attach, functions):
    adapter = Adapter(functions)
    adapter.held_by_kernel = {0x3C}
    device, _ = attach(RING, adapter)
    with pytest.raises(DeviceError, match="a kernel driver holds this address"):
        show(device, 1)
    assert adapter.writes == 0


def test_an_adapter_that_cannot_write_registers_is_refused(attach):
    with pytest.raises(LinkError, match="cannot write registers"):
        attach(RING, Adapter(I2cFunc.SMBUS_QUICK))


def test_a_path_that_is_no_adapter_is_refused_with_the_cure_and_left_closed(tmp_path, monkeypatch):
    path = tmp_path / "i2c-1"
    with pytest.raises(LinkError, match=r"No such file .*modprobe i2c-dev"):
        LinuxI2cBus(str(path)).open()

    path.touch()
    free_fd = os.open(path, os.O_RDONLY)
    os.close(free_fd)
    with pytest.raises(LinkError, match="no I2C adapter"):
        LinuxI2cBus(str(path)).open()
    with pytest.raises(OSError, match="Bad file descriptor"):
        os.fstat(free_fd)

    # Root may open any file, so this refusal is staged.
    with monkeypatch.context() as patch, pytest.raises(LinkError, match=r"denied; join the group"):
        patch.setattr(os, "open", lambda *_: fail(errno.EACCES))
        LinuxI2cBus(str(path)).open()
