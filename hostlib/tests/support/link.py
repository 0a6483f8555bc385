"""A link that damages what passes through it."""

import random

from ledloom.board.virtual import virtual_port


class Tampered:
    """A port whose bytes pass through `outgoing` and `incoming`."""

    def __init__(self, board, outgoing=bytes, incoming=bytes):
        self.port, self.outgoing, self.incoming = virtual_port(board), outgoing, incoming

    def __getattr__(self, name):
        return getattr(self.port, name)

    def write(self, data):
        self.port.write(self.outgoing(data))

    def read(self, timeout_s):
        return self.incoming(self.port.read(timeout_s))


class Noise:
    def __init__(self, seed, share):
        self.random, self.share, self.packets, self.faults = random.Random(seed), share, 0, 0

    def packets_out(self, data):
        packets = data.split(b"\0")[:-1]
        self.packets += sum(map(bool, packets))
        return b"".join(self.spoil(p + b"\0") if p else b"\0" for p in packets)

    def replies_in(self, data):
        if not data.strip(b"\0"):
            return data
        return b"" if self.random.random() < self.share else self.spoil(data)

    def spoil(self, data):
        if self.random.random() >= self.share:
            return data
        self.faults += 1
        at = self.random.randrange(len(data))
        return self.random.choice(
            [
                data[:at] + bytes([data[at] ^ 1 << self.random.randrange(8)]) + data[at + 1 :],
                data[:at] + data[at + self.random.randint(1, 4) :],
                data[: at + 1] + data[at:],
                data[:at] + self.random.randbytes(self.random.randint(1, 300)) + data[at:],
                data * 2,
                b"",
            ]
        )
