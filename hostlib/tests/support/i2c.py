"""The I2C drivers on the register models or the virtual board, and the sequences they send."""

import itertools
from collections import deque
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from ledloom import rigfile
from ledloom.base.table import parse_toml
from ledloom.chips import is31fl3236a, is31fl3746a
from ledloom.chips.device import Place
from ledloom.link.i2c import Fault, I2cError
from ledloom.pins.parts import register_model
from ledloom.rig.rig import Rig
from ledloom_gateware.clock import USUAL_CLOCK
from support import ALL_PARTS

RING, KEYS = "IS31FL3236A", "IS31FL3746A"
MODULES = {RING: is31fl3236a, KEYS: is31fl3746a}
ADDRESSES = {RING: 0x3C, KEYS: 0x60}
NAMES = {RING: "ring", KEYS: "keys"}  # in ALL_PARTS
LINKS = ["virtual", "virtual:spi"]
FULL_LIGHT = {RING: 1, KEYS: 64 / 255}


def read_settings(part, text=""):
    """Settings from a device's lines in a rig file."""
    if "address" not in text:
        text += f"\naddress = {ADDRESSES[part]}"
    table = parse_toml(text, Path("rig.toml"))
    settings = MODULES[part].SETTINGS.read(table, USUAL_CLOCK)
    table.finish()
    return settings


def all_parts_rig(link="virtual", **options):
    text = ALL_PARTS.read_text().replace('link = "virtual"', f'link = "{link}"')
    return Rig(rigfile.loads(text), **options)


def probe_of(rig, name):
    return next(probe for probe in rigfile.probes(rig.config) if probe.name == name)


def picture(device, seed):
    """No channel is dark, and every one differs between consecutive seeds."""
    return np.random.default_rng(seed).integers(1, 128, device.channels) * 2 + seed % 2


class ModelBus:
    """As on the FPGA's bus, up to `in_flight` posted transfers are done, and fail, only later."""

    def __init__(self, chip, longest_data=240, in_flight=0):
        self.chip = chip
        self.longest_data = longest_data
        self.transfers = []
        self.sdb_was_low = False
        self.lights = []  # after each byte that was written
        self._in_flight = in_flight
        self._posted = deque()

    def run(self, transfers):
        self.drain()
        return [self._do(transfer) for transfer in transfers]

    def post(self, transfer, on_failure):
        self._posted.append((transfer, on_failure))
        self.drain(self._in_flight)

    def sleep(self, seconds):
        self.chip.now_ns += seconds * 1e9

    def sdb(self, level):
        self.drain()
        self.sdb_was_low, self.chip.sdb = not self.chip.sdb, level
        self.lights.append(self.chip.light())

    def drain(self, left=0):
        while len(self._posted) > left:
            transfer, on_failure = self._posted.popleft()
            try:
                self._do(transfer)
            except I2cError as error:
                on_failure(error)

    def _do(self, transfer):
        assert len(transfer.data) <= self.longest_data
        self.transfers.append(transfer)
        chip = self.chip
        if transfer.address != chip.address or not chip.start(read=False):
            raise I2cError(transfer, Fault.ABSENT, 0)
        for count, byte in enumerate([transfer.register, *transfer.data], 1):
            if not chip.write_byte(byte):
                raise I2cError(transfer, Fault.REFUSED, count)
            if self.lights:
                self.lights.append(chip.light())
        data = chip.read(transfer.read) if transfer.read else b""
        chip.stop()
        if data is None:
            raise I2cError(transfer, Fault.REFUSED, 2)
        return data


def driver_on(bus, part, settings, set_sdb=None):
    connector = SimpleNamespace(i2c_bus=lambda path: bus, sdb_setter=lambda name: set_sdb)
    return MODULES[part].DRIVER("leds", settings, connector)


def device_of(driver, *, sdb=False):
    """What a rig would give for this driver. Tests also reach the driver through it."""
    place = Place(None, None, ["sdb"] * sdb, driver.operate)
    device = driver.device(driver.name, driver.settings, place)
    device.driver = driver
    return device


def transmit(device):
    device.driver.settings = device.settings
    device.driver.transmit(device.levels)


class Bench:
    """One driver, named "leds", and its chip."""

    def __init__(self, part, text="", *, chip=None, sdb=False, **bus_options):
        settings = read_settings(part, text)
        self.chip = chip or register_model(part, settings.address)
        self.chip.sdb = not sdb
        self.bus = ModelBus(self.chip, **bus_options)
        self.driver = driver_on(self.bus, part, settings, self.bus.sdb if sdb else None)
        self.device = device_of(self.driver, sdb=sdb)

    def send(self, levels=(), start=0):
        self.device.set(levels, start)
        transmit(self.device)

    def show(self, levels=(), start=0):
        """Send and wait, and give each transfer as its register and data."""
        self.bus.transfers.clear()
        self.send(levels, start)
        self.bus.drain()
        self.driver.raise_deferred()
        return [(transfer.register, transfer.data) for transfer in self.bus.transfers]

    def watch(self):
        """A list that gets the light from now on, after every byte."""
        self.bus.lights = [self.chip.light()]
        return self.bus.lights


def lit_bench(part, text="", **options):
    bench = Bench(part, text, **options)
    bench.show(picture(bench.device, 1))
    return bench


def assert_as_if_nothing_had_happened(device, chip):
    """The chip has the very registers of a new one that was given the same settings and levels."""
    new = Bench(device.part)
    new.device.settings = device.settings
    new.show(device.levels)
    assert chip.registers == new.chip.registers
    assert chip.light().tolist() == new.chip.light().tolist()


# Each sequence starts on a chip that shows picture 1.


def set_up(device, show):
    device.driver.forget()
    show(picture(device, 2))


def full_frame(device, show):
    show(picture(device, 2))


def scattered_frame(device, show):
    levels = device.levels
    levels[[0, 14, 30]] ^= 0x55
    show(levels)


def change_settings(device, show):
    if device.part == RING:
        device.configure(divider={3: 2}, pwm_frequency=22_000)
    else:
        device.configure(scaling={3: 99}, global_current=32, pwm_frequency=906)
    show([7])


def shut_down(device, show):
    device.configure(shutdown="software")
    show([7])


def reset(device, show):
    device.reset()


def probe(device, show):
    device.probe()


def verify(device, show):
    device.driver.verify()


def detect(device, show):
    device.find_faulty_leds()


_SHOWING = (set_up, full_frame, scattered_frame, change_settings, shut_down)
SEQUENCES = [*itertools.product((RING, KEYS), (*_SHOWING, reset, probe, verify)), (KEYS, detect)]
