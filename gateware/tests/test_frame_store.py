# amaranth: UnusedElaboratable=no
"""The frame store alone: its three buffers, and the arbiter between the reader and the host."""

import itertools
import random
from collections import deque

import pytest

from ledloom_gateware.chain.store import READ_LATENCY, FrameStore
from ledloom_gateware.protocol import COPY_CYCLES_PER_WORD

WORDS = 8
FRAMES = [[number << 12 | 0x111 * word for word in range(WORDS)] for number in range(1, 16)]
A, B, C = FRAMES[:3]


class Bench:
    """The host's side of a store, and a reader that scans the shown buffer all the while."""

    def __init__(self, reader_gaps):
        self.store = FrameStore(buffer_words=WORDS, spram=False)
        self._reader_gaps = reader_gaps
        self._seen = [None] * WORDS

    async def reader(self, sim):
        port, asked = self.store.read, deque([None] * READ_LATENCY)
        gaps = enumerate(itertools.cycle(self._reader_gaps))
        for turn, phase in ((turn, phase) for turn, gap in gaps for phase in range(gap)):
            sim.set(port.ask, phase == 0)
            sim.set(port.address, turn % WORDS)
            asked.append(None if phase else turn % WORDS)
            if (address := asked.popleft()) is not None:
                self._seen[address] = sim.get(port.word)
            await sim.tick()

    async def shown(self, sim):
        await sim.tick().repeat(max(self._reader_gaps) * (WORDS + 1) + READ_LATENCY)
        return list(self._seen)

    async def strobe(self, sim, *names):
        for level in (1, 0):
            for name in names:
                sim.set(getattr(self.store, name), level)
            await sim.tick()

    async def write(self, sim, words, *, start=0):
        for address, word in enumerate(words, start):
            sim.set(self.store.address, address)
            sim.set(self.store.word, word)
            await self.strobe(sim, "write")
            await sim.tick().repeat(2)

    async def send(self, sim, frame):
        await self.write(sim, frame)
        await self.strobe(sim, "commit")

    async def copy(self, sim, *, last):
        sim.set(self.store.address, last)
        await self.strobe(sim, "copy")
        assert sim.get(self.store.copying)
        await sim.tick().repeat(COPY_CYCLES_PER_WORD * (last + 1))
        assert not sim.get(self.store.copying), "the copy took longer than the host waits"
        await sim.tick().repeat(4)


# The reader asks in some of CLOCK's periods, and pauses for any time between two shifts.
@pytest.fixture(
    params=[[2], [3], [5], [2, 4], [2, 2, 4], [2, 2, 2, 9]], ids="read_after_{}_cycles".format
)
def run(request, simulate):
    def run(script):
        bench = Bench(request.param)

        async def testbench(sim):
            await script(sim, bench)

        simulate(bench.store, testbench, background=[bench.reader])

    return run


def test_a_frame_is_shown_only_after_a_commit_and_a_swap(run):
    async def script(sim, bench):
        await bench.write(sim, A)
        for strobe, stale, shown in [("swap", 0, [0] * 8), ("commit", 1, [0] * 8), ("swap", 0, A)]:
            await bench.strobe(sim, strobe)
            assert (sim.get(bench.store.stale), await bench.shown(sim)) == (stale, shown)

    run(script)


def test_no_order_of_commits_and_swaps_lets_the_host_write_a_frame_that_is_in_use(run):
    async def script(sim, bench):
        chance = random.Random(1)
        shown = newest = [0] * WORDS
        for frame in FRAMES * 2:
            await bench.write(sim, frame)
            assert await bench.shown(sim) == shown
            strobes = chance.choice([["commit"], ["swap"], ["commit", "swap"]])
            await bench.strobe(sim, *strobes)
            shown = newest if "swap" in strobes else shown
            newest = frame if "commit" in strobes else newest

    run(script)


@pytest.mark.parametrize("last", [0, 4, WORDS - 1])
def test_a_copy_takes_the_newest_frame_up_to_its_address_and_can_be_patched(run, last):
    async def script(sim, bench):
        await bench.send(sim, A)
        await bench.strobe(sim, "swap")
        await bench.send(sim, B)
        await bench.write(sim, C)
        await bench.copy(sim, last=last)
        await bench.write(sim, [0xFFFF], start=2)
        assert await bench.shown(sim) == A
        await bench.strobe(sim, "commit")
        await bench.strobe(sim, "swap")
        patched = B[: last + 1] + C[last + 1 :]
        patched[2] = 0xFFFF
        assert await bench.shown(sim) == patched

    run(script)


def test_a_buffer_that_is_no_power_of_two_is_refused():
    with pytest.raises(ValueError, match="power of two, not 12"):
        FrameStore(buffer_words=12, spram=False)
