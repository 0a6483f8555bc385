"""What an SPI host needs of the wires, and a virtual board at the far end of them."""

import numpy as np

from ledloom.board.virtual import VirtualBoard
from ledloom.link.packets import ReplyReader
from ledloom_gateware.protocol import Op
from support.chain import chain_config

# The FT2232H's MPSSE. It asks for no hold time, but other hosts do.
HOST_SETUP_NS, HOST_HOLD_NS = 11, 3
HOST_OUTPUT_DELAY_NS = 7.5  # the longest, from SCK's falling edge to COPI
LONGEST_CIPO_DELAY_NS = 25


class WiredBoard(VirtualBoard):
    """The reference rig, whose CIPO reaches the host `cipo_delay_ns` after SCK falls.

    A sample is random if the line changes within the host's set-up and hold times.
    """

    def __init__(self):
        super().__init__(chain_config(link="virtual:spi"))
        self.cipo_delay_ns = 5
        self.polls = self.replies = 0  # as they left the host, and as they reached it intact
        self.clocks = {"packets": set(), "replies": set()}
        self._random, self._reader, self._unended = np.random.default_rng(0), ReplyReader(), b""

    def exchange(self, data, hz):
        sent = super().exchange(data, hz)
        received = self.sample(sent, hz)
        *packets, self._unended = (self._unended + data).split(b"\0")
        self.polls += sum(map(_is_poll, filter(None, packets)))
        self.replies += len(self._reader.feed(received))
        for kind, line in (("packets", data), ("replies", sent)):
            if any(line):
                self.clocks[kind].add(hz)
        return received

    def sample(self, sent, hz):
        """Bit n leaves as SCK falls, n periods in, and is sampled half a period later."""
        bits = np.unpackbits(np.frombuffer(b"\0" + sent, np.uint8))

        def on_line(after_edge_ns):
            periods = 0.5 + (after_edge_ns - self.cipo_delay_ns) * hz / 1e9
            return np.roll(bits, -int(np.floor(periods)))[8:]

        coin = self._random.integers(2, size=8 * len(sent))
        return np.packbits(np.where(coin, on_line(-HOST_SETUP_NS), on_line(HOST_HOLD_NS))).tobytes()


def _is_poll(wire):
    runs = []
    while wire:
        runs.append(wire[1 : wire[0]])
        wire = wire[wire[0] :]
    return b"\0".join(runs)[1] >> 4 == Op.POLL
