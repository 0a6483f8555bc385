"""One of Linux's own I2C adapters, through /dev/i2c-N.

The error numbers are those of the kernel's Documentation/i2c/fault-codes.rst.
"""

import errno
import fcntl
import logging
import os
import time
from collections.abc import Sequence
from pathlib import Path

from smbus2 import I2cFunc, SMBus, i2c_msg

from ..base.errors import LinkError
from ..base.verbosity import TRAFFIC
from .i2c import Fault, I2cError, OnFailure, Transfer

_log = logging.getLogger(__name__)

_I2C_SLAVE = 0x0703  # <linux/i2c-dev.h>
_LONGEST_MESSAGE_DATA = 255
_LONGEST_BLOCK = 32

_UNANSWERED = (errno.ENODEV, errno.ENXIO, errno.EREMOTEIO)
_TOO_LONG = (errno.EOPNOTSUPP, errno.EINVAL)
_OPEN_CURES = {
    errno.ENOENT: "plug it in, run `modprobe i2c-dev`, and list adapters with `i2cdetect -l`",
    errno.EACCES: "join the group that owns it (usually `i2c`) and log in again",
    errno.EPERM: "allow this device in the container or the service's unit",
    errno.ENOTTY: "this is no I2C adapter; list them with `i2cdetect -l`",
}


class LinuxI2cBus:
    """An `I2cBus` that uses the longest kind of transfer that its adapter offers.

    A transfer opens the adapter if need be, so one that was replugged is found again.
    """

    sdb_was_low = False

    def __init__(self, path: str) -> None:
        self._path = path
        self._smbus = SMBus()
        self.longest_data = _LONGEST_MESSAGE_DATA

    def open(self) -> None:
        path = self._path
        try:
            self._smbus.open(path)
        except OSError as error:
            self.close()
            cure = f"; {_OPEN_CURES[error.errno]}" if error.errno in _OPEN_CURES else ""
            raise LinkError(f"cannot open the I2C bus {path}: {error.strerror}{cure}") from None
        functions = self._smbus.funcs
        self._plain_i2c = bool(functions & I2cFunc.I2C)
        if self._plain_i2c:
            self.longest_data = _LONGEST_MESSAGE_DATA
        elif functions & I2cFunc.SMBUS_WRITE_BYTE_DATA:
            self.longest_data = _LONGEST_BLOCK if functions & I2cFunc.SMBUS_WRITE_I2C_BLOCK else 1
        else:
            self.close()
            raise LinkError(f"the adapter {path} cannot write registers; use another bus")
        _log.debug("opened %s, which takes %d bytes at once", path, self.longest_data)

    def run(self, transfers: Sequence[Transfer]) -> list[bytes]:
        return [self._run_one(transfer) for transfer in transfers]

    def post(self, transfer: Transfer, on_failure: OnFailure) -> None:
        try:
            self._run_one(transfer)
        except I2cError as error:
            on_failure(error)

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)

    def close(self) -> None:
        self._smbus.close()

    def _run_one(self, transfer: Transfer) -> bytes:
        try:
            if self._smbus.fd is None:
                self.open()
            data = self._transfer(transfer)
        except LinkError as error:
            raise I2cError(transfer, Fault.ADAPTER, detail=str(error)) from None
        except I2cError as error:
            _log.debug("%s: %s failed: %s", self._path, transfer, error)
            if self._is_plugged_in():
                raise
            # The kernel gives its number to no new adapter until every file on it is closed.
            self.close()
            raise I2cError(transfer, Fault.ADAPTER, detail="it was unplugged") from error
        if _log.isEnabledFor(TRAFFIC):
            _log.log(TRAFFIC, "%s: %s done %s", self._path, transfer, data.hex())
        return data

    def _is_plugged_in(self) -> bool:
        assert self._smbus.fd is not None
        try:
            return os.path.samestat(Path(self._path).stat(), os.fstat(self._smbus.fd))
        except OSError:
            return False

    def _transfer(self, transfer: Transfer) -> bytes:
        assert self._smbus.fd is not None
        try:
            # I2C_RDWR would talk past a kernel driver. Only this call checks for one.
            fcntl.ioctl(self._smbus.fd, _I2C_SLAVE, transfer.address)
        except OSError as error:
            detail = str(error.strerror)
            if error.errno == errno.EBUSY:
                detail = "a kernel driver holds this address: unbind it, or remove its overlay"
            raise I2cError(transfer, Fault.ADAPTER, detail=detail) from error
        try:
            if transfer.read:
                return self._read(transfer.address, transfer.register, transfer.read)
            self._write(transfer.address, transfer.register, transfer.data)
        except OSError as error:
            fault = Fault.ABSENT if error.errno in _UNANSWERED else Fault.ADAPTER
            raise I2cError(transfer, fault, detail=str(error.strerror)) from error
        return b""

    def _read(self, address: int, register: int, count: int) -> bytes:
        if not self._plain_i2c:
            return bytes(self._smbus.read_byte_data(address, register + n) for n in range(count))
        reply = i2c_msg.read(address, count)
        self._smbus.i2c_rdwr(i2c_msg.write(address, [register]), reply)
        return bytes(reply)

    def _write(self, address: int, register: int, data: bytes) -> None:
        if len(data) > (longest := self.longest_data):
            for start in range(0, len(data), longest):
                self._write(address, register + start, data[start : start + longest])
        elif self._plain_i2c:
            self._write_message(address, register, data)
        elif len(data) > 1:
            self._smbus.write_i2c_block_data(address, register, list(data))
        elif data:
            self._smbus.write_byte_data(address, register, data[0])
        else:
            self._smbus.write_byte(address, register)

    def _write_message(self, address: int, register: int, data: bytes) -> None:
        try:
            self._smbus.i2c_rdwr(i2c_msg.write(address, [register, *data]))
        except OSError as error:
            # USB bridges offer plain I2C, and tell of a length limit only by refusing.
            if error.errno not in _TOO_LONG or len(data) < _LONGEST_BLOCK:
                raise
            self.longest_data = _LONGEST_BLOCK - 1  # the register makes it a block
            self._write(address, register, data)
