"""What the service keeps and tells of its LEDs."""

import ctypes
import json
import os
import select

from ledloom.base import saved
from ledloom.commands import cli
from support import until
from support.service import DEVICES

RIG = f"""{DEVICES}
[leds]
back = {{ device = "ring", channel = "0-2, 9", brightness = "keep", fade = 20 }}
"c:{{color}}" = {{ device = "ring", channel = [12, 3, 20], colors = "RGB", brightness = "keep" }}
plain = {{ device = "ring", channel = 4, brightness = 6 }}
[leds."lan:{{color}}"]
device = "ring"
channel = 30
colors = "RG"
color = "green"
trigger = "netdev"
device_name = "not-there"
link = true
[service]
dimmer_led = "rig::dimmer"
"""
IN_MODIFY = 2


def lit(service):
    return {at: level for at, level in enumerate(service.last_levels()["ring"]) if level}


def test_kept_leds_come_back_after_a_kill_and_a_stop(serve):
    service = serve(RIG)
    service.write("back", 77)
    service.write("plain", 9)
    state = saved.state_path(service.rig, "leds")
    until(lambda: state.exists() and "[77," in state.read_text(), "the LEDs to be saved")
    service.process.kill()
    service.process.wait()

    service = serve(RIG)
    service.write("c:rgb", "255 0 51", "multi_intensity")
    service.write("c:rgb", 100)
    service.write("c:rgb", "timer", "trigger")
    until(lambda: service.read("c:rgb") == "0\n", "a blink's dark half")
    # A new release of the rig file takes the state along.
    until(lambda: "[100," in state.read_text(), "the colour to be saved")
    service.rig.symlink_to(service.rig.rename(service.rig.with_name("next.toml")))
    service.reload(RIG)
    service.stop()

    service = serve(RIG.replace("fade = 20", "max_brightness = 510"))
    assert (service.read("back"), service.read("c:rgb", "multi_intensity")) == (
        "154\n",
        "255 0 51\n",
    )
    assert lit(service) == {0: 77, 1: 77, 2: 77, 9: 77, 4: 6, 12: 100, 20: 20}


def test_a_damaged_state_and_a_failed_save_only_warn(serve, tmp_path):
    state = saved.state_path(tmp_path / "rig.toml", "leds")
    saved.save(tmp_path / "rig.toml", "leds", {"leds": {"back": [1e99, 255, 255]}})
    service = serve(RIG)
    assert "so the LEDs start as the rig file says" in service.greeting
    assert service.read("back") == "0\n"
    until(lambda: "c:red" in state.read_text(), "a sound state")
    state.unlink()
    state.mkdir()
    service.write("back", 5)
    service.said("cannot save the leds")
    service.write("back", 8)
    assert lit(service)[9] == 8


def test_the_list_has_the_mounts_names_and_a_watcher_hears_of_dim(serve, capsys):
    service = serve(RIG.replace("[service]", '[service]\non_exit = "default"'))
    assert "ready: 5 LEDs" in service.greeting
    assert cli.main(["list", "--json"]) == 0
    listed = json.loads(capsys.readouterr().out)["leds"]
    assert sorted(led["name"] for led in listed) == sorted(p.name for p in service.leds.iterdir())

    libc = ctypes.CDLL(None)
    with os.fdopen(libc.inotify_init(), "rb", buffering=0) as events:
        path = service.leds / "rig::dimmer/brightness"
        assert libc.inotify_add_watch(events.fileno(), bytes(path), IN_MODIFY) > 0
        assert cli.main(["dim", str(service.rig), "50%"]) == 0
        until(
            lambda: (
                select.select([events], [], [], 0)[0]
                and events.read(4096)
                and service.read("rig::dimmer") == "500\n"
            ),
            "an event with the new level",
        )
    # The link LED stays dark, also among the defaults that the service leaves behind.
    assert lit(service) == {4: 3}
