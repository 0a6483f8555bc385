import base64
import http.client
import io
import json
import re
import signal
import socket
import subprocess
import sys
import threading
from contextlib import ExitStack, closing, contextmanager
from types import SimpleNamespace
from urllib.parse import urlsplit

import numpy as np
import pytest
from benchmarks.instant_port import InstantPort
from PIL import Image

import ledloom
from ledloom.board.virtual import VirtualBoard
from ledloom.pins.i2c_chip import I2cWires
from ledloom.rig.view.live import LiveView
from ledloom.rig.view.server import MOST_CONNECTIONS
from ledloom.rigfile import load, loads
from support import ALL_PARTS, PANEL, REFERENCE, ROOT, write_rig
from support.network import ddp, free_port
from support.picture import final_light
from support.rigs import open_in_view

pytestmark = pytest.mark.slow

SHOW = ROOT / "examples/show.toml"
MAPPED = ROOT / "examples/mapped.toml"


@pytest.fixture
def view():
    with closing(LiveView(0)) as view:
        yield view


def get(view, path, host=None):
    address = urlsplit(view.url)
    connection = http.client.HTTPConnection(address.hostname, address.port, timeout=30)
    connection.request("GET", path, headers={"Host": host or address.netloc})
    return connection.getresponse()


def boards(view):
    with get(view, "/events") as events:
        return json.loads(events.readline().removeprefix(b"data:"))


def pixels(png):
    return np.asarray(Image.open(io.BytesIO(png)).convert("RGB")).astype(int)


def light_of(device):
    code = pixels(base64.b64decode(device["png"])) / 255
    return np.where(code <= 0.04045, code / 12.92, ((code + 0.055) / 1.055) ** 2.4)


def devices_of(view):
    (board,) = boards(view)
    return {device["name"]: device for device in board["devices"]}


def test_every_part_is_shown_alike_by_the_model_and_by_its_pins(view):
    with open_in_view(view, load(SHOW)) as rig:
        rig["wall"].set([4095, 0, 0, 0, 1024, 0], start=3 * 17)
        rig["bar"].set([4095], start=31)
        rig["ring"].set([255], start=5)
        rig["ring"].configure(divider=2)
        rig["keys"].set([255], start=3 * 7)
        rig["keys"].configure(global_current="50 %", scaling="60 %")
        rig["backlight"].set([12])
        rig.show()
        schedule = rig["wall"].settings.schedule
    devices = devices_of(view)
    lit = {name: np.argwhere(light_of(device)).tolist() for name, device in devices.items()}
    assert lit == {
        "wall": [[1, 1, 0], [1, 2, 1]],
        "bar": [[0, 31, colour] for colour in range(3)],
        "ring": [[0, 1, 2]],
        "keys": [[1, 1, 0]],
        "backlight": [[0, 0, colour] for colour in range(3)],
    }
    for device in devices.values():
        assert light_of(device) == pytest.approx(light_of(device["pins"]), abs=0.01)
    wall = light_of(devices["wall"])
    assert wall[1, 1, 0] == pytest.approx(schedule.duty, abs=0.01)
    assert wall[1, 2, 1] == pytest.approx(schedule.duty / 4, abs=0.005)
    assert devices["wall"]["refresh_hz"] == pytest.approx(schedule.refresh_hz, rel=1e-4)
    margins = boards(view)[0]["margins"]
    assert {margin["device"] for margin in margins} >= {"wall", "bar", "backlight", "i2c"}
    assert not any(margin["broken"] for margin in margins)


def test_a_panel_is_shown_alike_by_the_model_and_by_its_pins(view):
    with open_in_view(view, load(PANEL)) as rig:
        rig["wall"].draw(np.random.default_rng(0).random((64, 64, 3)))
        rig.show()
    wall = devices_of(view)["wall"]
    assert light_of(wall).std() > 0.1
    assert np.abs(light_of(wall) - light_of(wall["pins"])).max() < 0.01


