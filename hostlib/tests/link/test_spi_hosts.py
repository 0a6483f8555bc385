"""The two SPI libraries run unchanged, down to the kernel's ioctl and to the USB chip's commands.

Behind those stand-ins, which keep the documented limits, is the virtual board.
"""

import ctypes
import errno
import fcntl
import struct
from unittest import mock

import numpy as np
import pyftdi.spi
import pytest

from ledloom import LinkError, Rig
from ledloom.board.virtual import VirtualBoard, virtual_port
from ledloom.link.chain import frame_wire_bytes
from ledloom.pins.chain_light import steady_light
from ledloom.rigfile import probes
from support import ALL_PARTS
from support.chain import chain_config, example_config, is_light_of, random_frames
from support.mpsse import Mpsse, frames_per_second
from support.rigs import fpga_of
from support.spi import WiredBoard


def shows_a_frame(config, board):
    (levels,) = random_frames(config, 1)
    with Rig(config) as rig:
        rig["wall"].set(levels)
        rig.show()
        rig.wait(0)
        assert fpga_of(rig).session.resent_packets == 0
    board.record()
    board.run(0.007)
    lit_ns = steady_light(board.take(), probes(config)[0]).lit_ns
    return is_light_of(config, levels, lit_ns)


class Spidev:
    """linux/spi/spidev.h"""

    WRITES = {0x40016B01: "mode", 0x40016B03: "bits", 0x40046B04: "hz"}  # noqa: RUF012
    ONE_MESSAGE = 0x40206B00

    def __init__(self, board):
        self.board, self.settings = board, {}

    def ioctl(self, file, request, argument, mutate=True):
        if request != self.ONE_MESSAGE:
            self.settings[self.WRITES[request]] = argument[0]
            return
        tx, rx, length = struct.unpack_from("=QQI", bytes(argument))
        if length > 4096:
            raise OSError(errno.EMSGSIZE, "Message too long")
        received = self.board.exchange(ctypes.string_at(tx, length), self.settings["hz"])
        ctypes.memmove(rx, received, length)


@pytest.fixture
def on_spidev(tmp_path):
    (tmp_path / "spidev0.0").touch()
    return chain_config(link=tmp_path / "spidev0.0", top='spi.clock = "25 MHz"')


def test_spidev_carries_a_frame_in_messages_that_the_kernel_allows(on_spidev, monkeypatch):
    kernel = Spidev(WiredBoard())
    monkeypatch.setattr(fcntl, "ioctl", kernel.ioctl)
    assert shows_a_frame(on_spidev, kernel.board)
    assert (kernel.settings["mode"], kernel.settings["bits"]) == (0, 8)
    assert kernel.board.clocks == {"packets": {25e6}, "replies": {10e6}}


def test_spidev_is_refused_to_a_second_user(on_spidev, monkeypatch):
    monkeypatch.setattr(
        fcntl, "ioctl", Spidev(VirtualBoard(chain_config(link="virtual:spi"))).ioctl
    )
    with Rig(on_spidev), pytest.raises(LinkError, match="another process has the board open"):
        Rig(on_spidev)
    Rig(on_spidev).close()


def test_a_file_that_is_no_spidev_is_named(on_spidev):
    with pytest.raises(LinkError, match="is not a serial or SPI port"):
        Rig(on_spidev)


@pytest.mark.parametrize(
    ("clock", "packets_hz", "replies_hz"),
    [("30 MHz", 30e6, 10e6), ("20 MHz", 15e6, 10e6), ("12 MHz", 10e6, 10e6), ("3 MHz", 3e6, 3e6)],
)
def test_pyftdi_carries_a_frame_and_leaves_the_flash_alone(
    monkeypatch, clock, packets_hz, replies_hz
):
    monkeypatch.setattr(Mpsse, "board", WiredBoard())
    monkeypatch.setattr(pyftdi.spi, "Ftdi", Mpsse)
    config = chain_config(link="ftdi://ftdi:2232h/1", top=f'spi.clock = "{clock}"')
    assert config.gateware == Mpsse.board.config.gateware
    assert shows_a_frame(config, Mpsse.board)
    assert Mpsse.board.clocks == {"packets": {packets_hz}, "replies": {replies_hz}}


