"""`service.play` in a running service, judged by the frames that reach the pins."""

import os
import re
import socket
import subprocess
import threading
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import ledloom
from ledloom import rigfile
from ledloom.commands.cli import main
from ledloom.service import playlist
from support import ledloom_command, program, until, write_rig
from support.fseq import fseq
from support.network import ddp, free_port
from support.picture import final_light, write_greys
from support.service import SIGN

pytestmark = pytest.mark.slow


def sign(*entries):
    return f"{SIGN}[service]\nplay = [{', '.join(f'{{ {entry} }}' for entry in entries)}]\n"


def await_frames(service, count):
    goal = service.status()["playlist"]["frames"] + count
    until(lambda: service.status()["playlist"]["frames"] >= goal, f"{count} more frames")


def await_pause(service, is_paused):
    until(lambda: service.status()["playlist"]["paused"] == is_paused, "the playlist")


def write_video(path, *levels):
    frames = b"".join(bytes([level] * 36) for level in levels)
    words = "-v error -y -f rawvideo -pix_fmt gray -s 6x6 -r 5 -i - -c:v png"
    subprocess.run([program("ffmpeg"), *words.split(), path], input=frames, check=True)


def test_pictures_videos_and_text_follow_each_other_in_a_loop(serve, tmp_path):
    write_greys(tmp_path, 10)
    write_video(tmp_path / "film.mov", 20, 30)
    entries = 'file = "10.png", seconds = 0.3', 'file = "film.mov"', 'text = "-", seconds = 0.3'
    service = serve(sign(*entries))
    until(lambda: service.status()["playlist"]["playing"] == "the text '-'", "the text")
    await_frames(service, 6)
    levels = service.ring_levels()
    # The dash changes only some channels, or else starts with a dark one.
    assert re.match(r"(0 )?10 20 30 (0 )?10 20 30 ", "".join(f"{each} " for each in levels))


def test_a_text_stands_or_scrolls_as_with_play(serve, tmp_path):
    rig = SIGN.replace("width = 6, height = 6", 'width = 2, height = 6, colors = "RGB"')
    text = 'text = "|", color = "#402000"'
    service = serve(f"{rig}[service]\nplay = [{{ {text} }}]")
    until(lambda: service.status()["playlist"]["frames"], "a frame")
    with ledloom.connect(service.rig) as client:
        client.wait()
    service.stop()
    played = tmp_path / "played.vcd"
    ledloom_command("play", service.rig, "--text", "|", "--color", "#402000", "--trace", played)
    light = [final_light(service.rig, trace)["ring"].tolist() for trace in (service.trace, played)]
    assert light[0] == light[1]
    assert {round(255 * each) for each in light[0]} == {0, 0x20, 0x40}


def test_a_sender_and_a_client_take_over_and_the_playlist_returns(serve, tmp_path):
    write_greys(tmp_path, 10)
    port = free_port()
    network = f'[inputs.ddp]\ndevice = "ring"\nport = {port}\ntimeout = 1'
    service = serve(sign('file = "10.png", seconds = 0.1') + network)
    await_frames(service, 2)
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        sender.sendto(ddp(bytes([50] * 36), push=True), ("127.0.0.1", port))
    await_pause(service, True)
    await_pause(service, False)
    with ledloom.connect(service.rig) as rig:
        await_frames(service, 2)  # a client that has shown nothing takes nothing
        rig["ring"].set([70] * 36)
        rig.show()
        await_pause(service, True)
        assert "waits for a sender or a client" in ledloom_command("list").stdout
    assert ledloom_command("set", service.rig, "ring", "90").returncode == 0
    await_pause(service, False)
    await_frames(service, 1)
    assert [level for level in service.ring_levels() if level] == [10, 50, 10, 70, 90, 10]


def test_a_long_still_picture_is_known_to_have_given_way_at_once(serve, tmp_path):
    write_greys(tmp_path, 10)
    service = serve(sign('file = "10.png", seconds = 3600'))
    until(lambda: service.status()["playlist"]["frames"], "the picture")
    assert not service.status()["playlist"]["paused"]
    with ledloom.connect(service.rig) as rig:
        rig["ring"].set([70] * 36)
        rig.show()
        assert service.status()["playlist"]["paused"]


def test_a_device_keeps_an_earlier_entrys_picture_through_a_reload(serve, tmp_path):
    write_greys(tmp_path, 10, 200)
    text = sign(
        'file = "200.png", device = "other", seconds = 0.1',
        'file = "10.png", device = "ring", seconds = 3600',
    )
    text += '[devices.other]\nchip = "IS31FL3236A"\naddress = 0x3F\ncurve = "linear"\n'
    service = serve(text)
    until(lambda: service.status()["playlist"]["frames"] == 2, "both pictures")
    service.reload(f"{text}brightness = 0.5")
    until(lambda: service.status()["playlist"]["frames"], "the second picture again")
    service.stop()
    assert 255 * final_light(service.rig, service.trace)["other"] == pytest.approx(100, abs=0.5)


