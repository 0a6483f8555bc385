"""The link protocol's opcodes, statuses and word layouts. `docs/protocol.md` explains their use.

This is their one definition, in plain Python so that the host can import it without Amaranth.
Each `*_FIELDS` maps a field to its width in bits, from the least significant up.
"""

import enum
import math
from collections.abc import Mapping
from typing import NamedTuple

VERSION = 1

HEADER_BYTES = 4
CRC_BYTES = 4
# Keeps a packet under 254 bytes, so that COBS always adds exactly one.
LONGEST_PAYLOAD = 244
RING_BYTES = 1024


class Op(enum.IntEnum):
    """What a packet does. `POLL` and `OPEN` need no sequence number, and use none up."""

    POLL = 0  # asks for a reply; the argument is POLL_FIELDS, and the number is echoed
    OPEN = 1  # starts taking numbered packets, which a freshly reset board ignores
    NOTE = 2  # writes the host's notes in the mailbox
    CONFIGURE = 3  # stops a chain, and writes its REGISTER_FIELDS
    TABLE = 4  # writes a chain's steps
    FRAME = 5  # writes a chain's back buffer
    COPY = 6  # fills the back buffer, up to the argument's address, from the newest frame
    SHOW = 7  # makes the back buffer the newest frame, and starts the chain
    PCC = 8  # sends a burst of as many edges as the argument; 0 shuts down
    I2C = 9  # appends to the I2C queue
    COMMANDS = 10  # writes the COMMAND_FIELDS of a chain's steps, a word for each
    WORDS = 11  # writes a chain's set-up words: for each, a word with the lanes' bits at each CLOCK
    ROWS = 12  # tells a flexible chain of its rows; the argument is ROWS_FIELDS


# The target of a host's first packets. It tells the watchdog not to bring the old picture back.
NEW_HOST = 8

POLL_UNIT_BYTES = 4
POLL_FIELDS = {"address": 10, "units": 6}

STATUS_FIELDS = {
    "token": 8,  # this and the version keep their places in every protocol version
    "version": 8,
    "expected": 8,  # the next sequence number
    "opened": 1,
    "pcc_busy": 1,
    "i2c_busy": 1,
    "standby": 1,  # the standby picture is showing, and no numbered packet has come since
    "reserved": 4,
    "bad_packets": 8,  # wraps round
    "chains_busy": 8,  # a bit for each chain whose newest frame is not lit yet
    "chains_running": 8,
    "log_end": 8,
    "mismatches": 16,  # at the SERIAL-OUT of the polled chain, in its last round
}
STATUS_BYTES = sum(STATUS_FIELDS.values()) // 8

# A reply is sent as nibbles, one in each symbol. A symbol has a zero bit at each end, so an SPI
# host can still read it when the wires delay every bit by one clock.
SYMBOL_NIBBLE = 0x40  # with the nibble in bits 4 to 1
SYMBOL_END = 0x60

# A read of the mailbox wraps round within its page. The first page is the I2C log.
MAILBOX_BYTES = 1024
PAGE_BYTES = 256
NOTES_ADDRESS = 256
NOTES_BYTES = 128
IDENTITY_ADDRESS = NOTES_ADDRESS + NOTES_BYTES

FASTEST_BAUD = 12_000_000

MOST_CHAINS = 8
MOST_LANES = 16
MOST_CHIPS = 1024
MOST_ROWS = 32
MOST_PCC_PINS = 16
MOST_SDB_PINS = 16
WORD_BITS = 16
FRAME_BUFFERS = 3  # or two, where three do not fit
MOST_FRAME_WORDS = 1 << 15  # that a packet can address


DEPTH_FIELDS = {
    "planes": 8,  # words in a group, from the most significant plane down
    "whole_planes": 4,  # with `early_dither`, those before the dithered ones; otherwise 0
    "looped_lane": 4,  # with `serial_outs`, the lane whose mismatches are counted
}
# A chain's run-time settings, one word each.
REGISTER_FIELDS = {
    "last_group": WORD_BITS,  # a group is the 16 channels that share a word
    "depth": WORD_BITS,  # as DEPTH_FIELDS
    # Of CLOCK, in cycles less TIMER_BIAS, in two's complement. While its top bit is set, LATCH and
    # ENABLE have no time to spare, whatever CLOCK's speed.
    "half_period": WORD_BITS,
    "mode_word": WORD_BITS,  # see `spec.ChainMode`
}


class Source(enum.IntEnum):
    """What a step starts to shift."""

    NOTHING = 0
    ZEROS = 1
    PLANE = 2
    DITHER = 3  # the first dithered plane in every 2nd round, the next in every 4th...; or zeros


