"""An SPI host at the far end of a cable."""

import cocotb

from cocotbext.ledloom.ports import SpiHost, timer


class GaplessSpiPort(SpiHost):
    """`cipo_delay_ns` is the round trip through the cable and the pads."""

    def __init__(self, dut, hz, *, cipo_delay_ns=1):
        lines = {"sck": dut.spi_sck, "copi": dut.spi_copi, "cs_n": dut.spi_cs_n}
        super().__init__(**lines, cipo=dut.spi_cipo_at_host, hz=hz)
        self.sent, self.heard = bytearray(), bytearray()
        self._dut = dut
        cocotb.start_soon(self._delay_cipo(cipo_delay_ns))

    def _exchange(self, data, hz):
        received = super()._exchange(data, hz)
        self.sent += data
        self.heard += received
        return received

    async def _delay_cipo(self, delay_ns):
        async def arrive(level):
            await timer(delay_ns / 1e9)
            self._dut.spi_cipo_at_host.value = level

        while True:
            await self._dut.spi_cipo.value_change
            # A line that is let go keeps its charge.
            if (level := self._dut.spi_cipo.value) != "Z":
                cocotb.start_soon(arrive(level))