def test_pictures_do_not_wait_for_the_pins_which_skip_to_the_newest(view, monkeypatch):
    entered, release = threading.Event(), threading.Event()
    take = VirtualBoard.take

    def stalled(board):
        entered.set()
        release.wait(60)
        return take(board)

    monkeypatch.setattr(VirtualBoard, "take", stalled)
    with open_in_view(view, load(SHOW)) as rig:
        for count in (1, 2, 2, 3, 4):
            rig["wall"].set([4095] * count)
            rig.show()
            rig.wait(0)
            assert entered.wait(60)
            await_wall(view, lambda wall, count=count: wall["lit"] == count)
        rig["wall"].set([4095] * 9)  # never shown
        assert boards(view)[0]["checked"] == 0
        release.set()
    (board,) = boards(view)
    assert (board["source"], board["frames"], board["checked"]) == ("model", 4, 2)
    assert board["devices"][0]["lit"] == board["devices"][0]["pins"]["lit"] == 4


def test_what_the_pins_meet_is_logged_and_hides_no_other_pins(view, monkeypatch, caplog):
    closed = []
    monkeypatch.setattr(VirtualBoard, "close", lambda board: closed.append(board))
    monkeypatch.setattr("ledloom.board.virtual.I2cWires", lambda chips: I2cWires([]))
    rig = open_in_view(view, load(SHOW))
    rig["wall"].set([4095])
    with rig:
        rig.show()
    assert "DeviceError: ring" in caplog.text
    assert len(closed) == devices_of(view)["wall"]["pins"]["lit"] == 1


@pytest.mark.parametrize("link", ["virtual", "usb"])
def test_the_picture_is_dimmed_as_the_current_limit_dims_the_frame(view, link):
    config = loads(f"""link = "{link}"
        [devices.bar]
        chip = "generic"
        current = "10 mA"
        max_current = "40 mA"
    """)
    port = InstantPort(config) if link == "usb" else None
    with open_in_view(view, config, port=port) as rig:
        rig["bar"].draw([[255]])
        rig.show()
    bar = devices_of(view)["bar"]
    assert light_of(bar) == pytest.approx(np.full((1, 16, 3), 40 / 160), abs=0.005)
    assert (boards(view)[0]["source"], not bar["pins"]) == ("sent" if port else "model", bool(port))


def test_a_dithered_chain_shows_both_of_its_rates(view, tmp_path):
    text = SHOW.read_text().replace("chips = 2\n", "chips = 2\ndepth = 14\n")
    with open_in_view(view, load(write_rig(tmp_path, text))) as rig:
        rig["bar"].set([1])
        rig.show()
        planned_hz = rig["bar"].settings.schedule.refresh_hz
    bar = devices_of(view)["bar"]
    assert bar["pins"]["lit"] == 1
    assert (bar["refresh_hz"], bar["repeat_hz"]) == pytest.approx((planned_hz, planned_hz / 4))


def test_each_rig_file_has_one_place_even_when_reopened(view):
    for path in (SHOW, ALL_PARTS, SHOW):
        open_in_view(view, load(path)).close()
    assert [board["rig"] for board in boards(view)] == ["show.toml", "all-parts.toml"]


def test_a_program_has_its_view_until_it_closes_the_rig(tmp_path):
    with ledloom.open(MAPPED, view=0, trace=tmp_path / "pins.vcd") as rig:
        view = SimpleNamespace(url=rig.view_url)
        rig["ring"].set([255] * 36)
        rig.show()
        rig["ring"].probe()
        events = get(view, "/events")
    with events:
        *_, last = events.read().split(b"data:")
    assert json.loads(last)[0]["devices"][0]["pins"]["lit"] == 36
    assert final_light(MAPPED, tmp_path / "pins.vcd")["ring"].tolist() == [1] * 36
    with pytest.raises(ConnectionError):
        get(view, "/")
    with pytest.raises(ValueError, match="closed"):
        rig.show()


