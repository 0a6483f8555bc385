"""An FTDI chip behind pyftdi, with USB's delays in the virtual board's time."""

from unittest import mock

import pyftdi.ftdi
import pyftdi.spi

from ledloom import Rig
from ledloom.board.virtual import VirtualBoard
from ledloom.link.ftdi import FtdiPort
from support.chain import taken_per_second

_VERSIONS = {"FT2232H": 0x0700, "FT232H": 0x0900}


class Mpsse(pyftdi.ftdi.Ftdi):
    """The commands of FTDI's AN_108 that SPI mode 0 needs.

    Each USB transfer holds the host up for `round_trip_s`. A write also lasts until the chip's
    buffer can take the rest of it, and a read until the chip has the answer.
    """

    SELECT, FLASH_SELECT_AND_RESET = 0x08, 0x90
    is_connected, device_version, has_wide_port = True, _VERSIONS["FT2232H"], True
    board = refusal = None
    round_trip_s = host_s = 0.0

    def open_mpsse_from_url(self, url, direction, initial, frequency, latency):
        if self.refusal:
            raise self.refusal
        assert initial & self.SELECT
        self.answers, self.pins, self.host_s = [], initial, self.board.now
        return self.set_frequency(frequency)

    def set_frequency(self, frequency):
        assert (30e6 / frequency).is_integer()
        self.hz = self.fastest_hz = frequency
        return frequency

    def write_data(self, data):
        self.host_s += self.round_trip_s
        self.board.run(max(self.host_s - self.board.now, 0))
        data = bytes(data)
        while data:
            data = self._run_command(data)
        buffered_s = self.fifo_sizes[0] * 8 / self.fastest_hz
        self.host_s = max(self.host_s, self.board.now - buffered_s)

    def _run_command(self, data):
        if data[0] == 0x80:
            self.pins = data[1]
            assert not data[2] & self.FLASH_SELECT_AND_RESET
            return data[3:]
        if data[0] == 0x86:
            assert self.hz > 6e6, "pyftdi may have turned the prescaler on"
            self.hz = 30e6 / (1 + int.from_bytes(data[1:3], "little"))
            return data[3:]
        if data[0] == 0x87:
            return data[1:]
        assert data[0] in (0x11, 0x31)
        assert not self.pins & self.SELECT
        end = 4 + int.from_bytes(data[1:3], "little")
        received = self.board.exchange(data[3:end], self.hz)
        if data[0] == 0x31:
            self.answers += [(self.board.now, byte) for byte in received]
            assert len(self.answers) <= self.fifo_sizes[1], "the chip would stall until it is read"
        return data[end:]

    def read_data_bytes(self, size, attempts):
        # Until the chip has an answer, each millisecond brings an empty packet.
        until_s = self.host_s + attempts / 1000
        ready = [answer for answer in self.answers[:size] if answer[0] <= until_s]
        del self.answers[: len(ready)]
        self.host_s = max(self.host_s, ready[-1][0] if ready else until_s) + self.round_trip_s
        return bytes(byte for _, byte in ready)

    def _nothing(self, *_):
        pass

    close = purge_buffers = enable_adaptive_clock = _nothing


class _TimedPort(FtdiPort):
    waits = False

    @property
    def now(self):
        return self._ftdi.host_s if hasattr(self, "_ftdi") else 0.0

    def sleep(self, seconds):
        self._ftdi.host_s += seconds

    def write_ahead(self, data, mailbox_bytes):
        super().write_ahead(data, mailbox_bytes)
        if self.waits:
            self._finish_reply()


def frames_per_second(config, frames, *, round_trip_s, chip="FT2232H", waits=False):
    """That the board takes, but for the first two. With `waits`, each reply is fetched at once."""
    board, port = VirtualBoard(config), _TimedPort(config.link.text, hz=config.link.hz)
    port.waits = waits
    keys = {"board": board, "round_trip_s": round_trip_s, "device_version": _VERSIONS[chip]}
    with (
        mock.patch.object(pyftdi.spi, "Ftdi", type("Chip", (Mpsse,), keys)),
        Rig(config, port=port) as rig,
    ):
        return taken_per_second(rig, board, frames)
