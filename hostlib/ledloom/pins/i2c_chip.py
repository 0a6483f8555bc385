"""What the I2C parts have in common, a byte at a time and edge by edge."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import ClassVar, NamedTuple

from .trace import Floats

_MISUSES_KEPT = 1000


class RegisterChip(ABC):
    """A chip whose first written byte points at a register.

    `present`       False makes it deaf, as if it were not wired
    `sdb`           the level of its shutdown pin
    `now_ns`        the time, which `I2cWires` keeps; without wires the caller does
    `open_leds`, `shorted_leds`   the channels with such a fault
    `misuses`       a sentence for each thing done that its datasheet does not allow
    `bytes_taken`   addresses and written bytes that it has acknowledged
    """

    ADDRESSES: ClassVar[range]
    CHANNELS: ClassVar[int]
    READABLE: ClassVar[bool]
    SDB_RESETS_BUS: ClassVar[bool] = False

    def __init__(self, address: int) -> None:
        if address not in self.ADDRESSES:
            raise ValueError(f"no {type(self).__name__} has the address {address:#04x}")
        self.address = address
        self.present = True
        self.now_ns = 0.0
        self.open_leds: set[int] = set()
        self.shorted_leds: set[int] = set()
        self.misuses: list[str] = []
        self.bytes_taken = 0
        self._sdb = True
        self._selected = False
        self._bytes_to_refusal: int | None = None
        self.power_cycle()

    @property
    def sdb(self) -> bool:
        return self._sdb

    @sdb.setter
    def sdb(self, high: bool) -> None:
        if self.SDB_RESETS_BUS and high and not self._sdb and self._selected:
            self._misuse("SDB rose during a transfer")
            self._selected = False
        self._sdb = bool(high)

    def power_cycle(self) -> None:
        """Lose every register, as in a brown-out."""
        self._selected = False
        self._pointer = self._bytes_in_transfer = 0
        self._reset()

    def refuse_byte(self, count: int) -> None:
        """Take `count` more bytes, addresses included, then refuse the rest of that transfer."""
        self._bytes_to_refusal = count

    def light(self) -> Floats:
        """Each channel's light, from 0 to 1 with every register that dims it at its highest."""
        light = self._drive() * self._sdb
        light[list(self.open_leds | self.shorted_leds)] = 0
        return light

    def write(self, data: bytes) -> int | None:
        """A whole transfer. Returns None, or the place of the refused byte: 0 is the address."""
        try:
            if not self.start(read=False):
                return 0
            return next((n for n, byte in enumerate(data, 1) if not self.write_byte(byte)), None)
        finally:
            self.stop()

    def read(self, count: int = 1) -> bytes | None:
        """A whole transfer from the register last pointed at, or None if it is refused."""
        data = bytes(self.read_byte() for _ in range(count)) if self.start(read=True) else None
        self.stop()
        return data

    def start(self, *, read: bool) -> bool:
        """Hear its own address after a START. Returns the acknowledgement, as `write_byte` does."""
        self._bytes_in_transfer = 0
        self._selected = self.present
        if self._selected and read and not self.READABLE:
            self._misuse("read, but the chip is write-only")
            self._selected = False
        return self._acknowledge()

    def write_byte(self, value: int) -> bool:
        if not self._acknowledge():
            return False
        if self._bytes_in_transfer:
            self._store(self._pointer, value)
        self._pointer = (self._pointer + 1) & 0xFF if self._bytes_in_transfer else value
        self._bytes_in_transfer += 1
        return True

    def read_byte(self) -> int:
        if not (self._selected and self.present):
            return 0xFF
        if self._bytes_in_transfer:
            self._misuse("a read of several bytes, which the datasheet does not promise")
            self._pointer = (self._pointer + 1) & 0xFF
        self._bytes_in_transfer += 1
        return self._load(self._pointer)

    def stop(self) -> None:
        self._selected = False

    def _acknowledge(self) -> bool:
        self._selected &= self.present
        if self._selected and self._bytes_to_refusal is not None:
            self._selected = self._bytes_to_refusal > 0
            self._bytes_to_refusal = self._bytes_to_refusal - 1 if self._selected else None
        self.bytes_taken += self._selected
        return self._selected

    def _misuse(self, words: str) -> None:
        if len(self.misuses) < _MISUSES_KEPT:
            self.misuses.append(words)

    def _masked(self, register: int, value: int, defined_bits: int) -> int:
        if value & ~defined_bits:
            self._misuse(f"{value:02X}h sets reserved bits of {register:02X}h")
        return value & defined_bits

    def _load(self, register: int) -> int:
        self._misuse(f"read of {register:02X}h, which cannot be read")
        return 0

    @abstractmethod
    def _reset(self) -> None: ...

    @abstractmethod
    def _store(self, register: int, value: int) -> None: ...

    @abstractmethod
    def _drive(self) -> Floats: ...


