"""Other commands and programs, through the socket of a running service."""

import json
import os
import signal
import socket
import stat
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import ledloom
from ledloom.rig.remote import (
    LENGTHS,
    VERSION,
    encode,
    find_service,
    is_folder_of,
    own_folder,
    socket_name,
)
from ledloom.service import socket_server
from support import ledloom_command, until, write_rig
from support.network import ddp, free_port
from support.rigs import backend_of
from support.service import DEVICES, RIG, resident_kib

pytestmark = pytest.mark.slow

COMMAND = [sys.executable, "-m", "ledloom"]


def socket_of(service):
    return own_folder() / socket_name(service.rig)


def raw_client(service):
    client = socket.socket(socket.AF_UNIX)
    client.settimeout(30)
    client.connect(str(socket_of(service)))
    return client


def succeeds(*words):
    done = ledloom_command(*words)
    assert done.returncode == 0, done.stderr + done.stdout
    return done.stdout


def test_what_clients_show_stays_and_an_led_changes_only_its_own_channel(serve, tmp_path):
    service = serve()
    Image.new("L", (1, 1), 255).save(tmp_path / "white.png")
    succeeds("play", service.rig, tmp_path / "white.png", "--device", "ring")
    succeeds("set", service.rig, "ring", "10-35=off")
    with ledloom.connect(service.rig) as rig:
        assert rig["ring"].levels.tolist() == [255] * 10 + [0] * 26
        service.write("standby", 3)
        rig["ring"].set([77], start=20)
        rig["wall"].set([4095], start=3)
        rig.show()
    service.write("dot", 5)
    service.reload(RIG + "# nothing new")
    levels = service.last_levels()
    assert levels["ring"] == [5, 3] + [255] * 8 + [0] * 10 + [77] + [0] * 15
    assert np.flatnonzero(levels["wall"]).tolist() == [3]


def test_a_stream_loses_neither_its_last_frame_nor_a_refusal(serve, monkeypatch):
    monkeypatch.setattr("ledloom.rig.backends.service.STREAM_GAP_S", 3600)
    service = serve()
    rig, leaver = ledloom.connect(service.rig), ledloom.connect(service.rig)
    for level in range(50):
        leaver["ring"].set([level], start=20)
        leaver.show()
    # As if it were killed, with the last reply unread.
    backend_of(leaver)._client.close()
    rig["wall"].set([1])
    rig.show()
    service.reload(RIG.replace("chips = 6", "chips = 7"))
    with rig:
        rig["wall"].set([2])
        rig.show()
        rig["wall"].set([3])
        with pytest.raises(ledloom.InputError, match="connect again"):
            rig.show()
    with ledloom.connect(service.rig) as rig:
        assert rig["ring"].levels[20] == 49


def test_a_client_has_the_parts_own_methods(serve):
    service = serve()
    with ledloom.connect(service.rig) as rig, ledloom.connect(service.rig) as other:
        assert isinstance(rig, ledloom.Rig)
        rig["ring"].set([200, 200, 200], start=10)
        rig["ring"].configure(divider={10: 2})
        rig["keys"].configure(sw_pull_down=0, scaling=np.full(72, 128))
        rig["backlight"].set_current(8)
        other["ring"].configure(divider={11: 4})
        with pytest.raises(ValueError, match="divider"):
            rig["ring"].configure(divider=5)
        rig.show()
        other.show()
        other["ring"].configure(divider=3)  # never shown
        rig["ring"].probe()
        assert rig["keys"].find_faulty_leds().shorted == ()
        rig["ring"].reset()
        rig.show()
        staged = rig["keys"].settings
    service.reload(RIG + "# nothing new")
    with ledloom.connect(service.rig) as later:
        assert (later["keys"].settings, later["backlight"].current_ma) == (staged, 8.1)
        assert later["ring"].settings.divider[10:13] == (2, 4, 1)
    assert service.last_levels()["ring"][10:13] == [100, 50, 200]


