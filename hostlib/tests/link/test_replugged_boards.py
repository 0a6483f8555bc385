"""One of three boards fails during a video. Each is a process behind a real serial port."""

import signal
import subprocess

import numpy as np
import pytest

import ledloom
from ledloom.rig.playback import play, read_file
from support import ledloom_command, program, until
from support.boards import LARGE, BoardsOnPorts
from support.rigs import backend_of

pytestmark = pytest.mark.slow

NAMES = ("left", "middle", "right")


@pytest.mark.parametrize("fault", [signal.SIGKILL, signal.SIGSTOP], ids=["unplugged", "silent"])
def test_a_video_goes_on_without_a_board_which_then_rejoins_with_its_last_picture(tmp_path, fault):
    source = "color=black:24x8:r=10:d=1,format=gray,geq=lum=60+20*N"
    video = tmp_path / "ramp.mkv"
    words = [program("ffmpeg"), "-v", "error", "-f", "lavfi", "-i", source, "-c:v", "ffv1", video]
    subprocess.run(words, check=True)
    with BoardsOnPorts(tmp_path, NAMES) as boards:
        boards.plug(*NAMES)
        with ledloom.open(boards.path) as rig:

            def scenes():
                for number, scene in enumerate(read_file(video, rig.config.canvases())):
                    if number == 3:
                        boards.processes["middle"].send_signal(fault)
                    yield scene

            play(rig, scenes())
            until(lambda: rig.poll() and rig.absent, "the board to be missed")
            assert list(rig.absent) == [tmp_path / "middle.toml"]
            if fault == signal.SIGKILL:
                boards.plug("middle")
            else:
                boards.processes["middle"].send_signal(signal.SIGCONT)
            until(lambda: rig.poll() and not rig.absent, "the board to rejoin")
            last = rig["middle"].levels[0] / 4095
    assert last == pytest.approx(0.871, abs=0.01)
    for name in NAMES:
        duty = rig[name].settings.schedule.duty
        assert boards.last_light(name) == pytest.approx(last * duty, rel=0.01)


def test_no_frame_waits_for_a_silent_board_to_be_given_up(tmp_path):
    """The board stays silent until the frames are done, so waiting for it would mean losing it."""
    with BoardsOnPorts(tmp_path, ("left", "right")) as boards:
        boards.plug("left", "right")
        with ledloom.open(boards.path) as rig:
            rig.show()
            rig.wait(0)
            backend_of(rig).boards[1].fpga.session.patience_s = 60
            boards.processes["right"].send_signal(signal.SIGSTOP)
            for grey in np.linspace(0.5, 1, 10):
                rig["wall"].draw(np.full((1, 1), grey))
                rig.show()
                rig.wait(0)
            assert list(rig.absent) == [tmp_path / "right.toml"]
            boards.processes["right"].send_signal(signal.SIGCONT)
    assert min(boards.last_light(name).min() for name in ("left", "right")) > 0.85


def test_frames_larger_than_the_kernels_buffer_reach_every_board(tmp_path):
    levels = np.random.default_rng(0).permutation(4096)
    with BoardsOnPorts(tmp_path, ("left", "right"), shape=LARGE) as boards:
        boards.plug("left", "right")
        with ledloom.open(boards.path) as rig:
            for frame in (levels[::-1], levels // 2, levels):
                rig["left"].set(frame)
                rig["right"].set(4095 - frame)
                rig.show()
    for name, wanted in (("left", levels), ("right", 4095 - levels)):
        light = boards.last_light(name)
        assert light / light.max() * 4095 == pytest.approx(wanted, rel=0.005, abs=0.5)


def test_a_command_lights_the_boards_that_are_there_and_fails_for_the_other(tmp_path):
    with BoardsOnPorts(tmp_path, ("left", "right")) as boards:
        boards.plug("left")
        done = ledloom_command("play", boards.path, "--text", "II")
    assert done.returncode == 1
    assert f"right.toml: {tmp_path / 'right'} does not exist" in done.stderr
    assert boards.last_light("left").max() > 0.85
