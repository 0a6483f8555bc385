"""Configuring an iCE40 through spidev and two GPIO lines, as Linux's ice40-spi driver does."""

import errno
import fcntl
import logging
import sys
import time
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from periphery import GPIO, GPIOError

from ledloom_gateware.spec import Spec

from ..base.errors import InputError, LinkError
from ..link.spi import SpidevPort
from ..rigfile import RigConfig
from ..rigfile.identity import fault_of_stored, staleness_of_stored
from .bitstream import build_bitstream, read_labelled

_log = logging.getLogger(__name__)

# GPIO_V2_GET_LINEINFO_IOCTL, and its structure. periphery can ask only about a line that it holds.
_GET_LINE_INFO, _INFO_BYTES = 0xC100B405, 256
_OWNER, _OFFSET = slice(32, 64), slice(64, 68)
_CURES = {
    errno.ENOENT: "there is no such chip; `gpiodetect` lists them",
    errno.EINVAL: "the chip has no such line; `gpioinfo` lists them",
    errno.EACCES: "it is not permitted to this user; run `sudo ledloom install RIG`, or use sudo",
}

_SLOWEST_HZ, _FASTEST_HZ = 1e6, 25e6
_RESET_S = 1e-6  # 200 ns would do
_CLEARING_S = 0.0012
_STARTING_BYTES = 19  # CDONE may take 100 clocks to rise, and the pins need 49 more


class Loader:
    """For a rig with `load`. `port` must be open, so that no other program has the board."""

    def __init__(self, config: RigConfig, port: SpidevPort) -> None:
        assert config.load and config.gateware
        self._config, self._keys, self._wanted = config, config.load, config.gateware
        self._port = port

    @property
    def spec(self) -> Spec:
        """Of the bitstream that it loads."""
        return self._stored[1] if self._keys.bitstream else self._wanted

    def is_blank(self) -> bool:
        with self._line("cdone", "in") as cdone:
            return not cdone.read()

    def load(self) -> None:
        """Whatever is wrong with the bitstream or the lines is raised before the FPGA is reset."""
        keys, port = self._keys, self._port
        if keys.bitstream:
            bitstream = self._stored[0]
        else:
            if fault := self._config.standby_fault:
                _log.warning("%s. Only the first frame is shown", fault)
            bitstream = build_bitstream(self._wanted).path.read_bytes()
        hz = min(max(port.hz, _SLOWEST_HZ), _FASTEST_HZ)
        with self._line("cdone", "in") as cdone, self._line("creset", "high") as creset:
            _log.info("Loading the FPGA on %s ...", port.name)
            try:
                # A low select at the end of the reset makes the FPGA listen, and not read a flash.
                port.write_held(b"", hz, release=False)
                creset.write(False)
                time.sleep(_RESET_S)
                creset.write(True)
                was_reset = not cdone.read()
                time.sleep(_CLEARING_S)
            finally:
                creset.write(True)
                port.write_held(b"", hz, release=True)
            if not was_reset:
                raise LinkError(
                    f"CDONE stayed high through a reset; check that {keys.creset} is wired to "
                    f"CRESET_B, and {keys.cdone} to CDONE"
                )
            port.write_held(bitstream + bytes(_STARTING_BYTES), hz, release=True)
            if not cdone.read():
                raise LinkError(
                    "CDONE did not rise after the bitstream. Check the FPGA's supplies, that it "
                    f"is an {self._config.board.fpga.name}, the pull-up on CDONE and its wire to "
                    f"{keys.cdone}, and that {port.name} has MOSI on SPI_SI and its select on "
                    "SPI_SS, and that nothing else uses that bus; or lower `spi.clock`"
                )

    def _line(self, key: str, direction: str) -> GPIO:
        """`direction` is "in", "low" or "high"."""
        line = getattr(self._keys, key)
        device, offset = line.device, line.offset
        try:
            return GPIO(device, offset, direction, label="ledloom")
        except GPIOError as error:
            cause = _CURES.get(error.errno or 0, error.strerror)
            if error.errno == errno.EBUSY:
                cause = f"it is in use by {_owner(device, offset)}; free it, or choose another"
            raise LinkError(f"load.{key} cannot have line {offset} of {device}: {cause}") from None

    @cached_property
    def _stored(self) -> tuple[bytes, Spec]:
        assert self._keys.bitstream
        bitstream, spec = read_labelled(self._keys.bitstream)
        if fault := fault_of_stored(spec, self._config):
            raise InputError(f"load.bitstream: {fault}")
        if note := staleness_of_stored(spec, self._config):
            _log.warning("%s", note)
        return bitstream, spec


def _owner(device: str, offset: int) -> str:
    info = bytearray(_INFO_BYTES)
    info[_OFFSET] = offset.to_bytes(4, sys.byteorder)
    with suppress(OSError), Path(device).open("rb", buffering=0) as chip:
        fcntl.ioctl(chip.fileno(), _GET_LINE_INFO, info)
    name = info[_OWNER].partition(b"\0")[0].decode(errors="replace")
    return repr(name) if name else "the kernel"
