"""A board or a bus that fails takes nothing else with it."""

import errno
import fcntl
import json
import os
import subprocess
import sys
from contextlib import suppress
from functools import partial

import numpy as np
import pytest
import smbus2

import ledloom
from ledloom import DeviceError, LinkError, Rig
from ledloom.board.virtual import VirtualBoard, virtual_port
from ledloom.commands.cli import main
from ledloom.rigfile import loads
from ledloom.service.rig_thread import RigThread
from support import ledloom_command, until, write_rig
from support.adapter import PLAIN, Adapter, fail
from support.rigs import backend_of, virtual_of

BAR = 'devices.bar = { chip = "IS31FL3726", lanes = 8, chips = 2, resistor = "1k" }\n'


class Pluggable(Adapter):
    """As in the kernel, a file that was open when its adapter left never works again."""

    def __init__(self, path):
        super().__init__(PLAIN)
        self.path = path
        self.ring = self.chips[0x3C]
        self.rig_line = (
            f'devices.ring = {{ chip = "IS31FL3236A", address = 0x3C, bus = "{path}", '
            'resistor = "3.3k" }\n'
        )
        path.touch()

    def ioctl(self, fd, request, argument):
        if not os.fstat(fd).st_nlink:
            fail(errno.ENODEV)
        super().ioctl(fd, request, argument)

    def level(self):
        return round(self.ring.light()[0] * 255)


@pytest.fixture
def adapter(monkeypatch, tmp_path):
    adapter = Pluggable(tmp_path / "i2c-1")
    monkeypatch.setattr(smbus2.smbus2, "ioctl", adapter.ioctl)
    monkeypatch.setattr(fcntl, "ioctl", adapter.ioctl)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    return adapter


def show(rig, level):
    rig["ring"].set([level])
    rig.show()


def reaches_its_board(rig):
    with suppress(LinkError):
        return rig.poll()


@pytest.mark.parametrize("top", ["", "max_current = 200"], ids=["free", "limited"])
def test_a_chip_on_a_linux_bus_works_while_its_gathered_board_is_away(adapter, tmp_path, top):
    write_rig(tmp_path, BAR + adapter.rig_line, "both.toml")
    write_rig(tmp_path, BAR.replace("bar", "other"), "other.toml")
    with ledloom.open(write_rig(tmp_path, f'rigs = ["both.toml", "other.toml"]\n{top}')) as rig:
        show(rig, 200)
        rig.wait(0)
        backend_of(rig).boards[0].virtual.unplug()
        for level in (2, 30):
            rig["bar"].set([level])
            show(rig, level)
            assert (adapter.level(), len(rig.absent)) == (level, 1)


def test_a_chip_on_a_linux_bus_works_while_the_board_is_away(adapter):
    config = loads(BAR + adapter.rig_line)
    board = VirtualBoard(config)
    board.unplug()
    with Rig(config, port=virtual_port(board)) as rig:
        for level in (1, 2):
            rig["bar"].set([4095])
            with pytest.raises(LinkError, match="unplugged"):
                show(rig, level)
            assert adapter.level() == level
            board.plug()
            board.record()
            until(partial(reaches_its_board, rig), "the next try")
            rig.wait(0.003)
            assert len(board.take().wires["bar_sin0"].edges_ns)
            board.unplug()
        board.plug()


def test_an_absent_board_keeps_its_share_of_the_current(adapter):
    config = loads('max_current = "500 mA"\n' + BAR + adapter.rig_line)
    board = VirtualBoard(config)
    with Rig(config, port=virtual_port(board)) as rig:
        rig["bar"].set([4095] * 20)
        rig.show()
        rig.wait(0)
        board.unplug()
        rig["bar"].set([0] * 20)
        rig["ring"].set([255] * 36)
        with pytest.raises(LinkError):
            rig.show()
        assert 100 < adapter.ring.light().sum() * 23.05 <= 500 - 20 * 18.72 * 0.9


def test_set_lights_the_linux_chip_and_still_reports_the_board(adapter, tmp_path, capsys):
    rig = write_rig(tmp_path, f'link = "{tmp_path}/no-port"\n' + BAR + adapter.rig_line)
    assert [main(["set", str(rig), "ring", word]) for word in ("0=9", "1=5")] == [1, 1]
    assert "no-port does not exist" in capsys.readouterr().err
    assert (adapter.ring.light()[:2] * 255).round().tolist() == [9, 5]