def test_a_bad_file_is_skipped_logged_once_and_played_when_it_is_mended(serve, tmp_path):
    write_greys(tmp_path, 10, 20)
    (tmp_path / "cut.png").write_bytes((tmp_path / "10.png").read_bytes()[:40])
    (tmp_path / "notes.mp4").write_text("no video")
    (tmp_path / "folder").mkdir()
    os.mkfifo(tmp_path / "pipe")
    bad = "30.png", "cut.png", "notes.mp4", "folder", "pipe"
    service = serve(
        sign(*(f'file = "{name}", seconds = 0.2' for name in ("10.png", *bad, "20.png")))
    )
    await_frames(service, 5)
    assert len(service.status()["playlist"]["skipped"]) == len(bad)
    Image.new("L", (6, 6), 30).save(tmp_path / "draft.png")
    (tmp_path / "draft.png").rename(tmp_path / "30.png")
    await_frames(service, 5)
    assert "30.png" not in str(service.status()["playlist"]["skipped"])
    levels = [level for level in service.ring_levels() if level]
    assert (levels[:4], set(levels)) == ([10, 20, 10, 20], {10, 20, 30})
    lines = (service.greeting + service.output).splitlines()
    assert [sum(name in line for line in lines) for name in bad] == [1] * len(bad)


def test_with_nothing_to_play_it_sleeps_and_reads_no_file_again(tmp_path, monkeypatch, caplog):
    (tmp_path / "cut.png").write_bytes(b"\x89PNG\r\n\x1a\n")
    config = rigfile.load(write_rig(tmp_path, sign('file = "gone.png"', 'file = "cut.png"')))
    reads, waits, idled = [], [], threading.Event()

    class Counting(playlist.Playlist):
        def wait(self, seconds):
            waits.append(seconds)
            if sum(waits) >= 3:
                idled.set()
            super().wait(60 * idled.is_set())

    read = playlist.scenes_of
    monkeypatch.setattr(playlist, "scenes_of", lambda *a, **k: reads.append(a) or read(*a, **k))
    player = Counting(config, lambda levels: None, lambda devices: False)
    assert idled.wait(60)
    player.close()
    assert (len(waits) < 12, len(reads), len(caplog.records)) == (True, 2, 2)


def test_a_decoder_that_hangs_is_ended_and_skipped(tmp_path, monkeypatch):
    write_greys(tmp_path, 10)
    write_video(tmp_path / "film.mov", 20)
    config = rigfile.load(write_rig(tmp_path, sign('file = "film.mov"', 'file = "10.png"')))
    (tmp_path / "ffmpeg").write_text(
        f'#!/bin/sh\n[ "$1" = -demuxers ] && exec {program("ffmpeg")} "$@"\n'
        f"echo $$ > {tmp_path}/pid; exec sleep 600\n"
    )
    (tmp_path / "ffmpeg").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.setattr(playlist, "START_PATIENCE_S", 1)
    posted = []
    player = playlist.Playlist(config, posted.append, lambda devices: False)
    until(lambda: posted, "the picture")
    player.stop()
    assert posted[0]["ring"][0] == 10
    assert "ffmpeg has given no frame for 1 s" in player.status()["skipped"][0]
    assert not Path("/proc", (tmp_path / "pid").read_text().strip()).exists()


def test_a_sequence_plays_from_its_offset_and_a_loop_never_ends(tmp_path):
    write_greys(tmp_path, 10)
    (tmp_path / "a.fseq").write_bytes(fseq(np.arange(100, 180, dtype=np.uint8).reshape(2, 40)))
    text = sign('file = "a.fseq", offset = 3, loop = true', 'file = "10.png"')
    config, posted = rigfile.load(write_rig(tmp_path, text)), []
    player = playlist.Playlist(config, posted.append, lambda devices: False)
    until(lambda: len(posted) > 8, "several passes")
    player.close()
    assert {levels["ring"][0] for levels in posted} == {103, 143}


@pytest.mark.parametrize(
    ("entry", "complaint"),
    [
        (f'text = "{"a" * 4097}"', "has 4097 characters"),
        (f'text = "{"W" * 150}", font_size = 2048', "is too long at this size"),
    ],
    ids=["characters", "size"],
)
def test_a_text_that_is_too_long_is_refused_by_plan_and_by_a_reload(
    serve, capsys, entry, complaint
):
    fine = 'text = "-", seconds = 3600', 'text = "-", font = "./later.ttf"'
    service = serve(sign(*fine))
    assert main(["plan", str(service.rig)]) == 0
    assert "was not reloaded" in service.reload(sign(*fine, entry))
    assert main(["plan", str(service.rig)]) == 2
    assert f"line 7: service.play: the text {complaint}" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("entry", "complaint"),
    [
        ("seconds = 5", "either a `file` or a `text`"),
        ('file = "a.png", text = "a"', "either a `file` or a `text`"),
        ('file = "a.png", seconds = 0', "service.play.seconds: "),
        ('file = "a.png", color = "red"', "is for a text"),
        ('text = "a", color = "rde"', "such as .orange."),
        ('text = "a", device = "rign"', "did you mean 'ring'"),
        ('text = "a", offset = 3', "skips channels of an .fseq"),
        ('file = "a.png", fps = 25', "is for raw frames"),
        ('text = "a", color = "red", colour = "red"', "given twice"),
        ('text = "a", secnds = 1', "seconds"),
    ],
)
def test_a_bad_entry_is_refused_with_its_line(entry, complaint):
    with pytest.raises(ledloom.InputError, match=f"rig.toml, line 7: .*{complaint}"):
        rigfile.loads(sign(entry))
