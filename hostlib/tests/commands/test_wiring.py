"""What `ledloom plan` tells a user to connect."""

import json
import tomllib

import pytest

import ledloom
from ledloom.rigfile import load, loads
from support import ALL_PARTS, OWN_BOARD, ledloom_command, write_rig

WALL = '[devices.wall]\nchip = "IS31FL3726"\npins = { serial_out = "auto" }\n'


@pytest.fixture
def plan(tmp_path):
    def plan(text):
        figures = json.loads(ledloom_command("plan", write_rig(tmp_path, text), "--json").stdout)
        return figures | {"wires": {row["signal"]: row for row in figures["wiring"]}}

    return plan


def test_the_upduino_is_wired_by_its_real_labels_with_a_warning_of_its_silkscreen(plan):
    figures = plan('board = "upduino-v3"\n' + WALL)
    assert [figures["wires"]["wall_clk"][key] for key in ("fpga_pin", "header_pin")] == [
        "21",
        "J3.10",
    ]
    assert "silkscreen" in str(figures["cautions"])


@pytest.mark.parametrize(
    ("label", "pin"), [("J3.10", "21"), ("JP6.6", "21"), ("J2.24", "28"), ("jp5:20", "28")]
)
def test_a_rig_may_use_either_label_of_an_upduino_pin(label, pin):
    text = f'board = "upduino-v3"\ndevices.a = {{ chip = "SN3726", pins.latch = "{label}" }}'
    assert loads(text).gateware.chains[0].latch == pin


@pytest.mark.parametrize(
    ("url", "has_wires"),
    [
        ("ftdi:232h/1", True),
        ("0x403:0x6014:FT1/1", True),
        ("ftdi:4232h/1", True),
        ("ftdi:2232h/2", True),
        ("ftdi:2232h/1", False),
        ("ftdi:2232:ib1/1", False),
        ("/1", False),
    ],
)
def test_an_ftdi_chip_that_is_not_the_icebreakers_own_gets_header_pins(plan, url, has_wires):
    figures = plan(f'link = "ftdi://{url}"\n' + WALL)
    spi = {name: row["chip_pin"] for name, row in figures["wires"].items() if "spi" in name}
    assert len(spi) == 4 * has_wires
    assert ("own FT2232H" in str(figures["cautions"])) != has_wires
    assert not has_wires or spi["spi_cipo"] == "the adapter's MISO, D2"


def test_a_raspberry_pis_uart_gets_the_last_pins_and_a_speed_that_it_has(plan):
    on_usb, on_pi = plan('link = "usb"\n' + WALL), plan('link = "/dev/serial0"\n' + WALL)
    assert on_pi["wiring"][:-2] == on_usb["wiring"]
    assert [tuple(row.values()) for row in on_pi["wiring"][-2:]] == [
        ("uart_rx", "48", "PMOD1A.8", "the host's TXD, header pin 8 of a Raspberry Pi"),
        ("uart_tx", "46", "PMOD1A.9", "the host's RXD, header pin 10 of a Raspberry Pi"),
    ]
    assert (on_usb["link_hz"], on_pi["link_hz"]) == (6_000_000, 1_000_000)
    too_fast = plan('link = "/dev/serial0"\nbaud = 6000000\n' + WALL)
    assert "3,000,000 baud at most" in str(too_fast["cautions"])


def test_a_link_with_no_pins_left_is_not_passed_over_in_silence(plan):
    devices = "".join(f'devices.w{n} = {{ chip = "SN3726", lanes = 9 }}\n' for n in range(2))
    assert "no header pins are left" in str(plan('link = "/dev/serial0"\n' + devices)["cautions"])
    with pytest.raises(ledloom.InputError, match="needs 26 pins"):
        loads('uart.rx = "auto"\n' + devices)


def test_named_uart_pins_reach_the_gateware():
    spec = loads('uart = { rx = "PMOD2.1", tx = 25 }\n' + WALL).gateware
    assert [(pad.name, pad.pin) for pad in spec.pads()][:2] == [
        ("uart_rx", "27"),
        ("uart_tx", "25"),
    ]


@pytest.mark.parametrize("link", ["usb", "/dev/serial0", "/dev/spidev0.0"])
def test_pasting_the_pin_tables_keeps_every_pin_through_later_edits(tmp_path, link):
    text = ALL_PARTS.read_text().replace('"virtual"', f'"{link}"')
    text = text.replace("devices.bar", 'devices."a \\"bär\\""')
    path = write_rig(tmp_path, text)
    before = load(path).gateware.pads()
    tables = ledloom_command("plan", path, "--pins").stdout
    assert ledloom_command("plan", path).stdout.endswith(tables)
    assert tomllib.loads(tables)["devices"]["backlight"]["pins"] == {"en_set": "PMOD1B.4"}

    first = '[devices.first]\nchip = "IS31FL3236A"\naddress = 0x3D\npins.sdb = "auto"\n'
    edited = text.replace("[devices.wall]", f"{first}[devices.wall]") + tables
    assert set(before) < set(loads(edited).gateware.pads())
    moved = text.replace("lanes = 4", "lanes = 5")
    assert not set(load(path).gateware.pads()) < set(loads(moved).gateware.pads())


@pytest.mark.parametrize(
    ("text", "by_hand"),
    [
        (WALL, "serial_out"),
        ('devices.wall = { chip = "SN3726" }', "clk"),
        ('[Devices.wall]\nchip = "SN3726"', "clk"),
        ('i2c.speed = "100 kHz"\n[devices.a]\nchip = "IS31FL3236A"\naddress = 0x3C', "scl"),
    ],
)
def test_pasting_never_breaks_a_file_that_has_begun_the_table(tmp_path, text, by_hand):
    tables = ledloom_command("plan", write_rig(tmp_path, text), "--pins").stdout
    assert f"\n# {by_hand} = " in tables
    assert loads(text + tables).gateware == loads(text).gateware


def test_pins_that_are_named_are_not_offered_again(tmp_path):
    assert "Paste" not in ledloom_command("plan", OWN_BOARD).stdout
    text = ALL_PARTS.read_text() + ledloom_command("plan", ALL_PARTS, "--pins").stdout
    assert not ledloom_command("plan", write_rig(tmp_path, text), "--pins").stdout