def test_the_service_passes_each_frame_to_the_linux_chip_while_the_board_is_away(adapter, tmp_path):
    config = loads(f'link = "{tmp_path}/no-port"\n' + BAR + adapter.rig_line)
    board = RigThread(config, dark := config.dark_frame())
    assert isinstance(board.first_try.result(60), LinkError)
    for level in (1, 2):
        board.post({"ring": np.full(36, level, np.uint16)}, dark.settings)
        # A client that waits does not hurry a retry, so it was the frame that did.
        assert isinstance(board.when_shown().result(60), LinkError)
        assert adapter.level() == level
    board.stop()
    board.join()


def test_a_missing_bus_does_not_stop_the_board(adapter):
    adapter.path.unlink()
    with Rig(loads(BAR + adapter.rig_line), record=True) as rig:
        rig["bar"].set([4095])
        with pytest.raises(DeviceError, match=r"ring .*cannot open the I2C bus"):
            show(rig, 3)
        rig.wait(0.003)
        assert len(virtual_of(rig).take().wires["bar_sin0"].edges_ns)
        adapter.path.touch()
        rig.show()
        assert adapter.level() == 3


def test_a_rig_with_nothing_to_reach_does_not_open(adapter, tmp_path):
    adapter.path.unlink()
    with pytest.raises(LinkError, match="cannot open the I2C bus"):
        ledloom.open(write_rig(tmp_path, adapter.rig_line))


def test_a_replugged_adapter_is_named_and_opened_again(adapter):
    with Rig(loads(adapter.rig_line)) as rig:
        show(rig, 1)
        adapter.path.unlink()
        adapter.ring.power_cycle()
        adapter.path.touch()
        with pytest.raises(DeviceError, match="it was unplugged") as failure:
            show(rig, 2)
        assert "straps" not in str(failure.value)
        rig.show()
        assert adapter.level() == 2


@pytest.mark.parametrize("command", [["serve"], ["install", "--dry-run"]])
def test_two_rigs_cannot_claim_one_chip(adapter, tmp_path, command):
    (alias := tmp_path / "bench-bus").symlink_to(adapter.path)
    one = write_rig(tmp_path, adapter.rig_line, "one.toml")
    two = write_rig(tmp_path, adapter.rig_line.replace(str(adapter.path), str(alias)), "two.toml")
    done = ledloom_command(*command, one, two, timeout=60)
    assert done.returncode == 2
    assert f"the address 0x3C on {adapter.path} is taken by {one}" in done.stderr
    with pytest.raises(ledloom.InputError, match="already the address"):
        loads(one.read_text() + two.read_text().replace("ring", "other"))


SET_TOGETHER = """
import fcntl, sys, time, smbus2
from ledloom.commands.cli import main
from support.adapter import PLAIN, Adapter
adapter = Adapter(PLAIN)
# As slow as a real bus at 100 kHz, which leaves the others time to come in between.
smbus2.smbus2.ioctl = fcntl.ioctl = lambda *call: (time.sleep(0.005), adapter.ioctl(*call))
import ledloom.commands.set
print(flush=True)
input()
sys.exit(main(["set", *sys.argv[1:]]))
"""


def test_sets_that_run_at_once_lose_no_update(adapter, tmp_path):
    rig = write_rig(tmp_path, adapter.rig_line)
    options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    path = os.pathsep.join(filter(None, sys.path))
    runs = [
        subprocess.Popen(
            [sys.executable, "-c", SET_TOGETHER, rig, "ring", f"{n}={n + 1}"],
            env=os.environ | {"PYTHONPATH": path},
            **options,
        )
        for n in range(4)
    ]
    for run in runs:
        run.stdout.readline()
    for run in runs:
        run.stdin.write(b"\n")
    for run in runs:
        run.communicate(timeout=60)
        assert run.returncode == 0
    (saved,) = (tmp_path / "state/ledloom").iterdir()
    assert json.loads(saved.read_text())["devices"]["ring"]["levels"][:5] == [1, 2, 3, 4, 0]


def test_set_does_not_wait_for_ever_behind_another_command(adapter, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("ledloom.commands.shared.one_shot.LONGEST_TURN_S", 0)
    rig = write_rig(tmp_path, adapter.rig_line)
    with rig.open() as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        assert main(["set", str(rig), "ring", "9"]) == 1
    assert "is busy" in capsys.readouterr().err
    assert adapter.level() == 0
