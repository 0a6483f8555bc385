"""One board: its port, its session, and a connection for each device."""

import logging
import zlib
from contextlib import closing, suppress
from typing import TYPE_CHECKING

from ledloom_gateware import protocol
from ledloom_gateware.spec import Spec

from ..base.errors import LinkError
from ..link.chain import ChainLink
from ..link.i2c import FpgaI2cBus
from ..link.port import Port
from ..link.session import Session
from ..rigfile import RigConfig
from ..rigfile.identity import differences
from ..rigfile.wires import moved_pins

if TYPE_CHECKING:
    from .loader import Loader

_log = logging.getLogger(__name__)

_IDENTITY_CHUNK_BYTES = 128
# A board does not answer while it sets up its standby picture.
_LONGEST_STANDBY_S = 1.0
# The stamp takes the end of the notes, which belongs to an eighth chain if there is one.
BLANK_STAMP = bytes(8)
_STAMP_PLACE = protocol.NOTES_BYTES - len(BLANK_STAMP)


class WrongGateware(LinkError):
    """The board answers, but its gateware cannot drive this rig."""


def refuse_moved_pins(flashed: Spec, config: RigConfig) -> None:
    """An output on a wire that something else drives can damage both."""
    if moves := moved_pins(flashed, config):
        raise WrongGateware(
            "the board is left as it is, since its gateware has other pins:\n"
            + "".join(f"  {move}\n" for move in moves)
            + "Name the old pins in the rig file. Or wire the board as `ledloom plan` says, and "
            f"run `ledloom flash {config.path} --rewired`"
        )


class Fpga:
    def __init__(self, config: RigConfig, port: Port) -> None:
        assert config.hardware
        self._config = config
        self._hardware = config.hardware
        self.session = Session(port, config.hardware.spec.clock)
        self.i2c = FpgaI2cBus(self.session)
        if config.hardware.spec.i2c:
            self.session.log = self.i2c
        self.chains = {
            name: ChainLink(self.session, index) for index, name in enumerate(self._hardware.chains)
        }
        self.flashed: Spec
        self.stamp: bytes | None = None  # of the last program that lit it, if that has been read
        self._loader = _loader_for(config, port) if config.load else None
        if config.standby:
            self.session.patience_s = _LONGEST_STANDBY_S

    def connect(self, *, reload: bool = False, rewired: bool = False) -> None:
        """Reach the board, and make sure that it can drive this rig.

        With `load`, an FPGA is configured unless it already runs the same bitstream. One that runs
        on other pins is configured only if it has been `rewired`.
        """
        if loader := self._loader:
            try:
                self.session.open()
                wanted = loader.spec.as_reported()
                if not loader.is_blank() and (running := self.identify()):
                    if running == wanted and not reload and self.session.connected:
                        return
                    if not rewired:
                        refuse_moved_pins(running, self._config)
                self.session.open()
                loader.load()
            except BaseException:
                self.session.close()
                raise
        self._greet()

    def identify(self) -> Spec | None:
        """The gateware that answers, whether or not it suits this rig. Nothing is loaded."""
        with suppress(AttributeError):
            del self.flashed
        with suppress(LinkError):
            self._greet()
        return getattr(self, "flashed", None)

    @property
    def is_loadable(self) -> bool:
        return self._loader is not None

    def _greet(self) -> None:
        try:
            self.i2c.abandon()
            self.session.connect()
            self.flashed = self._read_identity()
            _log.debug("%s runs the gateware %s", self.session.port.name, self.flashed.to_json())
            if reasons := differences(self.flashed, self._config):
                raise WrongGateware(
                    f"the gateware on {self.session.port.name} was built for another rig: "
                    f"{'; '.join(reasons[:3])}. Run `ledloom flash {self._config.path}`"
                )
            for link, engine in zip(self.chains.values(), self.flashed.chains, strict=True):
                link.flashed = engine
                link.copy_cycles_per_word = self.flashed.copy_cycles_per_word
            if self.flashed.i2c:
                self.i2c.restart()
        except BaseException:
            self.session.close()
            raise

    def read_stamp(self) -> None:
        """It is blank if no program has lit the board, or if the standby picture has returned."""
        if len(self.chains) < protocol.MOST_CHAINS:
            address = protocol.NOTES_ADDRESS + _STAMP_PLACE
            reply = self.session.exchange(address=address, length=len(BLANK_STAMP))
            self.stamp = BLANK_STAMP if reply.status.standby else reply.mailbox

    def leave_stamp(self, stamp: bytes) -> None:
        self.session.send(protocol.Op.NOTE, 0, _STAMP_PLACE, stamp)
        self.stamp = stamp

    def send_edges(self, device: str, edges: int) -> None:
        self.session.send(protocol.Op.PCC, self._hardware.pcc.index(device), edges)

    def set_sdb(self, device: str, level: bool) -> None:
        self.i2c.set_sdb(self._hardware.sdb.index(device), level)

    def settle(self) -> None:
        """Return once everything that was sent is showing."""
        session = self.session
        session.wait_until(
            lambda: self.i2c.idle and not (session.status.chains_busy or session.status.pcc_busy)
        )

    def _read_identity(self) -> Spec:
        inflater, text = zlib.decompressobj(), b""
        start, end = protocol.IDENTITY_ADDRESS, protocol.MAILBOX_BYTES
        try:
            for address in range(start, end, _IDENTITY_CHUNK_BYTES):
                if not inflater.eof:
                    reply = self.session.exchange(address=address, length=_IDENTITY_CHUNK_BYTES)
                    text += inflater.decompress(reply.mailbox)
            return Spec.from_json(text)
        except (zlib.error, ValueError, TypeError, KeyError):
            raise WrongGateware(
                f"the gateware on {self.session.port.name} does not say what it was built for; "
                f"run `ledloom flash {self._config.path}`"
            ) from None


def gateware_on(port: Port, config: RigConfig) -> Spec | None:
    """None if nothing answers as ledloom. It raises `LinkError` only if the port does not open."""
    port.open()
    port.close()
    with closing((fpga := Fpga(config, port)).session):
        return fpga.identify()


def _loader_for(config: RigConfig, port: Port) -> "Loader | None":
    """Only spidev has an FPGA behind it that may be blank."""
    from ..link.spi import SpidevPort
    from .loader import Loader

    return Loader(config, port) if isinstance(port, SpidevPort) else None
