"""Everything that is fixed in a bitstream. The gateware carries a copy, as its identity.

An identity lacks the fields that are newer than its bitstream. So a field's default describes
the gateware from before that field, and never changes.
"""

import dataclasses
import enum
import json
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from .clock import USUAL_CLOCK, Clock
from .protocol import COPY_CYCLES_PER_WORD, FRAME_BUFFERS, Packing, RowSelect

SPI_SIGNALS = ("spi_sck", "spi_copi", "spi_cipo", "spi_cs_n")
UART_SIGNALS = ("uart_rx", "uart_tx")
# Counts the releases whose gateware differs in a way that a host must know of.
REVISION = 3


class Drive(enum.Enum):
    """How a pad is used."""

    LINK = enum.auto()
    HELD_HIGH = enum.auto()
    HELD_LOW = enum.auto()
    INPUT = enum.auto()
    OUTPUT = enum.auto()  # low from configuration on
    ACTIVE_LOW = enum.auto()  # high from configuration on
    OPEN_DRAIN = enum.auto()


class Pad(NamedTuple):
    name: str
    pin: str
    drive: Drive


class ChainMode(enum.Enum):
    """What a chain makes of a step's `marked` bit and of the register `mode_word`."""

    IN_STEP = enum.auto()  # it ignores both
    STAGGERED = enum.auto()  # the bit staggers a shift, and the word is the ruler's last place
    SCANNED = enum.auto()  # the bit ends a visit, and the word is the length of a row in a frame

    @classmethod
    def of(cls, *, scanned: bool, stagger: bool) -> "ChainMode":
        """There is one bit and one word, so a chain that scans rows goes without the stagger."""
        return cls.SCANNED if scanned else cls.STAGGERED if stagger else cls.IN_STEP


@dataclass(frozen=True, kw_only=True)
class ScanSpec:
    """The rows of a scanned chain, and the limits that its guard keeps."""

    rows: int
    direct: bool  # one active-low pin for each row, in place of a binary address
    pins: tuple[str, ...]
    dark_cycles: int  # ENABLE is off for this long before a row change
    settle_cycles: int  # and for this long after it
    lit_cycles: int  # ENABLE is cut once it has been on for this long in one row
    register: str = ""  # "shift", "sm5266" or "ab", if the lines fill a register
    flexible: bool = (
        False  # the host says how many of the rows there are, and how they are selected
    )
    half_period_cycles: int = 0  # of a register's clock
    knows_ab: bool = False  # whether the host of a `flexible` chain may choose `RowSelect.AB`

    @property
    def select(self) -> RowSelect:
        return RowSelect[self.register.upper() or ("DIRECT" if self.direct else "BINARY")]

    @property
    def may_fill(self) -> bool:
        return bool(self.register) or self.flexible

    @property
    def zigzag(self) -> bool:
        """A register of all the rows is quick only if it steps from each to the next."""
        return self.select not in (RowSelect.SHIFT, RowSelect.AB) and not self.flexible


@dataclass(frozen=True, kw_only=True)
class ChainSpec:
    part: str
    enable_cycles: int  # the guard's narrowest ENABLE pulse
    max_chips: int  # of 16 outputs each
    buffer_words: int  # a power of two, or with three buffers also 1.25 times one
    spram: bool
    clk: str
    latch: str
    enable_n: str
    sin: tuple[str, ...]
    serial_out: str | None = None
    serial_outs: tuple[str, ...] = ()  # one for each lane, in place of `serial_out`
    scan: ScanSpec | None = None
    stagger: bool = False
    dense: bool = False  # see `Packing`
    buffers: int = FRAME_BUFFERS
    commands: bool = False  # whether steps have `COMMAND_FIELDS`
    inverted: tuple[str, ...] = ()  # "data", "enable" or both
    early_dither: bool = False  # whether the host says how many planes are whole
    paced: bool = False  # whether LATCH and ENABLE can have time to spare; see `Guard`

    @property
    def packing(self) -> Packing:
        return Packing.of(self.lanes, dense=self.dense)

    @property
    def mode(self) -> ChainMode:
        return ChainMode.of(scanned=self.scan is not None, stagger=self.stagger)

    @property
    def lanes(self) -> int:
        return len(self.sin)

    @property
    def has_loop(self) -> bool:
        return bool(self.serial_out or self.serial_outs)

    @property
    def rows(self) -> int:
        return self.scan.rows if self.scan else 1

    @property
    def longest_row_words(self) -> int:
        is_fixed = self.scan and not self.scan.flexible
        return self.buffer_words // (self.rows if is_fixed else 1)


