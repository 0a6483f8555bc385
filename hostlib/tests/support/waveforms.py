"""Waveforms drawn from the datasheets: legal ones, and for each timing rule one that breaks it.

`GOOD`, `AT_LIMIT` and `BAD` hold `Waveform`s by name. Each starts at power-on, at time 0, and its
`changes` are (time_ns, wire, value) in order, with whole nanoseconds.
"""

from dataclasses import dataclass, replace
from functools import partial

from vcd import VCDWriter

from ledloom.pins.monitor import ChipModels
from ledloom.pins.trace import Probe
from support.pins import trace_of_changes

US = 1000
LANES, CHIPS = 2, 2
CHANNELS = LANES * CHIPS * 16

BACKLIGHT = Probe("backlight", "IS31BL3212")
RING = Probe("ring", "IS31FL3236A", address=0x3C)
KEYS = Probe("keys", "IS31FL3746A", address=0x60)


@dataclass(frozen=True)
class Waveform:
    probes: list
    changes: list
    end_ns: int
    i2c_hz: int | None = None
    trips: frozenset = frozenset()  # the keys of the rules that it breaks

    def trace(self):
        return trace_of_changes(self.changes, self.end_ns)

    def monitor(self, *traces):
        """A monitor that has seen the traces, or else this waveform's own."""
        monitor = ChipModels(self.probes, i2c_hz=self.i2c_hz)
        for trace in traces or [self.trace()]:
            monitor.feed(trace)
        return monitor


def write_vcd(path, waveform, names=None):
    """With `names`, only those wires, and under the names that it gives them."""
    names = names or {wire: wire for _, wire, _ in waveform.changes}
    with path.open("w") as file, VCDWriter(file, timescale="1 ns") as writer:
        wires = {wire: writer.register_var("top", name, "wire", 1) for wire, name in names.items()}
        for time_ns, wire, value in waveform.changes:
            if wire in wires:
                writer.change(wires[wire], time_ns, value)
        writer.flush(waveform.end_ns)
    return path


def write_transitions(path, waveform):
    """As Saleae Logic 2 exports it: a row for each time at which any wire changes."""
    levels, rows = {}, {}
    for time_ns, wire, value in waveform.changes:
        levels[wire] = value
        rows[time_ns] = ",".join(map(str, levels.values()))
    rows[waveform.end_ns] = rows[time_ns]
    body = "".join(f"{time_ns / 1e9:.9f},{row}\n" for time_ns, row in rows.items())
    path.write_text(f"Time [s],{','.join(levels)}\n{body}")
    return path


class Pen:
    def __init__(self, prefix, **levels):
        self.prefix, self.now, self.changes = prefix, 0, []
        self.set(0, **levels)

    def set(self, after, **levels):
        """Let `after` ns pass, then set the pins."""
        self.now += after
        self.set_at(self.now, **levels)

    def set_at(self, time_ns, **levels):
        self.changes += [(time_ns, f"{self.prefix}_{pin}", int(v)) for pin, v in levels.items()]

    def waveform(self, probes, idle_ns, i2c_hz=None):
        changes = sorted(self.changes, key=lambda change: change[0])
        return Waveform(probes, changes, self.now + idle_ns, i2c_hz)


class ChainPen(Pen):
    """Draws a chain named "wall". `now` is always its last edge."""

    def __init__(
        self,
        part,
        *,
        high=60,
        low=60,
        setup=None,
        latch_setup=100,
        latch_high=100,
        latch_hold=100,
        latch=0,
    ):
        super().__init__("wall", clk=0, latch=latch, enable_n=1, sin0=0, sin1=0)
        self.probe = Probe("wall", part, LANES, CHIPS)
        self.high, self.low, self.setup = high, low, setup or low
        self.latch_setup, self.latch_high, self.latch_hold = latch_setup, latch_high, latch_hold
        self.set(US, latch=0)

    def shift(self, plane, clocks=CHIPS * 16):
        """`plane[channel]`, with the farthest output first."""
        for count in range(clocks):
            self.set(self.low if count else self.latch_hold, clk=1)
            output = CHIPS * 16 - 1 - count
            bits = {f"sin{lane}": plane[lane * CHIPS * 16 + output] for lane in range(LANES)}
            self.set_at(self.now - self.setup, **bits)
            self.set(self.high, clk=0)

    def latch(self, at=None):
        self.set(self.latch_setup if at is None else at - self.now, latch=1)
        self.set(self.latch_high, latch=0)

    def done(self):
        return self.waveform([self.probe], 5 * US)


STRIPES = [channel % 3 == 0 for channel in range(CHANNELS)]


