"""`ledloom serve` as a process, driven through its FUSE mount and judged at the pins."""

import errno
import os
import socket

import numpy as np
import pytest
from pytest import approx

from ledloom import rigfile
from support import ledloom_command, write_rig
from support.network import ddp, free_port
from support.service import DEVICES, RIG

pytestmark = pytest.mark.slow


def test_defaults_curves_colours_and_the_last_of_a_burst_reach_the_pins(serve):
    service = serve()
    for n, brightness in enumerate((1, 128, 255)):
        service.write(f"soft{n}", brightness)
    service.write("keys:rgb:0", "255 100 0", "multi_intensity")
    service.write("keys:rgb:0", 128)
    for brightness in range(2000):
        service.write("status", brightness + 49)
    service.write("dot", 200)
    levels = service.last_levels()
    # L* = 50.2 is 18.6 % of full light.
    assert levels["ring"] == [200, 40, 1, 47, 255] + [0] * 31
    assert levels["keys"][2:7] == [0, 128, 50, 0, 0]
    assert levels["wall"][17] == approx(2048, rel=0.01)
    assert np.count_nonzero(levels["wall"]) == 1


def test_relative_paths_keep_their_meaning_beside_a_mount(serve, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    service = serve(RIG, "--mount", "leds", "--trace", "pins.vcd")
    service.write("dot", 9)
    assert service.last_levels()["ring"][0] == 9


def test_the_mount_has_the_kernels_files_and_refusals(serve):
    service = serve()
    names = ["dot", "keys:rgb:0", "soft0", "soft1", "soft2", "standby", "status"]
    assert sorted(path.name for path in service.leds.iterdir()) == names
    assert service.read("status", "max_brightness") == "4095\n"
    assert service.read("keys:rgb:0", "multi_index") == "green red blue\n"
    assert not (service.leds / "dot/multi_index").exists()
    service.write("dot", 70000)
    for value, attribute, code in [
        ("-1", "brightness", errno.EINVAL),
        ("bright", "brightness", errno.EINVAL),
        ("1 2", "brightness", errno.EINVAL),
        ("9" * 5000, "brightness", errno.EINVAL),
        ("tty", "trigger", errno.EINVAL),
        ("1", "max_brightness", errno.EACCES),
    ]:
        with pytest.raises(OSError, match=os.strerror(code)):
            service.write("dot", value, attribute)
    assert service.read("dot") == "255\n"


@pytest.mark.parametrize(("on_exit", "ring"), [("off", [0, 0]), ("default", [0, 40])])
def test_what_the_leds_do_on_exit_is_a_setting(serve, on_exit, ring):
    service = serve(f'{RIG}[service]\non_exit = "{on_exit}"')
    service.write("dot", 200)
    service.write("standby", 200)
    assert service.last_levels()["ring"][:2] == ring


def test_a_reload_keeps_values_and_a_bad_file_keeps_the_running_one(serve):
    service = serve()
    service.write("dot", 200)
    service.reload(RIG.replace("channel = 0", "channel = 9").replace("standby =", "mains ="))
    assert not (service.leds / "standby").exists()
    assert "did you mean 'ring'" in service.reload(RIG.replace('"ring"', '"rign"'))
    with socket.socket(type=socket.SOCK_DGRAM) as other:
        other.bind(("127.0.0.1", 0))
        taken = f'[inputs.ddp]\ndevice = "ring"\nport = {other.getsockname()[1]}'
        assert "was not reloaded" in service.reload(RIG + taken)
    service.write("mains", 7)
    ring = service.last_levels()["ring"]
    assert (ring[0], ring[1], ring[9]) == (0, 7, 200)


def test_a_reload_can_change_the_devices(serve):
    service = serve()
    service.write("dot", 200)
    service.reload(RIG.replace("chips = 6", "chips = 7"))
    service.write("status", 4095)
    service.config = rigfile.load(service.rig)
    levels = service.last_levels()
    assert levels["ring"][0] == 200
    assert levels["wall"][17] == approx(4095, rel=0.01)


def test_a_rig_without_leds_needs_no_kernel_help(serve, tmp_path):
    port = free_port()
    rig = f'{DEVICES}[inputs.ddp]\ndevice = "ring"\nport = {port}\n'
    service = serve(rig, "--trace", tmp_path / "pins.vcd")
    assert f"ddp on 127.0.0.1:{port}" in service.greeting
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        sender.sendto(ddp(b"\xff\x00\xff" * 12, push=True), ("127.0.0.1", port))
    # By the time of the answer, the loop has read the packet too.
    service.reload("broken")
    levels = service.last_levels()
    assert levels["ring"] == [255, 0, 255] * 12


def test_an_absent_board_keeps_its_leds_beside_a_working_one(serve, tmp_path):
    absent = (
        f'link = "{tmp_path}/tty"\n[devices.far]\nchip = "IS31BL3212"\n'
        '[leds.away]\ndevice = "far"\nchannel = 0'
    )
    service = serve(RIG, write_rig(tmp_path, absent, "absent.toml"), "--mount", tmp_path / "leds")
    assert f"absent.toml: {tmp_path}/tty does not exist" in service.greeting
    service.write("away", 16)
    service.write("dot", 3)
    assert (service.read("away"), service.read("dot")) == ("16\n", "3\n")
    service.stop()


def test_a_second_mount_takes_over_from_a_killed_service(serve):
    killed = serve()
    killed.process.kill()
    killed.process.wait()
    assert serve().read("standby") == "40\n"


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (["RIG", "RIG"], "the LED name 'dot' is taken by"),
        (["RIG", "--mount", "."], "it is not empty"),
        (["RIG", "RIG", "--trace", "pins.vcd"], "--trace records one rig"),
        (["RIG", "--mount", "leds", "--trace", "no/pins.vcd"], "cannot write the trace"),
        (["RIG", "--mount", "leds", "--view", "70000"], "0 to 65535"),
    ],
)
def test_what_cannot_be_served_is_refused(tmp_path, words, complaint):
    write_rig(tmp_path, RIG, "RIG")
    refused = ledloom_command("serve", *words, cwd=tmp_path)
    assert (refused.returncode, refused.stdout) == (2, "")
    assert complaint in refused.stderr
    assert not os.path.ismount(tmp_path / "leds")