@dataclass(frozen=True, kw_only=True)
class I2cSpec:
    hz: int
    scl: str
    sda: str
    sdb: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Spec:
    board: str
    baud: int | None  # None for SPI
    link_pins: tuple[str, ...]  # in the order of UART_SIGNALS or SPI_SIGNALS
    chains: tuple[ChainSpec, ...] = ()
    pcc_pins: tuple[str, ...] = ()
    i2c: I2cSpec | None = None
    watchdog_cycles: int | None = None
    held_low: tuple[str, ...] = ()  # pins that would otherwise be pulled up
    revision: int = REVISION
    clock: Clock = USUAL_CLOCK
    standby: str = ""  # a digest of `standby_rom`
    # Only a build needs these, so the identity leaves them out.
    fpga: str = ""  # as `ice40.ice40_named` takes it
    oscillator_pin: str = ""
    held_high: tuple[str, ...] = ()  # the select of a flash memory that shares the link's pins
    standby_rom: str = ""  # in hexadecimal; see `standby.py`
    standby_loop: int = 0  # where that ROM goes on after its end, if its picture moves
    standby_source: str = ""  # a digest of what it is made from, but for any calibration

    @property
    def copy_cycles_per_word(self) -> int:
        """At most, which is how long a host keeps the line idle after a `COPY`."""
        return COPY_CYCLES_PER_WORD if self.revision >= 3 else 7

    def pads(self) -> Iterator[Pad]:
        """Every pin but the clock's."""
        signals = UART_SIGNALS if self.baud else SPI_SIGNALS
        for name, pin in zip(signals, self.link_pins, strict=True):
            yield Pad(name, pin, Drive.LINK)
        for pin in self.held_high:
            yield Pad(f"flash_cs_n_{pin}", pin, Drive.HELD_HIGH)
        for pin in self.held_low:
            yield Pad(f"unused_{pin}", pin, Drive.HELD_LOW)
        for index, chain in enumerate(self.chains):
            data = Drive.ACTIVE_LOW if "data" in chain.inverted else Drive.OUTPUT
            enable = Drive.OUTPUT if "enable" in chain.inverted else Drive.ACTIVE_LOW
            yield Pad(f"chain{index}_clk", chain.clk, Drive.OUTPUT)
            yield Pad(f"chain{index}_latch", chain.latch, Drive.OUTPUT)
            yield Pad(f"chain{index}_enable_n", chain.enable_n, enable)
            for lane, pin in enumerate(chain.sin):
                yield Pad(f"chain{index}_sin{lane}", pin, data)
            if scan := chain.scan:
                drive = Drive.ACTIVE_LOW if scan.direct else Drive.OUTPUT
                for line, pin in enumerate(scan.pins):
                    yield Pad(f"chain{index}_row{line}", pin, drive)
            if chain.serial_out:
                yield Pad(f"chain{index}_serial_out", chain.serial_out, Drive.INPUT)
            for lane, pin in enumerate(chain.serial_outs):
                yield Pad(f"chain{index}_serial_out{lane}", pin, Drive.INPUT)
        for index, pin in enumerate(self.pcc_pins):
            yield Pad(f"pcc{index}_en_set", pin, Drive.OUTPUT)
        if self.i2c:
            yield Pad("i2c_scl", self.i2c.scl, Drive.OPEN_DRAIN)
            yield Pad("i2c_sda", self.i2c.sda, Drive.OPEN_DRAIN)
            for index, pin in enumerate(self.i2c.sdb):
                yield Pad(f"i2c{index}_sdb", pin, Drive.OUTPUT)

    def led_pads(self) -> list[Pad]:
        """The pads that go to LED chips."""
        others = (Drive.LINK, Drive.HELD_HIGH, Drive.HELD_LOW)
        return [pad for pad in self.pads() if pad.drive not in others]

    def to_json(self) -> str:
        return json.dumps(self, default=_stated_fields, separators=(",", ":"))

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        def with_tuples(fields: dict[str, object]) -> dict[str, object]:
            return {k: tuple(v) if isinstance(v, list) else v for k, v in fields.items()}

        fields = {"revision": 1} | json.loads(text, object_hook=with_tuples)
        for chain in fields.get("chains", ()):
            chain["scan"] = ScanSpec(**chain["scan"]) if chain.get("scan") else None
        fields["chains"] = tuple(ChainSpec(**chain) for chain in fields.get("chains", ()))
        fields["i2c"] = I2cSpec(**fields["i2c"]) if fields.get("i2c") else None
        fields["clock"] = Clock(**fields.get("clock", {}))
        return cls(**fields)

    def identity(self) -> bytes:
        """What the mailbox holds from `IDENTITY_ADDRESS` on."""
        return zlib.compress(self.as_reported().to_json().encode())

    def as_reported(self) -> Self:
        """What a host reads from a board that was built from this."""
        built = dataclasses.replace(self, fpga="", oscillator_pin="", held_high=())
        return dataclasses.replace(built, standby_rom="", standby_loop=0, standby_source="")


def _stated_fields(spec: Any) -> dict[str, object]:
    """The mailbox is small, so defaults are left out. An absent `revision` would read as 1."""
    return {
        field.name: value
        for field in dataclasses.fields(spec)
        if (value := getattr(spec, field.name)) != field.default or field.name == "revision"
    }
