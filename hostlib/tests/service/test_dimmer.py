"""The dimmer of a running service and of `ledloom dim`, judged at the pins."""

import socket
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image
from pytest import approx

import ledloom
from ledloom.base.saved import saved_dimmer, state_path
from ledloom.commands.cli import main
from ledloom.pins.captures import read_capture
from ledloom.rig.remote import find_service
from ledloom.service.system.unit import Installed
from support import ALL_PARTS, ledloom_command, until, write_rig
from support.network import ddp, free_port
from support.picture import final_light, ring_frames, write_greys
from support.service import RIG, SIGN

pytestmark = pytest.mark.slow

LED = 'service.dimmer_led = "sign::dimmer"\n'
PLAYING = f'{LED}service.play = [{{ file = "200.png" }}]\n{SIGN}'


def dim(rig, *words):
    done = ledloom_command("dim", rig, *words)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def send(service, port, samples):
    frames = service.status()["network"]["frames"]
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        sender.sendto(ddp(bytes(samples), push=True), ("127.0.0.1", port))
    until(lambda: service.status()["network"]["frames"] > frames, "the frame")


def settle(service):
    until(lambda: service.status()["playlist"]["frames"], "the picture")
    with ledloom.connect(service.rig) as rig:
        rig.wait()


def test_it_scales_leds_clients_and_the_network_at_once(serve):
    port = free_port()
    service = serve(f'{RIG}[inputs.ddp]\ndevice = "wall"\nport = {port}\ntimeout = "never"')
    service.write("dot", 200)
    with ledloom.connect(service.rig) as rig:
        rig["ring"].set([100], start=20)
        rig.show()
    send(service, port, [255] * 384)
    dim(service.rig, "25%")
    assert (dim(service.rig), "at 25 %" in ledloom_command("list").stdout) == ("25 %", True)
    levels = service.last_levels()
    assert [levels["ring"][channel] for channel in (0, 1, 20)] == [50, 10, 25]
    assert levels["wall"] == approx(1024, rel=0.01)


def test_the_led_the_command_and_a_client_move_one_dimmer_which_outlives_a_kill(serve, tmp_path):
    write_greys(tmp_path, 200)
    service = serve(PLAYING)
    assert (
        service.read("sign::dimmer") == service.read("sign::dimmer", "max_brightness") == "1000\n"
    )
    with ledloom.connect(service.rig) as rig:
        service.write("sign::dimmer", 500)
        rig.show()  # a client that has not set the dimmer leaves it alone
        assert dim(service.rig) == "50 %"
        rig.dimmer = 1
        rig.show()
        assert dim(service.rig) == "100 %"
    dim(service.rig, "0.01", "%")
    assert (service.read("sign::dimmer"), dim(service.rig)) == ("1\n", "0.01 %")
    service.write("sign::dimmer", 200)
    until(lambda: saved_dimmer(service.rig) == 0.2, "the dimmer to be saved")
    service.process.kill()
    service.process.wait()

    service = serve(PLAYING)
    assert service.read("sign::dimmer") == "200\n"
    service.reload(PLAYING.replace("sign::dimmer", "shop::dimmer"))
    assert service.read("shop::dimmer") == "200\n"
    settle(service)
    assert set(service.ring_levels()) - {0} == {40}


def test_a_fade_falls_step_by_step_and_a_stop_jumps_to_its_end(serve, tmp_path):
    write_greys(tmp_path, 200)
    service = serve(PLAYING)
    settle(service)
    dim(service.rig, "--fade", "1.5s", "10%")
    until(lambda: dim(service.rig) == "10 %", "the fade to end")
    dim(service.rig, "100%", "--fade", "80000")
    *fade, last = [level for level in service.ring_levels() if level]
    assert (fade[0], fade[-1], last, saved_dimmer(service.rig)) == (200, 20, 200, 1)
    assert fade == sorted(fade, reverse=True)
    assert len(fade) > 4


