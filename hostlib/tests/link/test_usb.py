"""Choosing a board among USB adapters. The kernel tests do it with real udev and ftdi_sio."""

import json
from types import SimpleNamespace

import pytest

from ledloom import rigfile
from ledloom.base.errors import LinkError
from ledloom.link import usb
from ledloom.service.system.enrolment import enrolment_rules
from support import ledloom_command

FT2232H, FT232H, FT232R = "6010", "6014", "6001"


@pytest.fixture
def plug(monkeypatch, tmp_path):
    """Adds the ttys that ftdi_sio makes for an adapter, as pyudev shows them."""
    ttys = [SimpleNamespace(device_node="/dev/ttyS0", find_parent=lambda *_: None)]
    context = SimpleNamespace(list_devices=lambda subsystem: ttys)
    monkeypatch.setattr(usb.pyudev, "Context", lambda: context)
    monkeypatch.setattr(usb, "ENROLMENT", tmp_path / "boards.rules")

    def plug(chip, usb_port, serial=None):
        ids = {"idVendor": b"0403", "idProduct": chip.encode(), "product": b"Bridge"}
        device = SimpleNamespace(
            sys_name=usb_port, attributes=ids | {"serial": serial and serial.encode()}
        )
        for number in range(2 if chip == FT2232H else 1):
            interface = SimpleNamespace(
                attributes={"bInterfaceNumber": b"%02x" % number}, find_parent=lambda *_: device
            )
            ttys.append(
                SimpleNamespace(
                    device_node=f"/dev/ttyUSB{len(ttys) - 1}",
                    properties={},
                    find_parent=lambda *_, interface=interface: interface,
                )
            )
        return ttys[-1]

    return plug


def test_the_uart_is_an_ft2232hs_second_interface_and_an_ft232hs_only_one(plug):
    plug(FT2232H, "1-1", "breaker")
    plug(FT232H, "1-2", "upduino")
    assert usb.find_port("breaker") == "/dev/ttyUSB1"
    assert usb.find_port("upduino") == "/dev/ttyUSB2"


def test_a_plain_serial_adapter_is_used_only_when_it_is_named(plug):
    plug(FT232R, "1-1", "A50285BI")
    with pytest.raises(LinkError, match=r'no board with an FT2232H.*link = "usb:A50285BI"'):
        usb.find_port(None)
    assert usb.find_port("A50285BI") == "/dev/ttyUSB0"
    plug(FT2232H, "1-2")
    assert usb.find_port(None) == "/dev/ttyUSB2"


def test_two_boards_are_listed_and_one_without_a_serial_number_goes_by_its_port(plug):
    plug(FT2232H, "1-1", "breaker")
    plug(FT2232H, "3-1.4")
    with pytest.raises(LinkError, match=r'2 boards.*"usb:breaker".* or .*"usb:3-1\.4"'):
        usb.find_port(None)
    assert usb.find_port("3-1.4") == "/dev/ttyUSB3"


def test_boards_that_share_a_serial_number_are_offered_by_port(plug):
    plug(FT232H, "1-1", "same")
    plug(FT232H, "1-2", "same")
    with pytest.raises(LinkError, match=r'"usb:1-1".*"usb:1-2"'):
        usb.find_port("same")


def test_a_stranger_never_stands_in_for_an_enrolled_board(plug):
    usb.ENROLMENT.write_text('ATTRS{serial}=="ours", ENV{LEDLOOM_BOARD}="rig"')
    plug(FT2232H, "1-1", "debugger")
    with pytest.raises(LinkError, match="no board that was enrolled"):
        usb.find_port(None)
    plug(FT2232H, "1-2", "ours").properties["LEDLOOM_BOARD"] = "rig"
    assert usb.find_port(None) == "/dev/ttyUSB3"


@pytest.mark.parametrize(
    ("serial", "match"),
    [("ib7", 'ATTRS{serial}=="ib7"'), (None, 'KERNELS=="3-1.4"'), ('a"*', 'KERNELS=="3-1.4"')],
)
def test_the_only_board_is_enrolled_by_its_serial_number_or_else_its_port(plug, serial, match):
    plug(FT232R, "1-1", "A50285BI")
    plug(FT2232H, "3-1.4", serial)
    config = rigfile.loads('link = "usb"\n[devices.light]\nchip = "IS31BL3212"')
    assert enrolment_rules([config], share_triggers=False).count(match) == 2


def test_with_nothing_plugged_in_the_cure_is_the_cable(plug):
    with pytest.raises(LinkError, match="check its cable"):
        usb.find_port(None)


def test_list_asks_the_real_udev():
    listed = json.loads(ledloom_command("list", "--json").stdout)
    assert listed.keys() == {"boards", "services", "leds", "unanswered"}
