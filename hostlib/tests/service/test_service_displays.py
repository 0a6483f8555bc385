"""One display on two boards, through the service and `ledloom play`."""

import socket

import numpy as np
from PIL import Image
from pytest import approx

import ledloom
from ledloom.captures import read_capture
from ledloom.rigfile import load
from support import ledloom_command, until
from support.boards import light_in, write_wall
from support.network import ddp, free_port


def at_the_pins(path):
    """The whole wall's light, from each board's trace."""
    traces = [
        (read_capture(path.with_name(f"pins-{b.path.stem}.vcd")), b) for b in load(path).boards
    ]
    return np.hstack([light_in(trace, board).reshape(8, 8) for trace, board in traces])


def test_a_playlist_and_a_sender_span_the_boards_and_a_reloaded_limit_dims_both(serve, tmp_path):
    port = free_port()
    top = (
        f'inputs.ddp = {{ device = "wall", order = "layout", port = {port}, timeout = "never" }}\n'
    )
    top += 'service.play = [{ text = "I", device = "wall" }]'
    wall = write_wall(tmp_path, {"left": "", "right": ""}, top).read_text()
    service = serve(wall, "--trace", tmp_path / "pins.vcd")
    until(lambda: service.status()["playlist"]["frames"], "the text")
    picture = np.zeros((8, 16, 3), np.uint8)
    picture[2, 4:12] = 255
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        sender.sendto(ddp(picture.tobytes(), push=True), ("127.0.0.1", port))
    until(lambda: service.status()["network"]["frames"], "the frame")
    assert ledloom_command("dim", service.rig, "50%").returncode == 0
    write_wall(tmp_path, {"left": 'max_current = "18.72 mA"', "right": ""}, top)
    assert "was not" not in service.reload(wall)
    service.stop()
    # The limit is that of one LED, and the left board has four that are lit.
    assert at_the_pins(service.rig) == approx(picture[..., 0] / 255 / 4 / 2, abs=0.002)


def test_a_client_and_list_are_told_which_board_is_absent(serve, tmp_path):
    wall = write_wall(tmp_path, {"left": "", "right": f'link = "{tmp_path}/tty"'})
    service = serve(wall.read_text(), "--mount", tmp_path / "leds")
    with ledloom.connect(service.rig) as rig:
        rig["wall"].draw([[255]])
        rig.show()
        rig.wait()
        assert list(rig.absent) == [tmp_path / "right.toml"]
    listed = ledloom_command("list").stdout
    assert "left.toml: the icebreaker on virtual is working" in listed
    assert f"right.toml: {tmp_path}/tty does not exist" in listed


def test_play_puts_one_text_across_the_boards_as_its_gif_shows(tmp_path):
    wall = write_wall(tmp_path, {"left": "", "right": ""})
    files = "--gif", tmp_path / "wall.gif", "--trace", tmp_path / "pins.vcd"
    assert ledloom_command("play", wall, "--text", "L-", *files).returncode == 0
    lit = at_the_pins(wall) > 0.5
    gif = Image.open(tmp_path / "wall.gif").convert("L").resize((16, 8), Image.Resampling.NEAREST)
    assert (np.asarray(gif) > 128).tolist() == lit.tolist()
    # The dash is on the right board alone.
    assert (lit[:, :8].any(axis=1).sum() > 4, lit[:, 8:].any(axis=1).sum()) == (True, 1)