class TargetDrive(NamedTuple):
    """What the chips do to the bus. They hold SCL low for `scl_low_ns` more, perhaps for ever."""

    sda_low: bool
    scl_low_ns: float


_PLAIN_DRIVES = (TargetDrive(False, 0.0), TargetDrive(True, 0.0))


class I2cWires:
    """The target side of a bus. With `stretch_ns`, SCL is held after each acknowledged byte."""

    def __init__(self, chips: Iterable[RegisterChip]) -> None:
        self._chips = {chip.address: chip for chip in chips}
        self.stretch_ns = 0.0
        self._now_ns = self._stretched_until_ns = 0.0
        self._scl = self._sda = True
        self._listening = self._reading = self._sda_low = self._scl_held = False
        self._chip: RegisterChip | None = None
        self._clocks = self._heard = self._reply = 0
        self._sda_held_clocks = 0.0

    @property
    def drive(self) -> TargetDrive:
        sda_low = self._sda_low or self._sda_held_clocks > 0
        if self._scl_held:
            return TargetDrive(sda_low, math.inf)
        if self._stretched_until_ns > self._now_ns:
            return TargetDrive(sda_low, self._stretched_until_ns - self._now_ns)
        return _PLAIN_DRIVES[sda_low]

    def hold_sda(self, clocks: int | None = None) -> None:
        """Hold SDA low until SCL has fallen `clocks` times, or for ever."""
        self._sda_held_clocks = math.inf if clocks is None else clocks

    def hold_scl(self, held: bool = True) -> None:
        self._scl_held = held

    def release(self) -> None:
        """End every fault."""
        self.stretch_ns = self._stretched_until_ns = self._sda_held_clocks = 0.0
        self._scl_held = False

    def step(self, now_ns: float, scl: bool, sda: bool) -> TargetDrive:
        """Call on each change of the bus."""
        self._now_ns = now_ns
        if scl != self._scl:
            if scl:
                self._heard = (self._heard << 1 | sda) & 0xFF
                self._clocks += 1
            else:
                if self._sda_held_clocks:
                    self._sda_held_clocks -= 1
                if self._listening:
                    self._after_clock()
        elif scl and sda != self._sda:
            self._leave()
            self._listening = not sda
        self._scl, self._sda = scl, sda
        return self.drive

    def _leave(self) -> None:
        if self._chip:
            self._chip.stop()
        self._chip = None
        self._listening = self._reading = self._sda_low = False
        self._clocks = 0

    def _after_clock(self) -> None:
        if self._clocks == 8:
            self._sda_low = not self._reading and self._take(self._heard)
            return
        if self._clocks == 9:
            acknowledged = not self._heard & 1 if self._reading else self._sda_low
            if not (acknowledged and self._chip):
                self._leave()
                return
            self._clocks = 0
            self._stretched_until_ns = self._now_ns + self.stretch_ns
            if self._reading:
                self._chip.now_ns = self._now_ns
                self._reply = self._chip.read_byte()
        self._sda_low = self._reading and not self._reply << self._clocks & 0x80

    def _take(self, byte: int) -> bool:
        is_address = self._chip is None
        chip = self._chip = self._chip or self._chips.get(byte >> 1)
        if chip is None:
            return False
        chip.now_ns = self._now_ns
        if not is_address:
            return chip.write_byte(byte)
        acknowledged = chip.start(read=bool(byte & 1))
        self._reading = acknowledged and bool(byte & 1)
        return acknowledged