@contextmanager
def viewing(*words, status=0):
    """Runs a command with a view, and then stops it as Ctrl-C would."""
    command = [sys.executable, "-m", "ledloom", *map(str, words), "--view", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            found = (re.search(r"http://\S+/", line) for line in process.stdout)
            yield SimpleNamespace(url=next(filter(None, found))[0])
        finally:
            process.send_signal(signal.SIGINT)
        assert process.wait(60) == status


def await_wall(view, is_right):
    with get(view, "/events") as events:
        states = (json.loads(line[5:]) for line in events if line.startswith(b"data:"))
        assert any(is_right(board["devices"][0]) for (board,) in states)


def await_pins(view, lit):
    await_wall(view, lambda wall: wall["pins"] and wall["lit"] == wall["pins"]["lit"] == lit)


def test_play_shows_its_picture_until_ctrl_c(tmp_path):
    Image.new("RGB", (2, 2), "red").save(tmp_path / "red.png")
    with viewing("play", SHOW, tmp_path / "red.png", status=130) as view:
        await_pins(view, 128)


def test_play_goes_through_a_running_service(serve, tmp_path):
    service = serve()
    Image.new("L", (1, 1), 255).save(tmp_path / "white.png")
    with viewing("play", service.rig, tmp_path / "white.png", status=130) as view:
        await_wall(view, lambda wall: wall["lit"] == wall["channels"])
    assert service.last_levels()["wall"].min() == pytest.approx(4095, rel=0.01)


def test_the_service_shows_its_network_input(tmp_path):
    port = free_port()
    table = f'[inputs.ddp]\ndevice = "wall"\nport = {port}\ntimeout = "60 s"\n'
    rig = write_rig(tmp_path, REFERENCE.read_text() + table)
    with viewing("serve", rig) as view, socket.socket(type=socket.SOCK_DGRAM) as sender:
        sender.sendto(ddp(b"\xff" * 3, push=True, data_type=0), ("127.0.0.1", port))
        await_pins(view, 3)


def test_a_board_behind_a_terminal_shows_its_pins(tmp_path):
    text = '[devices.wall]\nchip = "generic"\nlayout = { width = 16 }\n'
    host = write_rig(tmp_path, f'link = "{tmp_path}/port"\n{text}', "host.toml")
    with viewing("virtual", write_rig(tmp_path, text), "--path", tmp_path / "port") as view:
        with ledloom.open(host) as rig:
            rig["wall"].set([4095, 1024])
            rig.show()
            light = np.array([1, 1 / 4, *[0] * 14]) * rig["wall"].settings.schedule.duty
        await_wall(view, lambda wall: np.allclose(light_of(wall)[0, :, 0], light, atol=0.01))
        assert boards(view)[0]["source"] == "pins"


@pytest.mark.parametrize(
    ("path", "host", "status"),
    [
        ("/", None, 200),
        ("/?a=b", "LOCALHOST:1", 200),
        ("/", "lights.invalid", 403),
        ("/events", "127.0.0.1.lights.invalid", 403),
        ("/pixel/0/0/0/0", None, 404),
        ("/server.py", None, 404),
        ("/../page.html", None, 404),
    ],
)
def test_only_the_page_is_served_and_only_under_a_loopback_name(view, path, host, status):
    with get(view, path, host) as response:
        assert response.status == status


def test_viewers_are_limited_and_closing_ends_their_streams(view):
    with ExitStack() as stack:
        streams = [stack.enter_context(get(view, "/events")) for _ in range(MOST_CONNECTIONS)]
        assert {stream.readline() for stream in streams} == {b"data: []\n"}
        with pytest.raises(ConnectionError):
            get(view, "/events")
        view.close()
        assert {stream.read() for stream in streams} == {b"\n"}


def test_a_port_in_use_is_reported():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        with pytest.raises(ledloom.Error, match="give the view another port"):
            LiveView(taken.getsockname()[1])
