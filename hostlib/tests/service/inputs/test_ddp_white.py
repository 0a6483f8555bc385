"""DDP packets that declare RGBW, in layout order."""

import pytest

from support.network import ddp, network_fixture  # noqa: F401

PIXELS = [10, 20, 30, 0, 100, 0, 200, 90]


@pytest.mark.parametrize(
    ("colors", "levels"), [("RGB", [10, 20, 30, 190, 90, 255]), ("RGBW", PIXELS)]
)
def test_white_has_its_own_led_or_is_mixed_in(network, colors, levels):
    devices = f"""
        [devices.wall]
        chip = "SN3726"
        depth = 8
        curve = "linear"
        layout = {{ width = 2, height = 1, colors = "{colors}" }}
    """
    network.listen("ddp", 'order = "layout"\noffset = 3', devices=devices)
    data = bytes([1, 2, 3, 4, *PIXELS])
    network.send(ddp(data[:6], data_type=0x1B), ddp(data[6:], 6, push=True, data_type=0x1B))
    network.send(ddp(bytes([0, 0, 0, 7, 0, 0, 0, 0, 0]), push=True))
    first, second = network.take()
    assert (list(first[: len(levels)]), second[0], any(second[1:])) == (levels, 7, False)