def test_max_current_holds_for_clients(serve):
    service = serve(RIG.replace("0x3C", '0x3C\nmax_current = "100 mA"'))
    succeeds("set", service.rig, "ring", "max")
    (level,) = set(service.last_levels()["ring"])
    ring = service.config.devices["ring"].settings
    assert 95 < ring.average_current_ma(np.full(36, level)) <= 100


def test_a_trace_opens_a_board_of_its_own_and_connect_needs_a_service(serve, tmp_path):
    service = serve()
    succeeds("set", service.rig, "ring", "9=max", "--trace", tmp_path / "own.vcd")
    assert service.last_levels()["ring"][9] == 0
    assert not socket_of(service).exists()
    with pytest.raises(ledloom.LinkError, match="no service runs"):
        ledloom.connect(service.rig)


def test_list_and_doctor_tell_of_the_board_the_leds_and_the_senders(serve, caplog):
    port = free_port()
    service = serve(f'{RIG}[inputs.ddp]\ndevice = "keys"\nport = {port}\ntimeout = "never"')
    service.write("dot", 200)
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        for packet in (b"junk", ddp(bytes(72), push=True)):
            sender.sendto(packet, ("127.0.0.1", port))
    listed = json.loads(succeeds("list", "--json"))
    (status,) = listed["services"]
    assert (status["pid"], status["fault"]) == (service.process.pid, None)
    assert status["inputs"][0]["senders"] == ["127.0.0.1"]
    assert {led["name"]: led["brightness"] for led in listed["leds"]}["dot"] == 200
    for text in (succeeds("list"), succeeds("doctor", service.rig)):
        assert "the icebreaker on virtual is working" in text
        assert "drives keys, from 127.0.0.1" in text
        assert "packets 2, frames 1, malformed 1" in text
    with ledloom.connect(service.rig) as rig:
        rig["keys"].set([1])
        rig.show()
    assert "keys shows a network input" in caplog.text


def test_an_absent_board_is_the_clients_error_too(serve, tmp_path):
    text = f'link = "{tmp_path}/tty"\n[devices.far]\nchip = "IS31BL3212"'
    service = serve(text, "--mount", tmp_path / "leds")
    for words in (["set", service.rig, "far", "3"], ["doctor", service.rig]):
        done = ledloom_command(*words)
        assert (done.returncode, "tty does not exist" in done.stderr + done.stdout) == (1, True)
    assert "board failures" in done.stdout


def test_a_reload_reports_its_result_and_clients_notice_other_devices(serve):
    service = serve()
    rig = ledloom.connect(service.rig)
    service.rig.write_text(RIG.replace('"ring"', '"rign"'))
    done = ledloom_command("serve", "--reload", service.rig)
    assert (done.returncode, done.stdout) == (2, "")
    assert "did you mean 'ring'" in done.stderr

    service.rig.write_text(RIG.replace("chips = 6", "chips = 7"))
    with pytest.raises(ledloom.InputError, match="have changed since the service read it"):
        ledloom.connect(service.rig)
    assert "reloaded" in succeeds("serve", "--reload", service.rig)
    rig["wall"].set([1])
    with rig, pytest.raises(ledloom.InputError, match="connect again"):
        rig.show()
    service.stop()
    assert "no service runs" in ledloom_command("serve", "--reload", service.rig).stderr