@pytest.mark.parametrize(("chip", "share"), [("FT2232H", 0.95), ("FT232H", 0.85)])
def test_the_wire_stays_busy_during_the_round_trips_of_usb(chip, share):
    config = chain_config(link="ftdi://ftdi:2232h/1")
    wire_limit = config.link.bytes_per_second / frame_wire_bytes(3072)
    rate = frames_per_second(config, random_frames(config, 14), chip=chip, round_trip_s=250e-6)
    assert share < rate / wire_limit < 1


def test_an_interrupted_read_leaves_no_stale_bytes_in_the_chip(monkeypatch):
    monkeypatch.setattr(Mpsse, "board", WiredBoard())
    monkeypatch.setattr(pyftdi.spi, "Ftdi", Mpsse)
    with Rig(chain_config(link="ftdi://ftdi:2232h/1")) as rig:
        interrupted = mock.patch.object(Mpsse, "read_data_bytes", side_effect=KeyboardInterrupt)
        with interrupted, pytest.raises(KeyboardInterrupt):
            rig.wait()
        rig.show()
        rig.wait()
        assert fpga_of(rig).session.port._ftdi.answers == []


def test_the_long_replies_of_i2c_parts_are_not_lost_between_streamed_frames(monkeypatch):
    board = VirtualBoard(example_config(ALL_PARTS, link="virtual:spi"))
    monkeypatch.setattr(Mpsse, "board", board)
    monkeypatch.setattr(pyftdi.spi, "Ftdi", Mpsse)
    with Rig(example_config(ALL_PARTS, link="ftdi://ftdi:2232h/1")) as rig:
        for level in range(1, 20):
            for name in ("wall", "ring"):
                rig[name].set([level] * rig[name].channels)
            rig.show()
        rig.wait(0)
        assert (fpga_of(rig).session.bad_replies, fpga_of(rig).session.resent_packets) == (0, 0)
    assert board.chips["ring"].light() == pytest.approx(19 / 255, rel=0.01)


@pytest.mark.parametrize("host", ["virtual", "spidev", "mpsse"])
def test_no_reply_is_lost_at_30_mhz_with_cipo_5_to_25_ns_late(host, monkeypatch, tmp_path):
    board, port = WiredBoard(), None
    if host == "virtual":
        config, port = board.config, virtual_port(board)
    elif host == "spidev":
        (tmp_path / "spidev0.0").touch()
        config = chain_config(link=tmp_path / "spidev0.0")
        monkeypatch.setattr(fcntl, "ioctl", Spidev(board).ioctl)
    else:
        config = chain_config(link="ftdi://ftdi:2232h/1")
        monkeypatch.setattr(Mpsse, "board", board)
        monkeypatch.setattr(pyftdi.spi, "Ftdi", Mpsse)

    frames = random_frames(config, 2)
    for board.cipo_delay_ns in range(5, 26):
        with Rig(config, port=port) as rig:
            # Long replies on connecting; then, back to back, whole frames and patches.
            for levels in frames:
                rig["wall"].set(levels)
                rig.show()
                rig["wall"].set(np.append(levels[:-1], levels[-1] ^ 1))
                rig.show()
            session = fpga_of(rig).session
            session.exchange()
            lost = board.polls - board.replies, session.bad_replies, session.resent_packets
            assert lost == (0, 0, 0), f"at {board.cipo_delay_ns} ns"
    assert board.clocks["packets"] == {30e6}
    assert board.replies > 21 * 5


@pytest.mark.parametrize("level", [0x00, 0xFF])
def test_a_stuck_cipo_ends_in_an_error(level):
    board = WiredBoard()
    board.sample = lambda sent, hz: bytes([level]) * len(sent)
    with pytest.raises(LinkError, match="does not answer"):
        Rig(board.config, port=virtual_port(board))


@pytest.mark.parametrize(
    ("refusal", "message"),
    [
        (pyftdi.ftdi.FtdiError("UsbError: [Errno 13] Access denied"), "not permitted"),
        (pyftdi.ftdi.FtdiError("UsbError: [Errno 16] Resource busy"), "another process"),
        (pyftdi.usbtools.UsbToolsError("No USB device matches URL"), "plugged in"),
        (ValueError("No backend available"), "libusb"),
    ],
)
def test_what_pyftdi_raises_is_explained(monkeypatch, refusal, message):
    monkeypatch.setattr(Mpsse, "refusal", refusal)
    monkeypatch.setattr(pyftdi.spi, "Ftdi", Mpsse)
    with pytest.raises(LinkError, match=message):
        Rig(chain_config(link="ftdi://ftdi:2232h/1"))
