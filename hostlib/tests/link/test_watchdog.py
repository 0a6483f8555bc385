"""What a host finds after the watchdog has blanked the LEDs."""

import pytest

from ledloom import Rig
from ledloom.board.virtual import VirtualBoard, virtual_port
from ledloom.pins.monitor import ChipModels
from ledloom.rigfile import loads, probes
from support import ALL_PARTS
from support.link import Tampered

pytestmark = pytest.mark.slow

both_links = pytest.mark.parametrize("link", ["virtual", "virtual:spi"])


class Bench:
    """A board whose first host has lit every part."""

    def __init__(self, link):
        text = ALL_PARTS.read_text().replace('"virtual"', f'"{link}"\nwatchdog = "50 ms"')
        self.config = loads(text.replace("address = ", 'pins = { sdb = "auto" }\naddress = '))
        self.board = VirtualBoard(self.config, record=True)
        self.monitor = ChipModels(probes(self.config))
        self.host = Rig(self.config, port=virtual_port(self.board))
        for device in self.host.devices.values():
            device.set([device.max_level])
        self.host.show()
        self.host.wait(0.06)

    def lit(self):
        """The lit channels of each device, over the next 3 ms."""
        self.take()
        self.board.run(0.003)
        self.take()
        assert not self.monitor.violations()
        return [self.monitor.light(name).nonzero()[0].tolist() for name in self.config.devices]

    def take(self):
        self.monitor.feed(trace := self.board.take())
        return trace

    def let_the_watchdog_fire(self):
        assert self.lit() == [[0]] * 5
        self.board.run(0.051)
        assert self.lit() == [[]] * 5


@both_links
def test_a_paused_host_gets_its_picture_back(link):
    bench = Bench(link)
    bench.let_the_watchdog_fire()
    bench.host.poll()
    bench.board.run(0.001)
    assert bench.lit() == [[0]] * 5


@pytest.mark.parametrize(
    ("link", "lost_writes"), [("virtual", 0), ("virtual", 1), ("virtual:spi", 0)]
)
def test_a_new_host_finds_every_part_dark_and_lights_only_what_it_shows(link, lost_writes):
    bench = Bench(link)
    bench.let_the_watchdog_fire()
    losses = [b"\0"] * lost_writes
    port = Tampered(bench.board, outgoing=lambda data: losses.pop() if losses else data)
    with Rig(bench.config, port=port) as rig:
        rig.wait(0.003)
        rig.poll()
        rig["keys"].probe()
        lighting = ("enable_n", "en_set", "sdb")
        wires = bench.take().wires
        assert [n for n, w in wires.items() if n.endswith(lighting) and len(w.edges_ns)] == []

        rig["keys"].find_faulty_leds()
        assert bench.lit() == [[]] * 5
        for name in ("wall", "ring"):
            rig[name].set([200], start=1)
        rig.show()
        rig.wait(0)
        assert bench.lit() == [[1], [], [], [1], []]


def test_a_new_host_that_comes_in_time_changes_no_light():
    bench = Bench("virtual")
    with Rig(bench.config, port=virtual_port(bench.board)) as rig:
        rig.poll()
        assert bench.lit() == [[0]] * 5
        rig["keys"].find_faulty_leds()
        assert bench.board.chips["keys"].light().nonzero()[0].tolist() == [0]