STEP_FIELDS = {
    "wait": 22,  # the step's cycles, less TIMER_BIAS
    "plane": 4,
    "source": 2,
    "latch": 1,
    "enable": 1,
    "last": 1,
    "marked": 1,  # see `spec.ChainMode`
}
TABLE_STEPS = 256
# What a step also has, on a chain whose chips count the CLOCK edges in a LATCH pulse.
COMMAND_FIELDS = {
    "hold": 1,  # LATCH is high throughout the step
    "once": 1,  # the visit that this step ends is played for the first row only
    "word": 4,  # the set-up word, counted from 1, that the step adds to the zeros which it shifts
    "reserved": 10,
}
COMMAND_TABLE_STEPS = 512
MOST_SETUP_WORDS = (1 << COMMAND_FIELDS["word"]) - 1
# A timer counts down to -1, so its sign bit shows that it has expired and no comparison is needed.
# It therefore runs for two cycles more than the value that it is loaded with.
TIMER_BIAS = 2
ROUND_PLANES = 12
DITHER_PLANES = 4
MOST_RULED_PLANES = 6
SLOWEST_HALF_PERIOD = 32
# The cycles that a shift needs besides its CLOCK periods, before a step may latch it. LATCH's spare
# cycles come on top, once before the shift and once after it.
SHIFT_OVERHEAD_CYCLES = 9
# Of those, the ones before CLOCK first falls, as the steps that hold LATCH see them.
SHIFT_START_CYCLES = 7
# From the step that latches a new row's data to the row's pins, and back from `row_settle`'s end.
ROW_OVERHEAD_CYCLES = 6
COPY_CYCLES_PER_WORD = 4

MOST_PCC_EDGES = 16

# The standby ROM is a series of runs, and then a zero. A run starts with these fields, and has one
# byte to repeat or else `count` bytes. They give packets as the `Receiver` passes them on.
RUN_FIELDS = {"count": 7, "repeats": 1}
# In a ROM that loops, this run of no bytes waits for the last beat to end, and starts the next. Two
# bytes follow, with its time in ms less 1.
BEAT = 1 << RUN_FIELDS["count"]
LONGEST_BEAT_MS = 1 << 16

I2C_SPEEDS_HZ = (100_000, 400_000, 1_000_000)
I2C_QUEUE_BYTES = 1024
# A job is these flags, a count of writes, a count of reads, and the bytes to write. In a job that
# reads, a repeated START goes before the last byte written.
I2C_JOB_FIELDS = {
    "chained": 1,  # skip this job unless the one before succeeded
    "sdb": 1,  # set an SDB pin and leave the bus alone
    "sdb_level": 1,
    "reserved": 1,
    "sdb_index": 4,
}


class I2cLog(enum.IntEnum):
    """The first byte of a log entry. The second is `DATA`'s byte, or the bytes acknowledged.

    After a job that sets an SDB pin, it is 1 if the pin was low. Revision 1 always logs 0.
    """

    DONE = 0
    REFUSED = 1
    SCL_STUCK = 2
    SDA_STUCK = 3
    SKIPPED = 4
    DATA = 5


class Packing(NamedTuple):
    """How a plane's bits lie in words, when each CLOCK uses up `width` of them.

    The words come in blocks. Each word of a block holds the bits of some whole clocks, from its
    lowest bit up. The bits that are left in its words, joined in order, make its last clocks.
    """

    width: int

    @classmethod
    def of(cls, lanes: int, *, dense: bool) -> "Packing":
        """Unless it is `dense`, the lanes are rounded up to a power of two, and no bit is left."""
        return cls(lanes if dense else 1 << (lanes - 1).bit_length())

    @property
    def word_clocks(self) -> int:
        return WORD_BITS // self.width

    @property
    def left_bits(self) -> int:
        return WORD_BITS % self.width

    @property
    def block_clocks(self) -> int:
        return WORD_BITS // math.gcd(self.width, WORD_BITS)

    @property
    def block_words(self) -> int:
        return self.block_clocks * self.width // WORD_BITS


class RowSelect(enum.IntEnum):
    """How the row lines, A to E, select a row."""

    BINARY = 0
    DIRECT = 1  # each row has an active-low line
    SHIFT = 2  # A clocks C into a register with a stage for each row, and B blanks it
    SM5266 = 3  # A clocks B into registers of eight stages, C blanks them, and D and E pick one
    AB = 4  # A clocks B into a register whose outputs are a clock behind, and light a row with a 0


ROWS_FIELDS = {"last_row": 5, "select": 3}
ROW_LINES = ROWS_FIELDS["last_row"]
MOST_DIRECT_PANEL_ROWS = 4
SM5266_STAGES = 8


def scan_order(rows: int, *, zigzag: bool = True) -> list[int]:
    """The rows in the order in which they are visited and stored: 0, last, 1, last but one, ...

    Neighbours are thus lit at nearly the same time, also across the seam between the two halves
    of a panel, and a moving picture is not sheared there. Without `zigzag` it is 0, 1, 2, ...
    """
    if not zigzag:
        return list(range(rows))
    return [rows - 1 - turn // 2 if turn % 2 else turn // 2 for turn in range(rows)]


def pack(fields: Mapping[str, int], **values: int) -> int:
    word = 0
    for name, width in reversed(list(fields.items())):
        value = values.pop(name, 0)
        if not 0 <= value < 1 << width:
            raise ValueError(f"{name} must fit in {width} bits, not {value}")
        word = word << width | value
    if values:
        raise ValueError(f"no such fields: {', '.join(values)}")
    return word


def as_bytes(fields: Mapping[str, int], *words: int) -> bytes:
    """Packed words as they travel: each with its least significant byte first."""
    size = sum(fields.values()) // 8
    return b"".join(word.to_bytes(size, "little") for word in words)


def unpack(fields: Mapping[str, int], word: int) -> dict[str, int]:
    values = {}
    for name, width in fields.items():
        values[name] = word & ((1 << width) - 1)
        word >>= width
    return values
