"""The host library's `Port`, on simulated pins. Its methods block the host's thread."""

import logging
from typing import Any

from cocotb.simtime import get_sim_time
from cocotb.task import resume
from cocotb.triggers import Timer
from cocotbext.uart import UartSink, UartSource

from ledloom.link.spi import SpiPort
from ledloom_gateware.protocol import SYMBOL_END


def timer(seconds: float) -> Timer:
    return Timer(max(round(seconds * 1e12), 1), "ps", round_mode="ceil")


@resume
async def sleep(seconds: float) -> None:
    await timer(seconds)


class _Simulated:
    name = "the simulated link"
    latency_s = 0.0001

    @property
    def now(self) -> float:
        return get_sim_time("sec")

    def sleep(self, seconds: float) -> None:
        sleep(seconds)

    def open(self) -> None:
        pass

    def close(self) -> None:
        pass


class UartHost(_Simulated):
    """A `port` for a `Rig`, on the FPGA's `rx` and `tx`.

    cocotbext-uart cuts a bit to whole nanoseconds, which is 0.4 % fast at 6 Mbaud.
    """

    def __init__(self, *, rx: Any, tx: Any, baud: float) -> None:
        for line in (rx, tx):
            logging.getLogger(f"cocotb.{line._path}").setLevel(logging.WARNING)
        self.bytes_per_second = baud / 10
        self._source, self._sink = UartSource(rx, baud), UartSink(tx, baud)

    def write(self, data: bytes) -> None:
        resume(self._source.write)(data)

    def read(self, timeout_s: float) -> bytes:
        return resume(self._read)(timeout_s)

    async def _read(self, timeout_s: float) -> bytes:
        # Waking the host for each byte would be slow, and only a whole reply is of use to it.
        deadline, data = self.now + timeout_s, self._sink.read_nowait()
        while SYMBOL_END not in data and self.now < deadline:
            await timer(min(8 / self.bytes_per_second, deadline - self.now))
            data += self._sink.read_nowait()
        return bytes(data)


class SpiHost(_Simulated, SpiPort):
    """A `port` for a `Rig`: a mode 0 host that never pauses between bytes, like an FT2232H."""

    def __init__(self, *, sck: Any, copi: Any, cipo: Any, cs_n: Any, hz: float) -> None:
        super().__init__(hz=hz)
        self._sck, self._copi, self._cipo, self._cs_n = sck, copi, cipo, cs_n
        sck.value, copi.value, cs_n.value = 0, 0, 1

    def _exchange(self, data: bytes, hz: float) -> bytes:
        return self.transfer(data, 8 * len(data), hz)

    def transfer(self, data: bytes, bits: int, hz: float) -> bytes:
        """Select, clock the first `bits` of `data`, and release. Gives the whole bytes read."""
        return resume(self._transfer)(data, bits, hz)

    async def _transfer(self, data: bytes, bits: int, hz: float) -> bytes:
        half_period, received = timer(0.5 / hz), 0
        self._cs_n.value = 0
        await half_period
        for bit in range(bits):
            self._copi.value = data[bit // 8] >> (7 - bit % 8) & 1
            await half_period
            received = received << 1 | (self._cipo.value == 1)
            self._sck.value = 1
            await half_period
            self._sck.value = 0
        await half_period
        self._cs_n.value = 1
        await half_period
        return (received >> bits % 8).to_bytes(bits // 8)
