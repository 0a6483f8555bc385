"""A stand-in for the ioctls of i2c-dev, with the chips' models behind it."""

import ctypes
import errno
import os

from smbus2 import I2cFunc

from ledloom.pins.parts import register_model
from support.i2c import ADDRESSES

SLAVE, FUNCS, RDWR, SMBUS = 0x0703, 0x0705, 0x0707, 0x0720
BYTE_DATA, I2C_BLOCK_DATA = 2, 8
BYTES = I2cFunc.SMBUS_BYTE | I2cFunc.SMBUS_BYTE_DATA
BLOCKS = BYTES | I2cFunc.SMBUS_I2C_BLOCK
PLAIN = I2cFunc.I2C | I2cFunc.SMBUS_EMUL


def fail(number):
    raise OSError(number, os.strerror(number))


class Adapter:
    def __init__(self, functions, longest_message=8192):
        self.functions, self.longest_message = functions, longest_message
        self.chips = {address: register_model(part, address) for part, address in ADDRESSES.items()}
        self.held_by_kernel = set()
        self.no_answer = errno.ENXIO
        self.writes = 0

    def ioctl(self, fd, request, argument):
        if request == FUNCS:
            argument.value = self.functions
        elif request == SLAVE:
            self._address = fail(errno.EBUSY) if argument in self.held_by_kernel else argument
        elif request == RDWR:
            self._need(I2cFunc.I2C)
            for message in argument.msgs[: argument.nmsgs]:
                if message.flags:
                    ctypes.memmove(message.buf, self._read(message.addr), message.len)
                else:
                    self._write(message.addr, bytes(message))
        else:
            assert request == SMBUS
            self._smbus(argument, argument.data.contents)

    def _smbus(self, call, data):
        written = [call.command]
        if call.size == I2C_BLOCK_DATA:
            self._need(I2cFunc.SMBUS_WRITE_I2C_BLOCK)
            written += data.block[1 : 1 + data.block[0]]
        elif call.size == BYTE_DATA and not call.read_write:
            written.append(data.byte)
        self._write(self._address, bytes(written))
        if call.read_write:
            (data.byte,) = self._read(self._address)

    def _need(self, function):
        if not self.functions & function:
            fail(errno.EOPNOTSUPP)

    def _write(self, address, data):
        if len(data) > self.longest_message:
            fail(errno.EINVAL)
        self.writes += 1
        if self.chips[address].write(data) is not None:
            fail(self.no_answer)

    def _read(self, address):
        return self.chips[address].read() or fail(self.no_answer)