def chain(part, *, enable_low=25 * US, first_clocks=CHIPS * 16, clocks_while_open=0, **timing):
    """Fill, enable once, and latch a second plane."""
    pen = ChainPen(part, **timing)
    pen.shift(STRIPES, first_clocks)
    pen.latch()
    pen.shift([not bit for bit in STRIPES])
    pen.set(US, enable_n=0)
    pen.set(enable_low, enable_n=1)
    pen.set(US, latch=1)
    for _ in range(clocks_while_open):
        pen.set(100, clk=1)
        pen.set(100, clk=0)
    pen.set(100, latch=0)
    return pen.done()


def scanned(*, direct, dark=US, settle=2 * US, lit=50 * US, overlap=0, on_at_start=0):
    """Two rows of SN3726s. Row 0 is lit in two pulses, and then row 1 in one."""
    pen = ChainPen("SN3726")
    pen.probe = replace(pen.probe, rows=2, direct_rows=direct)
    pen.set_at(0, **({"row0": not on_at_start, "row1": 1} if direct else {"row0": 0}))
    pen.shift(STRIPES)
    pen.latch()
    if direct:
        pen.set(US, row0=0)
    for width in (10 * US, lit - 10 * US):
        pen.set(2 * US, enable_n=0)
        pen.set(width, enable_n=1)
    pen.set(dark, **({"row1": 0} if direct else {"row0": 1}))
    if direct:
        pen.set(overlap, row0=1)
    pen.set(settle, enable_n=0)
    pen.set(10 * US, enable_n=1)
    return pen.done()


def pcc(
    bursts=(3, 16, 0, 1), *, low=2 * US, high=3 * US, latch=520 * US, off=520 * US, start=520 * US
):
    """A burst of so many rising edges for each of `bursts`, or for 0 a shutdown."""
    pen = Pen("backlight", en_set=0)
    first_low = start
    for edges in bursts:
        for count in range(edges):
            pen.set(low if count else first_low, en_set=1)
            pen.set(high if count < edges - 1 else latch, en_set=0)
        first_low = low if edges else off
    pen.changes.pop()
    return pen.waveform([BACKLIGHT], 0)


def pcc_cut():
    """Two edges, and then a shutdown instead of the latch time."""
    pen = Pen("backlight", en_set=0)
    for after, level in (520 * US, 1), (3 * US, 0), (3 * US, 1), (3 * US, 0):
        pen.set(after, en_set=level)
    return pen.waveform([BACKLIGHT], 600 * US)


# Roomy timing for each speed, in nanoseconds.
_I2C_WORDS = ("low", "high", "free", "start_hold", "start_setup", "stop_setup", "hold")
I2C_TIMING = {
    100_000: dict(zip(_I2C_WORDS, (6100, 5400, 6000, 5000, 6000, 5000, 300), strict=True)),
    400_000: dict(zip(_I2C_WORDS, (1900, 1300, 2000, 900, 900, 900, 300), strict=True)),
    1_000_000: dict(zip(_I2C_WORDS, (800, 600, 800, 400, 400, 400, 100), strict=True)),
}


def i2c(probe, hz, transfers=None, *, setup=None, sdb_rise=None, **overrides):
    """Acknowledged writes, with a repeated START between the first two and STOPs after the rest.

    `setup` takes the place of `hold`, and `sdb_rise` is the time of SDB's rise.
    """
    t = I2C_TIMING[hz] | overrides
    hold = t["hold"] if setup is None else t["low"] - setup
    pen = Pen("i2c", scl=1, sda=1)

    def clock_up(sda):
        pen.set(hold, sda=sda)
        pen.set(t["low"] - hold, scl=1)

    pen.set(10 * US, sda=0)
    for place, data in enumerate(transfers or [b"\x01", b"\x01\x55", b"\x02\xaa"]):
        if place == 1:
            clock_up(1)
            pen.set(t["start_setup"], sda=0)
        elif place:
            clock_up(0)
            pen.set(t["stop_setup"], sda=1)
            pen.set(t["free"], sda=0)
        pen.set(t["start_hold"], scl=0)
        for byte in bytes([probe.address << 1]) + data:
            for bit in f"{byte:08b}0":
                clock_up(int(bit))
                pen.set(t["high"], scl=0)
    clock_up(0)
    pen.set(t["stop_setup"], sda=1)
    if sdb_rise:
        pen.changes += [(0, f"{probe.name}_sdb", 0), (sdb_rise, f"{probe.name}_sdb", 1)]
    return pen.waveform([probe], 10 * US, hz)


def stretched(waveform, fall, by_ns):
    """SCL stays low for longer after one of its falls, and SDA waits with it."""
    fell_ns = waveform.trace().wires["i2c_scl"].falls_ns[fall]
    changes = [(t + by_ns * (t > fell_ns), wire, value) for t, wire, value in waveform.changes]
    return replace(waveform, changes=changes, end_ns=waveform.end_ns + by_ns)


GOOD, AT_LIMIT, BAD = {}, {}, {}


