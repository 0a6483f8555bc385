"""A blank iCE40 on spidev and a GPIO chip, behind the kernel's ioctls.

The FPGA follows Lattice's SPI slave configuration: SS is low when CRESET_B rises, its memory takes
1200 µs to clear, the image comes at 1 to 25 MHz with SS low, CDONE rises 100 clocks later at
worst, and 49 clocks follow that.
"""

import ctypes
import errno
import os
import struct
import time

CRESET, CDONE, LINES = 24, 25, 54
_MESSAGE, _GET_LINE, _LINE_INFO = 0x40206B00, 0xC250B407, 0xC100B405
_GET_VALUES, _SET_VALUES = 0xC010B40E, 0xC010B40F


class ConfigurationPort:
    """`board` answers once the FPGA has taken `image`."""

    def __init__(self, board, image):
        self.board, self.image = board, image
        self.owners, self.resets, self.has_cdone_wire = {}, 0, True
        self.bufsiz = 4096
        self._lines, self._hz, self._selected = {}, 0, False
        self.power_cycle()

    def power_cycle(self):
        self._in_reset, self._listens_from_s, self._received = False, None, b""
        self.done = self.running = False
        self.board.reset()

    def ioctl(self, file, request, argument, mutate=True):
        view = memoryview(argument).cast("B")
        if request == _MESSAGE:
            self._transfer(*struct.unpack_from("=QQIIHBB", view))
        elif request == 0x40046B04:
            self._hz = argument[0]
        elif request == _GET_LINE:
            (line,) = struct.unpack_from("=I", view)
            if line >= LINES or line in self.owners:
                code = errno.EBUSY if line in self.owners else errno.EINVAL
                raise OSError(code, os.strerror(code))
            self._lines[handle := os.open(os.devnull, os.O_RDONLY)] = line
            struct.pack_into("=i", view, 588, handle)
        elif request == _LINE_INFO:
            struct.pack_into("32s", view, 32, self.owners[struct.unpack_from("=I", view, 64)[0]])
        elif request == _GET_VALUES:
            view[0] = self._lines[file] == CDONE and self.done and self.has_cdone_wire
        elif request == _SET_VALUES and self._lines[file] == CRESET:
            self._set_reset(not view[0])

    def _set_reset(self, low):
        if low:
            self.power_cycle()
            self.resets += 1
        elif self._in_reset and self._selected:
            self._listens_from_s = time.monotonic() + 0.0012
        self._in_reset = low

    def _transfer(self, tx, rx, length, hz, _delay, _bits, keeps_select):
        if -(-length // 128) * 128 > self.bufsiz:  # as on 64-bit ARM
            raise OSError(errno.EMSGSIZE, "Message too long")
        data, hz, answer = ctypes.string_at(tx, length) if tx else b"", hz or self._hz, None
        if self.running and data:
            answer = self.board.exchange(data, hz)
        elif data and self._listens_from_s:
            is_whole = self._selected or not self._received
            if time.monotonic() >= self._listens_from_s and 1e6 <= hz <= 25e6 and is_whole:
                self._received += data
            clocks = 8 * (len(self._received) - len(self.image))
            self.done = self._received.startswith(self.image) and clocks >= 100
            self.running = self.done and clocks >= 149
        if rx:
            ctypes.memmove(rx, answer or b"\xff" * length, length)
        self._selected = keeps_select