@pytest.mark.parametrize("link", ["rig.toml", "current"])
def test_a_reload_follows_a_link_that_was_pointed_elsewhere(serve, tmp_path, link):
    rig, on_folder = tmp_path / "rig.toml", link == "current"
    for version, text in (("1", RIG), ("2", RIG.replace("= 40", "= 41")), ("3", "broken")):
        (tmp_path / version).mkdir()
        write_rig(tmp_path / version, text)

    def point_at(version):
        (tmp_path / link).unlink(missing_ok=True)
        (tmp_path / link).symlink_to(version if on_folder else f"{version}/rig.toml")

    if on_folder:
        rig.symlink_to("current/rig.toml")
    point_at("1")
    service = serve()
    point_at("2")
    # The path that was given, or any other way to the same file.
    succeeds("serve", "--reload", tmp_path / "current/rig.toml" if on_folder else rig)
    assert service.read("standby") == "41\n"
    assert find_service(tmp_path / "1/rig.toml") is None
    succeeds("set", tmp_path / "2/rig.toml", "ring", "9=7")
    for version in ("3", "absent"):
        point_at(version)
        done = ledloom_command("serve", "--reload", rig)
        assert (done.returncode, f"{rig} was not reloaded" in done.stderr) == (2, True)
    assert len(json.loads(succeeds("list", "--json"))["services"]) == 1
    ring = service.last_levels()["ring"]
    assert (ring[1], ring[9], list(own_folder().iterdir())) == (41, 7, [])


@pytest.mark.parametrize("folder", ["rig.toml/sockets", "x" * 120])
def test_a_folder_that_can_hold_no_socket_is_named(serve, tmp_path, monkeypatch, folder):
    monkeypatch.setenv("LEDLOOM_SOCKETS", str(tmp_path / folder))
    greeting = serve().greeting
    assert f"cannot make a socket in {tmp_path / folder}: " in greeting
    assert "set LEDLOOM_SOCKETS" in greeting


@pytest.mark.parametrize(
    ("old", "new"),
    [("lanes = 4", "lanes = 5"), ("link =", "baud = 1000000\nlink ="), ("/tty", "/./tty")],
    ids=["lanes", "baud", "another name for the port"],
)
def test_a_reload_that_needs_other_gateware_is_refused(serve, tmp_path, old, new):
    flashed, port = write_rig(tmp_path, DEVICES, "flashed.toml"), tmp_path / "tty"
    text = RIG.replace('"virtual"', f'"{port}"')
    with subprocess.Popen([*COMMAND, "virtual", flashed, "--path", port], stdout=-1) as board:
        try:
            assert b"ready" in board.stdout.readline()
            service = serve(text, "--mount", tmp_path / "leds")
            edited = text.replace(old, new)
            service.rig.write_text(
                edited.replace("lanes = 4", "lanes = 5") if "tty" in old else edited
            )
            done = ledloom_command("serve", "--reload", service.rig)
            assert done.returncode
            assert "`ledloom flash" in done.stderr
            service.rig.write_text(text)
            succeeds("set", service.rig, "wall", "0=1")
            service.stop()
        finally:
            board.terminate()


@pytest.mark.parametrize("in_reload", [False, True])
def test_sigterm_cuts_a_start_or_a_reload_short(tmp_path, in_reload):
    compiler, started = tmp_path / "c++", tmp_path / "started"
    os.mkfifo(gate := tmp_path / "gate")
    compiler.write_text(f"#!/bin/sh\ntouch {started}\nread line < {gate}\nexit 1")
    compiler.chmod(0o755)
    environment = os.environ | {
        "CXX": str(compiler),
        "LEDLOOM_CACHE": str(tmp_path / "cache"),
    }
    rig = write_rig(tmp_path, DEVICES.replace("virtual", "/absent") if in_reload else DEVICES)
    options = {"env": environment, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*COMMAND, "serve", rig], **options) as service:
        try:
            if in_reload:
                assert b"ready" in service.stdout.readline()
                rig.write_text(DEVICES)
                client = subprocess.Popen([*COMMAND, "serve", "--reload", rig], **options)
            until(started.exists, "the build to start")
            service.send_signal(signal.SIGTERM)
            assert b"Traceback" not in service.communicate(timeout=30)[1]
            assert service.returncode == 0
            if in_reload:
                assert b"the service has gone" in client.communicate()[1]
        finally:
            service.kill()
            if started.exists():
                gate.write_text("\n")


