"""What `plan` and `doctor` say of faster links."""

import pytest

from ledloom.commands.cli import main
from ledloom.commands.doctor.examine import examine
from ledloom.commands.plan.figures import plan
from ledloom.rigfile import loads
from support import REFERENCE, write_rig
from support.chain import chain_config


def chain(top="", chips=32, lanes=8):
    text = f'{top}\ndevices.wall = {{ chip = "IS31FL3726", lanes = {lanes}, chips = {chips} }}'
    return plan(loads(text))["devices"]["wall"]


@pytest.mark.parametrize("size", [(32, 8), (170, 16)], ids=["three buffers", "two buffers"])
def test_plan_promises_of_another_link_what_it_gives_for_that_link(size):
    promised = [each["frames_per_second"] for each in chain("", *size)["with_faster_links"]]
    others = [chain(top, *size) for top in ("baud = 12000000", 'link = "virtual:spi"')]
    assert promised == pytest.approx([each["frames_per_second"] for each in others])
    assert [len(each["with_faster_links"]) for each in others] == [1, 0]


@pytest.mark.parametrize(
    ("top", "baud"),
    [
        ('link = "usb"', 12_000_000),
        ('link = "/dev/ttyAMA0"', 3_000_000),
        ('link = "/dev/serial0"', None),
        ('link = "/dev/ttyUSB0"\nuart.rx = "auto"', None),
        ('link = "/dev/ttyACM0"\nboard = "icesugar"', None),
    ],
)
def test_no_baud_rate_is_offered_that_the_uart_is_not_known_to_make(top, baud):
    offered = [each["link_hz"] for each in chain(top)["with_faster_links"] if not each["spi"]]
    assert offered == [baud] * bool(baud)


def test_plan_prints_faster_links_only_where_they_gain(tmp_path, capsys):
    assert main(["plan", str(REFERENCE)]) == 0
    assert "with baud = 12000000" in capsys.readouterr().out
    assert (
        main(
            [
                "plan",
                str(write_rig(tmp_path, 'devices.a.chip = "IS31FL3726"\ndevices.a.refresh = 400')),
            ]
        )
        == 0
    )
    assert "over SPI" not in capsys.readouterr().out


def test_doctors_advice_leads_to_a_rate_that_it_finds_clean_and_the_fastest():
    def link_check(top):
        return next(each for each in examine(chain_config(top=top)) if each.subject == "link").text

    assert "set baud = 12000000," in link_check("")
    assert "12 Mbaud without an error; that is this UART's fastest" in link_check("baud = 12000000")