def _rule(prefix, key, at_limit, beyond, also=()):
    AT_LIMIT[f"{prefix}-{key}"] = at_limit
    BAD[f"{prefix}-{key}"] = replace(beyond, trips=frozenset([key, *also]))


def _least(prefix, key, draw, word, limit):
    _rule(prefix, key, draw(**{word: limit}), draw(**{word: limit - 1}))


def _most(prefix, key, draw, word, limit):
    _rule(prefix, key, draw(**{word: limit}), draw(**{word: limit + 1}))


def _chain_rules(part, enable_ns):
    draw = partial(chain, part)
    GOOD[part] = draw()
    # The period is the sum of the two least widths, so it cannot be short by itself.
    _rule(part, "clock_period", draw(high=25, low=25), draw(high=25, low=24), also=["clock_low"])
    _least(part, "clock_high", draw, "high", 25)
    _least(part, "clock_low", draw, "low", 25)
    _least(part, "data_setup", draw, "setup", 10)
    _rule(part, "data_hold", draw(setup=110), draw(setup=111))
    _least(part, "latch_setup", draw, "latch_setup", 50)
    _least(part, "latch_high", draw, "latch_high", 50)
    _least(part, "latch_hold", draw, "latch_hold", 50)
    _least(part, "enable_low", draw, "enable_low", enable_ns)
    _most(part, "transparent", draw, "clocks_while_open", 0)
    _most(part, "safe_start", draw, "latch", 0)
    _least(part, "filled", draw, "first_clocks", CHIPS * 16)


def _row_rules(name, *, direct):
    draw = partial(scanned, direct=direct)
    _least(name, "row_dark", draw, "dark", 260)
    _least(name, "row_settle", draw, "settle", 1 * US)
    _most(name, "row_lit", draw, "lit", 10_000 * US)
    if direct:
        _most(name, "rows_on", draw, "overlap", 0)
        _most(name, "rows_off", draw, "on_at_start", 0)


def _pcc_rules(part):
    GOOD[part] = pcc()
    _least(part, "low_min", pcc, "low", 300)
    _most(part, "low_max", pcc, "low", 75 * US)
    _least(part, "high_min", pcc, "high", 1 * US)
    _most(part, "high_max", pcc, "high", 92 * US)
    _least(part, "latch", pcc, "latch", 500 * US)
    _least(part, "off", pcc, "off", 500 * US)
    _least(part, "start_low", pcc, "start", 500 * US)
    _rule(part, "edges", pcc([16]), pcc([17]))
    _rule(part, "cut", pcc(), pcc_cut())


def _i2c_rules(probe, hz, low, high, free, start_hold, start_setup, stop_setup, setup):
    name, draw = f"{probe.part}-{hz // 1000}k", partial(i2c, probe, hz)
    GOOD[name] = draw()
    _least(name, "scl_period", partial(draw, high=high + 20), "low", 10**9 // hz - high - 20)
    _least(name, "scl_low", draw, "low", low)
    _least(name, "scl_high", draw, "high", high)
    _least(name, "bus_free", draw, "free", free)
    _least(name, "start_hold", draw, "start_hold", start_hold)
    _least(name, "start_setup", draw, "start_setup", start_setup)
    _least(name, "stop_setup", draw, "stop_setup", stop_setup)
    if probe is not KEYS:
        # Its longest hold and its least low leave 400 ns, so a late bit breaks both rules.
        _rule(name, "sda_setup", draw(), draw(setup=setup - 1), also=["sda_hold"])
        del AT_LIMIT[f"{name}-sda_setup"]
        _most(name, "sda_hold", draw, "hold", 900)
    else:
        _least(name, "sda_setup", draw, "setup", setup)
        _rule(name, "sdb_idle", draw(sdb_rise=5 * US), draw(sdb_rise=15 * US))


_chain_rules("IS31FL3726", 20 * US)
_chain_rules("SN3726", 3 * US)
_chain_rules("generic", 3 * US)
_chain_rules("HUB75", 150)
_row_rules("binary rows", direct=False)
_row_rules("direct rows", direct=True)
_pcc_rules("IS31BL3212")
_i2c_rules(RING, 100_000, 4700, 4000, 4700, 4000, 4700, 4000, 250)
_i2c_rules(RING, 400_000, 1300, 700, 1300, 600, 600, 600, 100)
_i2c_rules(replace(RING, part="IS31FL3236"), 400_000, 1300, 700, 1300, 600, 600, 600, 100)
_i2c_rules(KEYS, 100_000, 4700, 4000, 4700, 4000, 4700, 4000, 250)
_i2c_rules(KEYS, 400_000, 1300, 700, 1300, 600, 600, 600, 100)
_i2c_rules(KEYS, 1_000_000, 500, 260, 500, 260, 260, 260, 50)
