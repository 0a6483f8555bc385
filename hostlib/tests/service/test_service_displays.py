"""One display on two boards, through the service and `ledloom play`."""

import socket
from contextlib import ExitStack

import numpy as np
import pytest
from PIL import Image
from pytest import approx

import ledloom
from ledloom.pins.captures import read_capture
from ledloom.rigfile import load, probes
from support import ledloom_command, until, write_rig
from support.boards import LED_MA, board_text, light_in, write_wall
from support.network import ddp, free_port
from support.picture import RING
from support.pins import rounds
from support.service import board_on_a_port

pytestmark = pytest.mark.slow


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


@pytest.mark.parametrize("boards", [1, 2, 3], ids=["one board", "two", "two and an absent one"])
def test_a_reloaded_limit_takes_the_light_to_its_new_level_with_no_blink(serve, tmp_path, boards):
    def write(limit_ma):
        top = f"max_current = {limit_ma}"
        if boards > 1:
            links = {n: f'link = "{tmp_path / n}"' for n in ("left", "right", "gone")[:boards]}
            return write_wall(tmp_path, links, top).read_text()
        text = board_text("left", f'link = "{tmp_path}/left"\n{top}') + board_text("right")
        (tmp_path / "left.toml").write_text(text)
        return text

    text = write(1000)
    ports = [tmp_path / name for name in ("left", "right")[:boards]]
    with ExitStack() as stack:
        for port in ports:
            stack.enter_context(board_on_a_port(f"{port}.toml", port, "--trace", f"{port}.vcd"))
        service = serve(text, "--mount", tmp_path / "leds")
        with ledloom.connect(service.rig) as rig:
            for name in ("left", "right"):
                rig[name].draw([[255]])
            rig.show()
            for limit_ma in (400, 1600):
                rig.wait(0.1)
                assert "was not" not in service.reload(write(limit_ma))
            rig.wait(0.1)
        service.stop()
    for port in ports:
        for probe in probes(load(f"{port}.toml")):
            shown = rounds(read_capture(port.with_suffix(".vcd")), probe)
            drawn_ma = np.trim_zeros(LED_MA * shown.lit_ns.sum(axis=1) / shown.period_ns, "f")
            steps_ma = drawn_ma[np.abs(np.diff(drawn_ma, prepend=0)) > 5]
            assert steps_ma == approx([500, 200, 800], rel=0.01)


def test_clients_and_commands_are_told_which_board_is_absent(serve, tmp_path):
    wall = write_wall(tmp_path, {"left": "", "right": f'link = "{tmp_path}/tty"'})
    service = serve(wall.read_text(), "--mount", tmp_path / "leds")
    with ledloom.connect(service.rig) as rig:
        rig["wall"].draw([[255]])
        rig.show()
        rig.wait()
        assert list(rig.absent) == [tmp_path / "right.toml"]
    for command, *words in (("set", "left", "9"), ("play", "--text", "I"), ("dim", "50%")):
        done = ledloom_command(command, service.rig, *words)
        assert (done.returncode, f"changed on {tmp_path}/right.toml" in done.stderr) == (1, True)
    listed = ledloom_command("list").stdout
    assert "left.toml: the icebreaker on virtual is working" in listed
    assert f"right.toml: {tmp_path}/tty does not exist" in listed


def test_a_client_shuts_a_gathered_boards_chip_down_through_its_sdb_pin(serve, tmp_path):
    board = write_rig(tmp_path, f'{RING}pins.sdb = "auto"', "board.toml")
    service = serve('rigs = ["board.toml"]', "--trace", tmp_path / "pins.vcd")
    with ledloom.connect(service.rig) as rig:
        rig["ring"].configure(shutdown="hardware")
        rig.show()
    service.stop()
    sdb = read_capture(board.with_name("pins-board.vcd")).wires["ring_sdb"]
    assert (len(sdb.rises_ns), sdb.ends_high) == (1, False)


def test_play_puts_one_text_across_the_boards_as_its_gif_shows(tmp_path):
    wall = write_wall(tmp_path, {"left": "", "right": ""})
    files = "--gif", tmp_path / "wall.gif", "--trace", tmp_path / "pins.vcd"
    assert ledloom_command("play", wall, "--text", "L-", *files).returncode == 0
    lit = at_the_pins(wall) > 0.5
    gif = Image.open(tmp_path / "wall.gif").convert("L").resize((16, 8), Image.Resampling.NEAREST)
    assert (np.asarray(gif) > 128).tolist() == lit.tolist()
    # The dash is on the right board alone.
    assert (lit[:, :8].any(axis=1).sum() > 4, lit[:, 8:].any(axis=1).sum()) == (True, 1)