def test_a_client_changes_its_picture_and_the_dimmer_in_one_frame(serve):
    service = serve(SIGN)
    with ledloom.connect(service.rig) as rig:
        for level, rig.dimmer in ((200, 0.1), (30, 1), (250, 0.1)):
            rig["ring"].set([level] * 36)
            rig.show()
            rig.wait()
    assert [level for level in service.ring_levels() if level] == [20, 30, 25]


def test_a_reload_applies_a_brightness_to_what_is_lit(serve, tmp_path):
    write_greys(tmp_path, 200)
    port = free_port()
    names = {"played": 0x3C, "sent": 0x3D, "drawn": 0x3E}

    def rig(brightness):
        keys = f'chip = "IS31FL3236A", curve = "linear", brightness = {brightness}'
        return (
            "".join(f"devices.{n} = {{ {keys}, address = {at} }}\n" for n, at in names.items())
            + f'inputs.ddp = {{ device = "sent", port = {port}, timeout = "never" }}\n'
            + 'service.play = [{ file = "200.png", device = "played", seconds = 1000 }]\n'
        )

    service = serve(rig(0.5))
    send(service, port, [200] * 36)
    with ledloom.connect(service.rig) as client:
        client["drawn"].draw(Image.open(tmp_path / "200.png"))
        client["drawn"].set([77])
        client.show()
    for text in (rig(0.001), "broken", rig(0.8)):
        service.reload(text)
    settle(service)
    service.stop()
    light = final_light(service.rig, service.trace)
    levels = {name: np.rint(light[name] * 255).tolist() for name in names}
    assert levels == {"played": [160] * 36, "sent": [160] * 36, "drawn": [77] + [160] * 35}


def test_a_reloaded_brightness_holds_for_a_client_that_goes_on_drawing(serve):
    service = serve(SIGN)
    with ledloom.connect(service.rig) as client:
        service.reload(f"{SIGN}brightness = 0.25")
        client["ring"].draw([[200]])
        client["ring"].set([77])
        client.show()
    service.stop()
    light = final_light(service.rig, service.trace)["ring"]
    assert np.rint(light * 255).tolist() == [77] + [50] * 35


def test_a_reload_applies_a_limit_to_a_still_picture_from_the_network(serve):
    port = free_port()
    rig = f'inputs.ddp = {{ device = "ring", port = {port}, timeout = "never" }}\n{SIGN}'
    service = serve(rig := f'{rig}resistor = "3.3k"\n')
    send(service, port, [255] * 36)
    full_ma = service.config.devices["ring"].settings.greatest_current_ma()
    service.reload(f"{rig}max_current = {full_ma * 0.401}")
    assert service.ring_levels()[-1] == 102


def test_without_a_service_it_holds_for_later_commands(tmp_path):
    rig, trace = write_rig(tmp_path, SIGN), tmp_path / "pins.vcd"
    dim(rig, "0,5")
    assert "starts at 50 %" in ledloom_command("set", rig, "ring", "200", "--trace", trace).stderr
    assert ring_frames(read_capture(trace))[1][-1] == 100
    for absurd, reason in ((7, "7.0 is no level"), ("9" * 400, "too large")):
        state_path(rig, "dimmer").write_text(f'{{"version": 1, "dimmer": {absurd}}}')
        done = ledloom_command("dim", rig)
        assert (done.stdout, reason in done.stderr) == ("100 %\n", True)


def test_a_client_fades_from_the_level_that_others_have_set(serve):
    service = serve(SIGN)
    with ledloom.connect(service.rig) as rig:
        dim(service.rig, "10%")
        rig["ring"].set([200] * 36)
        rig.fade(0.05, 0.2)
        rig.wait()
        dim(service.rig, "0%")
        assert rig.dimmer == 0
        rig.fade(0.05, 0.1)
    assert rig.dimmer == 0.05
    *levels, last = [level for level in service.ring_levels() if level]
    assert (max(levels), last) == (approx(20, abs=1), 10)