def test_only_the_user_and_the_group_may_open_the_socket(serve):
    status = socket_of(serve()).stat()
    group = socket_server._shared_group()
    assert stat.S_IMODE(status.st_mode) == (0o600 if group is None else 0o660)
    assert group in (None, status.st_gid)


def test_a_killed_service_is_replaced_and_a_second_one_goes_without_the_socket(serve, tmp_path):
    killed = serve()
    rig = ledloom.connect(killed.rig)
    killed.process.kill()
    killed.process.wait()
    with pytest.raises(ledloom.LinkError, match="the service has gone"):
        rig.show()
    assert find_service(killed.rig) is None
    first = serve()
    second = serve(RIG, "--mount", tmp_path / "more")
    assert "another service runs the same rig file" in second.greeting
    second.process.terminate()
    second.process.wait()
    succeeds("set", first.rig, "ring", "9=7")
    assert first.last_levels()["ring"][9] == 7


def test_garbled_slow_and_greedy_clients_change_no_light_and_grow_no_memory(serve):
    service = serve()
    shape = ["ring", "IS31FL3236A", 36, 255]
    show = {"version": VERSION, "do": "show", "devices": [shape]}
    garbled = [
        LENGTHS.pack(2**32 - 1, 0),
        LENGTHS.pack(2, 2**32 - 1) + b"{}",
        LENGTHS.pack(3, 0) + b"[\xff]",
        LENGTHS.pack(99_999, 0) + b"[" * 99_999,
        encode(show | {"version": 99}),
        encode(show | {"do": ["show"]}),
        encode(show | {"devices": "ring"}),
        encode(show | {"devices": [[[]]]}),
        encode(show | {"configure": []}),
        encode(show | {"configure": {"ring": [{"divider": 9}]}}, b"\1\0" * 36 + b"\1" * 36),
        encode(show | {"configure": {"ring": [{"self": 9}]}}, b"\1\0" * 36 + b"\1" * 36),
        encode(show | {"do": "operate", "device": "ring", "operation": "forget"}),
        encode(show | {"do": "operate", "device": ["ring"]}),
        encode(show, b"\1" * 10),
        encode(show | {"spans": {"ring": [35, 2]}}, b"\1\0\1\0\1\1"),
        encode(show | {"spans": {"ring": [-2, 1]}}, b"\1\0\1"),
        encode(show | {"spans": {"ring": [0, 2]}}, b"\1\0\1\0\1"),
        encode(show, b"\1" * 108),
        encode(show | {"devices": [shape, shape]}, b"\1\0" * 36 + b"\1" * 36),
    ]
    for message in garbled:
        with raw_client(service) as client:
            client.sendall(message)
            assert b'"error"' in client.recv(4096), message[:60]

    before_kib = resident_kib(service.process.pid)
    greedy, *slow = (raw_client(service) for _ in range(socket_server.MOST_CLIENTS - 1))
    for client in slow:
        client.sendall(encode(show, bytes(108))[:-1])
    # It never reads a reply, so the service stops reading its requests.
    greedy.settimeout(1)
    with pytest.raises(TimeoutError):
        for _ in range(100_000):
            greedy.sendall(encode({"version": VERSION, "do": "open"}) * 100)
    with ledloom.connect(service.rig) as rig:
        with pytest.raises(ledloom.LinkError, match="already has 32 clients"):
            ledloom.connect(service.rig)
        service.write("dot", 9)
        rig["ring"].set([8], start=30)
        rig.show()
    assert resident_kib(service.process.pid) - before_kib < 20_000
    for client in slow:
        assert client.recv(1) == b""
        client.close()
    greedy.close()
    assert service.last_levels()["ring"] == [9, 40] + [0] * 28 + [8] + [0] * 5


def test_a_folder_in_tmp_counts_only_if_it_is_the_users_own(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path)
    assert is_folder_of(tmp_path, os.geteuid())
    assert not is_folder_of(tmp_path, os.geteuid() + 1)
    assert not is_folder_of(Path(tmp_path, "link"), os.geteuid())
