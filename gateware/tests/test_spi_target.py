"""The SPI front end on a bus that it shares."""

from amaranth.sim import Simulator

from ledloom_gateware.clock import CLOCK_HZ
from ledloom_gateware.link.spi import SpiTarget


def test_another_devices_transfer_neither_takes_a_reply_nor_gives_a_byte():
    target, taken, received = SpiTarget(), [], []

    async def board(simulation):
        simulation.set(target.to_send.valid, 1)
        watched = target.to_send.ready, target.received.valid
        async for _, _, ready, valid in simulation.tick().sample(*watched):
            taken.append(ready)
            received.append(valid)

    async def host(simulation):
        for cs_n, counts in ((1, (1, 0)), (0, (6, 5))):
            simulation.set(target.cs_n, cs_n)
            for edge in range(80):
                simulation.set(target.sck, edge % 2 == 0)
                await simulation.delay(100e-9)
            await simulation.delay(1e-6)
            assert (sum(taken), sum(received)) == counts

    simulator = Simulator(target)
    simulator.add_clock(1 / CLOCK_HZ)
    simulator.add_testbench(board, background=True)
    simulator.add_testbench(host)
    simulator.run()
