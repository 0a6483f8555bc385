"""SDB keeps a chip dark, whatever the bus does and after a reset of the FPGA."""

import numpy as np
import pytest

from ledloom.base.errors import DeviceError
from ledloom.board.virtual import VirtualBoard, virtual_port
from ledloom.rig.rig import Rig
from support.i2c_pair import NAMES, both_parts, show, watch
from support.rigs import backend_of, virtual_of

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("fault", ["SDA", "SCL", "absent"])
@pytest.mark.parametrize("limit", ["", "max_current = 60"])
def test_hardware_shutdown_drops_sdb_whatever_the_bus_does(name, fault, limit):
    with Rig(both_parts(rig=limit)) as rig:
        bus, chip = virtual_of(rig).bus, virtual_of(rig).chips[name]
        show(rig, **{name: 255})
        chip.present = fault != "absent"
        {"SDA": bus.hold_sda, "SCL": bus.hold_scl, "absent": bus.release}[fault]()
        rig[name].configure(shutdown="hardware")
        seen = watch(virtual_of(rig), lambda: chip.sdb)
        for attempt in (rig.show, backend_of(rig).drivers[name].verify):
            with pytest.raises(DeviceError, match=name):
                attempt()
            assert not chip.sdb
        bus.release()
        chip.present = True
        show(rig)
        assert not any(seen[seen.index(False) :])


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("first", ["show", "reset", "refusal"])
def test_after_a_reset_of_the_fpga_the_old_picture_never_shows(name, first):
    config = both_parts()
    board = VirtualBoard(config)
    chip = board.chips[name]
    with Rig(config, port=virtual_port(board)) as rig:
        rig[name].set([255, 0])
        rig.show()
    board.reset()
    board.run(0.001)
    seen = watch(board, chip.light)
    with Rig(config, port=virtual_port(board)) as rig:
        rig[name].set([0, 255])
        if first == "reset":
            rig[name].reset()
        elif first == "refusal":
            chip.refuse_byte(20)
            with pytest.raises(DeviceError):
                rig.show()
            assert not chip.sdb
        rig.show()
    assert not any(light[0] for light in seen)
    assert chip.light().nonzero()[0].tolist() == [1]
    assert not chip.misuses


def test_finding_faulty_leds_does_not_relight_the_picture_from_before_a_reset():
    config = both_parts()
    board = VirtualBoard(config)
    with Rig(config, port=virtual_port(board)) as rig:
        show(rig, keys=255)
    board.reset()
    board.run(0.001)
    seen = watch(board, board.chips["keys"].light)
    with Rig(config, port=virtual_port(board)) as rig:
        rig["keys"].find_faulty_leds()
    assert np.max(seen) == pytest.approx(0x0F / 255)
    assert not board.chips["keys"].light().any()