def test_above_0_a_lit_channel_stays_lit(tmp_path):
    for level in (0.99, 0.01):
        with ledloom.open(ALL_PARTS, trace=tmp_path / "pins.vcd") as rig:
            rig.dimmer = level
            for device in rig.devices.values():
                device.set([1])
            rig.show()
            rig.wait(rig.config.trace_hold_s)
        light = final_light(ALL_PARTS, tmp_path / "pins.vcd")
        assert [np.flatnonzero(each).tolist() for each in light.values()] == [[0]] * 5


def test_a_0_that_was_written_to_the_led_is_not_restored(serve):
    service = serve(LED + SIGN)
    service.write("sign::dimmer", 300)
    service.write("sign::dimmer", 0)
    assert dim(service.rig) == "0 %"
    service.stop()
    service = serve(LED + SIGN)
    assert (dim(service.rig), service.read("sign::dimmer")) == ("30 %", "300\n")


def test_it_outlives_a_moved_link_and_a_new_unit(tmp_path, monkeypatch):
    cache, state, link = tmp_path / "cache/ledloom", tmp_path / "lib/ledloom", tmp_path / "now.toml"
    link.symlink_to(write_rig(tmp_path, SIGN, "one.toml"))
    monkeypatch.setenv("CACHE_DIRECTORY", str(cache))
    dim(link, "30%")
    link.unlink()
    link.symlink_to(write_rig(tmp_path, SIGN, "two.toml"))
    state.mkdir(parents=True)
    monkeypatch.setenv("STATE_DIRECTORY", str(state))
    assert dim(link) == "30 %"
    dim(link, "40%")
    assert (dim(link), any(state.iterdir())) == ("40 %", True)


def test_dim_reaches_a_stopped_installed_service_or_says_why_not(tmp_path, monkeypatch, capsys):
    rig, shared = write_rig(tmp_path, SIGN), tmp_path / "var/ledloom"
    shared.mkdir(parents=True)
    for module in ("base.saved", "commands.dim"):
        monkeypatch.setattr(f"ledloom.{module}.SERVICE_FOLDERS", (shared,))
    monkeypatch.setattr("ledloom.commands.dim.installed", lambda: Installed([rig], None))
    assert main(["dim", str(rig), "20%"]) == 1
    assert "use sudo" in capsys.readouterr().err
    monkeypatch.delenv("XDG_STATE_HOME")
    assert main(["dim", str(rig), "30%"]) == 0
    monkeypatch.setenv("STATE_DIRECTORY", str(shared))
    assert dim(rig) == "30 %"


def test_dim_says_that_it_cannot_reach_a_view_of_play(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("ledloom.commands.shared.one_shot.LONGEST_TURN_S", 0)
    rig = write_rig(tmp_path, SIGN)
    words = [sys.executable, "-m", "ledloom", "play", rig, "--text", "I", "--view", "0"]
    with subprocess.Popen(words, stdout=subprocess.PIPE) as playing:
        assert playing.stdout.readline().startswith(b"ready")
        status = main(["dim", str(rig), "20%"])
        playing.kill()
    assert (status, "is busy" in capsys.readouterr().err, saved_dimmer(rig)) == (1, True, 1)


def test_a_level_out_of_range_is_refused_and_changes_nothing(serve):
    service = serve(SIGN)
    dim(service.rig, "30%")
    for level in ("101%", "-5%", "50", "nan", "half"):
        done = ledloom_command("dim", service.rig, level)
        assert (done.returncode, f"0% to 100%, or from 0 to 1, and {level!r}" in done.stderr) == (
            2,
            True,
        )
    for fields in ({"dimmer": 1.5}, {"dimmer": "1"}, {"dimmer": 1, "fade_s": float("nan")}):
        with pytest.raises(ledloom.InputError, match="must be a number from 0"):
            (client := find_service(service.rig)).request("dim", **fields)
        client.close()
    assert dim(service.rig) == "30 %"
