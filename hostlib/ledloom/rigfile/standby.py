"""The rig's `standby`: a picture, an animation or blinking LEDs that the FPGA shows alone."""

import bisect
import functools
import hashlib
import itertools
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import NamedTuple, cast

from ledloom_gateware.ice40 import BLOCK_RAM_WORDS
from ledloom_gateware.protocol import LONGEST_BEAT_MS, WORD_BITS, Op

from .. import chips
from ..base.errors import InputError
from ..base.levels import RigLevels
from ..base.table import Table, Value
from ..link.chain import ChainLink
from ..link.tape import Tape, TapedBus, TapedChain
from .config import Hardware, RigConfig
from .devices import levels_on
from .frame import Frame
from .hardware import MOVING_STANDBY_CELLS, leaving_block_rams, spare_block_rams
from .leds import USUAL_DELAY_MS, LedConfig, heartbeat, pattern_steps
from .limits import current_ma, within_limits

Steps = tuple[tuple[int, int], ...]  # each a brightness, and its time in ms

_MOST_PERIODS = 16  # of the slowest LED, in a loop
_HEARTBEAT_SLACK = 0.05  # its period varies with a machine's load anyway
_MOST_STEPS = 10_000  # which no FPGA has room for

_BLOCK_RAM_BYTES = BLOCK_RAM_WORDS * WORD_BITS // 8
# Stored bitstreams have a digest of these, so the list must stay.
_SOURCE_OF_LED = operator.attrgetter(
    "device", "channels", "brightness", "max_brightness", "intensity", "trigger", "settings"
)
_MOST_FRAMES = 1_000_000  # of a file; only those that fit are read


class Shot(NamedTuple):
    levels: RigLevels
    time_ms: int
    loops: bool  # it is played again and again; such shots come last


def read_standby(root: Table) -> Value | None:
    value = root.get_or("standby", False)
    return None if value.raw is False or value.word == "off" else value


def with_standby(config: RigConfig, value: Value) -> RigConfig:
    if not config.hardware:
        value.fail("is shown by the FPGA, and every device is on a Linux bus; leave it out")
    if value.raw is True or value.text().lower() == "default":
        with _blaming(value):
            config = _with_leds(config)
        source = repr([_SOURCE_OF_LED(led) for led in config.leds]).encode()
    else:
        config, source = _with_file(config, value), value.path().read_bytes()
    hardware = config.hardware
    assert hardware
    # With other resistors or lanes, the same bits would draw another current.
    wiring = (
        [(chain.bits_by_lane, chain.chip.current_ma) for chain in hardware.chains.values()],
        [chip.resistor_ohm for chip in hardware.i2c.values()],
    )
    source += repr([wiring, *(limit.most_ma for limit in config.limits)]).encode()
    spec = replace(hardware.spec, standby_source=_digest(source))
    return replace(config, hardware=replace(hardware, spec=spec))


class _NoRoom(Exception):
    pass


@contextmanager
def _blaming(value: Value) -> Iterator[None]:
    try:
        yield
    except _NoRoom as error:
        value.fail(str(error))


def _with_file(config: RigConfig, value: Value) -> RigConfig:
    """A board may have been flashed with only the first frame, so that is enough to drive it."""
    first = next(shots := _shots_of_file(config, value))
    config = replace(config, standby_picture=first.levels)
    try:
        with _blaming(value):
            return _with_shots(config, itertools.chain([first], shots))
    except InputError as error:
        with _blaming(value):
            return replace(_with_shots(config, [first]), standby_fault=str(error))


def _shots_of_file(config: RigConfig, value: Value) -> Iterator[Shot]:
    # Only here, so that reading a rig file does not load Pillow.
    from ..picture.files import read_frames

    if not (canvases := config.picture_canvases()):
        value.fail('no device can show a picture; write "default" for the LEDs\' defaults')
    due_ms, shown_ms = 0.0, 0
    try:
        for picture in read_frames(value.path(), most_frames=_MOST_FRAMES):
            due_ms += 1000 * (picture.duration_s or 0)
            shown_ms += (time_ms := max(round(due_ms) - shown_ms, 1))
            yield Shot(levels_on(canvases, picture), time_ms, loops=True)
    except InputError as error:
        value.fail(f'{error}; give a picture file, "default" or "off"')
    if not shown_ms:
        value.fail("the file has no picture")


def _with_leds(config: RigConfig) -> RigConfig:
    """Stored rig files must open, so triggers that do not fit leave a still picture."""
    truest_ms, shortest_ms = loop_lengths_ms(config.leds)
    with suppress(_NoRoom):
        return _with_shots(config, shots_of_leds(config, truest_ms))
    try:
        return _with_shots(config, shots_of_leds(config, shortest_ms))
    except _NoRoom as error:
        still = _with_shots(config, [Shot(_resting_levels(config), 0, loops=True)])
        caution = f"the LEDs' triggers stand still until a host runs, since {error}"
        return replace(still, standby_caution=caution)


