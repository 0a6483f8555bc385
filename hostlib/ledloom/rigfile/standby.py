"""The rig's `standby`: a picture in the bitstream, which the FPGA shows with no host."""

import functools
import hashlib
from collections.abc import Callable
from dataclasses import replace
from typing import cast

from ledloom_gateware.ice40 import BLOCK_RAM_WORDS
from ledloom_gateware.protocol import WORD_BITS, Op

from .. import chips
from ..errors import InputError
from ..frame import Frame
from ..levels import RigLevels
from ..links.chain import ChainLink
from ..links.tape import Tape, TapedBus, TapedChain
from ..parsing.table import Table, Value
from .canvas import levels_on
from .config import RigConfig
from .fit import spare_block_rams
from .hardware import Hardware, leaving_block_rams
from .limits import within_limits

_BLOCK_RAM_BYTES = BLOCK_RAM_WORDS * WORD_BITS // 8
_MOST_FRAMES = 1_000_000  # of an animation, whose first is taken


def read_standby(root: Table) -> Value | None:
    value = root.get("standby")
    is_off = not value or value.raw is False or str(value.raw).strip().lower() == "off"
    return None if is_off else value


def with_standby(config: RigConfig, value: Value) -> RigConfig:
    if not (hardware := config.hardware):
        value.fail("is shown by the FPGA, and every device is on a Linux bus; leave it out")
    picture = None
    if value.raw is not True and value.text().lower() != "default":
        picture = _read_picture(config, value)
    levels = picture or _defaults(config)
    frame = within_limits(config, config.dark_frame().with_levels(levels))
    rom = _record(hardware, frame)
    fitted = leaving_block_rams(hardware, config.board, -(-len(rom) // _BLOCK_RAM_BYTES))
    if not fitted:
        chains = hardware.chains.values()
        room = spare_block_rams(config.board, chains, i2c=bool(hardware.i2c)) * _BLOCK_RAM_BYTES
        value.fail(
            f"the picture takes {len(rom):,} bytes, and the {config.board.name} has {room:,} left; "
            "use one with larger plain areas, or give the chains a lower `depth`"
        )
    digest = hashlib.blake2s(rom, digest_size=8).hexdigest()
    spec = replace(fitted.spec, standby=digest, standby_rom=rom.hex())
    return replace(
        config, hardware=replace(fitted, spec=spec), standby=frame, standby_picture=picture
    )


def _defaults(config: RigConfig) -> RigLevels:
    levels = config.dark_levels()
    for led in config.leds:
        is_on = led.trigger == "default-on" and not led.brightness
        brightness = led.max_brightness if is_on else led.resting_brightness
        led.paint(levels, led.tinted(brightness))
    return levels


def _read_picture(config: RigConfig, value: Value) -> RigLevels:
    # Only here, so that reading a rig file does not load Pillow.
    from ..picture.files import read_frames

    if not (canvases := config.picture_canvases()):
        value.fail('no device can show a picture; write "default" for the LEDs\' defaults')
    try:
        for picture in read_frames(value.path(), most_frames=_MOST_FRAMES):
            return levels_on(canvases, picture)
    except InputError as error:
        value.fail(f'{error}; give a picture file, "default" or "off"')
    value.fail("the file has no picture")


def _record(hardware: Hardware, frame: Frame) -> bytes:
    """The chains come first, since the I2C bus is far slower."""
    connector = _TapeConnector(hardware)
    for name in (*hardware.chains, *hardware.pcc, *hardware.i2c):
        chips.connect(name, frame.settings[name], connector).transmit_blind(frame.levels[name])
    return connector.tape.rom()


class _TapeConnector:
    """A `chips.driver.Connector`."""

    def __init__(self, hardware: Hardware) -> None:
        self.tape = Tape()
        self._hardware = hardware
        self._bus = TapedBus(self.tape)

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