class _Rhythm(NamedTuple):
    once: Steps
    repeated: Steps = ()  # without these, the last brightness stays
    slack: float = 0  # by which its period may be changed at no cost

    @property
    def period_ms(self) -> int:
        return sum(ms for _, ms in self.repeated)

    def times_in(self, loop_ms: int) -> int:
        return max(round(loop_ms / self.period_ms), 1)

    def changes(self, loop_ms: int) -> Iterator[tuple[int, int]]:
        """Times and brightnesses, with the period stretched so that it divides `loop_ms`."""
        scale = loop_ms / self.times_in(loop_ms) / self.period_ms if self.repeated else 1
        time_ms = 0
        for brightness, ms in itertools.chain(self.once, itertools.cycle(self.repeated)):
            yield round(time_ms * scale), brightness
            time_ms += ms


def loop_lengths_ms(leds: Sequence[LedConfig]) -> list[int]:
    """The loop that is truest to every period, and then the shortest."""
    rhythms = {rhythm for rhythm in map(_rhythm, leds) if rhythm.repeated}
    periods_ms = {rhythm.period_ms for rhythm in rhythms}
    longest_ms = max(periods_ms, default=1)

    def error(loop_ms: int) -> float:
        errors = (abs(loop_ms / r.times_in(loop_ms) / r.period_ms - 1) - r.slack for r in rhythms)
        return max([0, *errors])

    loops_ms = {
        ms * max(n * longest_ms // ms, 1) for ms in periods_ms for n in range(1, _MOST_PERIODS + 1)
    }
    return [min(sorted(loops_ms), key=error, default=1), longest_ms]


def shots_of_leds(config: RigConfig, loop_ms: int) -> Iterator[Shot]:
    """The loop starts once every pattern with a `repeat` has ended."""
    leds: dict[_Rhythm, list[LedConfig]] = {}
    for led in config.leds:
        leds.setdefault(_rhythm(led), []).append(led)
    start_ms = max((sum(ms for _, ms in rhythm.once) for rhythm in leds), default=0)
    end_ms = start_ms + loop_ms
    changes: dict[int, dict[_Rhythm, int]] = {0: {}, start_ms: {}}
    for rhythm in leds:
        for time_ms, brightness in itertools.islice(rhythm.changes(loop_ms), _MOST_STEPS):
            if time_ms >= end_ms:
                break
            changes.setdefault(time_ms, {})[rhythm] = brightness
    levels = config.dark_levels()
    for time_ms, next_ms in itertools.pairwise([*sorted(changes), end_ms]):
        levels = {name: each.copy() for name, each in levels.items()}
        for rhythm, brightness in changes[time_ms].items():
            for led in leds[rhythm]:
                led.paint(levels, led.tinted(brightness))
        yield Shot(levels, next_ms - time_ms, loops=time_ms >= start_ms)


def _resting_levels(config: RigConfig) -> RigLevels:
    levels = config.dark_levels()
    for led in config.leds:
        led.paint(levels, led.tinted(_resting(led)))
    return levels


def _resting(led: LedConfig) -> int:
    is_on = led.trigger == "default-on" and not led.brightness
    return led.max_brightness if is_on else led.resting_brightness


def _rhythm(led: LedConfig) -> _Rhythm:
    files, lit = dict(led.settings), led.brightness or led.max_brightness
    if led.trigger == "timer":
        on_ms, off_ms = (int(files.get(key, USUAL_DELAY_MS)) for key in ("delay_on", "delay_off"))
        if not (on_ms or off_ms):
            on_ms = off_ms = USUAL_DELAY_MS
        return _repeating(((lit, on_ms), (0, off_ms)))
    if led.trigger == "heartbeat":
        invert = files.get("invert") == "1"
        return _Rhythm(
            (), tuple((lit * (on != invert), ms) for on, ms in heartbeat()), _HEARTBEAT_SLACK
        )
    if led.trigger == "pattern" and "pattern" in files:
        numbers, rounds = list(map(int, files["pattern"].split())), int(files.get("repeat", -1))
        steps = pattern_steps(list(zip(numbers[::2], numbers[1::2], strict=True)))
        if rounds > 0:
            played = itertools.takewhile(lambda step: step[0] < rounds, steps)
            return _Rhythm(tuple(step[1:] for step in itertools.islice(played, _MOST_STEPS)))
        # The first round may begin with a point that later ones skip.
        played = itertools.takewhile(lambda step: step[0] < 2, steps)
        return _repeating(tuple(step[1:] for step in played if step[0]))
    return _Rhythm(((_resting(led), 0),))


def _repeating(steps: Steps) -> _Rhythm:
    seen = [brightness for brightness, ms in steps if ms] or [steps[-1][0]]
    return _Rhythm((), steps) if len(set(seen)) > 1 else _Rhythm(((seen[0], 0),))


def _with_shots(config: RigConfig, shots: Iterable[Shot]) -> RigConfig:
    hardware = config.hardware
    assert hardware
    rams = spare_block_rams(hardware, config.board)
    room, has = rams * _BLOCK_RAM_BYTES, f"the {config.board.name} has"
    kept: list[tuple[Frame, Shot]] = []
    rough = _Recorder(config, hardware)
    for shot in shots:
        kept.append((within_limits(config, config.dark_frame().with_levels(shot.levels)), shot))
        rough.show(kept[-1][0])
        if rough.tape.address() > room:
            break
    rom, loop = _record(config, hardware, kept)
    if len(rom) > room:
        cure = "use larger plain areas, or give the chains a lower `depth`"
        sizes = range(1, len(kept))
        fitting = bisect.bisect(
            sizes, room, key=lambda n: len(_record(config, hardware, kept[:n])[0])
        )
        if not fitting:
            size = len(_record(config, hardware, kept[:1])[0])
            raise _NoRoom(f"the picture takes {size:,} bytes, and {has} {room:,} left; {cure}")
        raise _NoRoom(
            f"only {fitting} frame(s) of the animation fit in the {room:,} bytes that {has} left; "
            f"make it shorter, {cure}"
        )
    if loop and hardware.cells + MOVING_STANDBY_CELLS > config.board.fpga.cells:
        raise _NoRoom(
            f"only 1 frame of the animation fits, since {has} too few logic cells left to play it; "
            "use a larger `board`"
        )
    fitted = leaving_block_rams(hardware, config.board, -(-len(rom) // _BLOCK_RAM_BYTES))
    assert fitted
    digest = _digest(rom + loop.to_bytes(2) * bool(loop))
    spec = replace(fitted.spec, standby=digest, standby_rom=rom.hex(), standby_loop=loop)
    frames = [frame for frame, _ in kept]
    heaviest = {
        name: max(frames, key=functools.partial(current_ma, name=name)).levels[name]
        for name in config.devices
    }
    return replace(
        config,
        hardware=replace(fitted, spec=spec),
        standby=frames[0].with_levels(heaviest),
        standby_moving=frozenset(name for each in frames for name in _differing(frames[0], each)),
    )


def _digest(data: bytes) -> str:
    return hashlib.blake2s(data, digest_size=8).hexdigest()


def _differing(one: Frame, other: Frame) -> list[str]:
    return [name for name, each in one.levels.items() if (each != other.levels[name]).any()]


def _record(
    config: RigConfig, hardware: Hardware, shots: list[tuple[Frame, Shot]]
) -> tuple[bytes, int]:
    """The ROM, and the address at which it goes on after its end, or 0 for a still picture."""
    recorder, first = _Recorder(config, hardware), shots[0][0]
    if not any({*_differing(first, frame)} - config.buses.keys() for frame, _ in shots):
        recorder.show(first)
        return recorder.tape.rom(), 0
    start = next((n for n, (_, shot) in enumerate(shots) if shot.loops), len(shots) - 1)
    addresses = []
    recorder.show(first)  # before any beat, at which a host could cut in
    # The loop's first frame comes again at the end, as a change from the last.
    for frame, shot in [*shots, shots[start]]:
        for waited_ms in range(0, shot.time_ms, LONGEST_BEAT_MS):
            recorder.tape.beat(min(shot.time_ms - waited_ms, LONGEST_BEAT_MS))
            recorder.show(frame)
        addresses.append(recorder.tape.address())
    return recorder.tape.rom(), addresses[start]


class _Recorder:
    """Takes frames as the drivers would send them. It is their `Connector`."""

    def __init__(self, config: RigConfig, hardware: Hardware) -> None:
        self.tape = Tape()
        self._hardware, self._bus = hardware, TapedBus(self.tape)
        self._is_limited = bool(config.limits)
        # The chains come first, since the I2C bus is far slower.
        self._drivers = {
            name: chips.connect(name, config.settings[name], self)
            for name in (*hardware.chains, *hardware.pcc, *hardware.i2c)
        }
        self._shown: Frame | None = None

    def show(self, frame: Frame) -> None:
        shown, self._shown = self._shown, frame
        if not shown:
            for name, driver in self._drivers.items():
                driver.transmit_blind(frame.levels[name])
            return
        # Currents fall before any rises, and the gateware waits for each device.
        changed = [name for name in _differing(shown, frame) if name in self._drivers]
        for name in sorted(changed, key=lambda n: current_ma(frame, n) - current_ma(shown, n)):
            driver = self._drivers[name]
            (driver.step_to if self._is_limited else driver.transmit)(frame.levels[name])

    def chain(self, name: str) -> ChainLink:
        target = list(self._hardware.chains).index(name)
        return cast(ChainLink, TapedChain(self.tape, target, self._hardware.spec.chains[target]))

    def pulse_sender(self, name: str) -> Callable[[int], None]:
        return functools.partial(self.tape.send, Op.PCC, self._hardware.pcc.index(name))

    def i2c_bus(self, path: str | None) -> TapedBus:
        return self._bus

    def sdb_setter(self, name: str) -> Callable[[bool], None] | None:
        pins = self._hardware.sdb
        return functools.partial(self._bus.set_sdb, pins.index(name)) if name in pins else None
