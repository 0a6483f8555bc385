"""The live view in headless Chromium."""

import io
import os
import re
import signal
import socket
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest
from PIL import Image
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

import ledloom
from ledloom.rig.view.live import LiveView
from ledloom.rigfile import load
from support import PANEL, ROOT, ledloom_command, write_rig
from support.browser import open_chromium, texts
from support.network import ddp, free_port, sacn
from support.picture import RING
from support.rigs import open_in_view
from support.service import board_on_a_port

pytestmark = pytest.mark.slow

SHOW = ROOT / "examples/show.toml"
MARKUP = "<img src=x onerror=alert(1)> &amp; <b>wall"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with open_chromium(tmp_path_factory.mktemp("profile")) as browser:
        yield browser


def await_that(browser, condition):
    WebDriverWait(browser, 60, poll_frequency=0.05).until(lambda _: condition())


def on_screen(browser):
    """The colour on the screen at the middle of each of the wall's 16 x 8 LEDs."""
    png = browser.find_element(By.CLASS_NAME, "panel").screenshot_as_png
    picture = Image.open(io.BytesIO(png)).convert("RGB").resize((16, 8), Image.Resampling.NEAREST)
    return np.asarray(picture).astype(int)


def drawn_wall(browser):
    return np.argwhere(on_screen(browser) > 200).tolist()


def text_of(browser, selector):
    return browser.find_element(By.CSS_SELECTOR, selector).text


def await_text(browser, selector, pattern):
    script = "return document.querySelector(arguments[0])?.innerText ?? ''"
    await_that(browser, lambda: re.search(pattern, browser.execute_script(script, selector), re.S))


def place_of(browser, x, y):
    """The middle of a pixel of the first picture, in the window."""
    box, width, height = browser.execute_script(
        "const leds = document.querySelector('.leds'); leds.scrollIntoView();"
        "return [leds.getBoundingClientRect(), leds.width, leds.height]"
    )
    left, top = box["width"] * (x + 0.5) / width, box["height"] * (y + 0.5) / height
    return {"x": box["left"] + left, "y": box["top"] + top}


def point_at(browser, x, y):
    move = {"type": "mouseMoved", **place_of(browser, x, y)}
    browser.execute_cdp_cmd("Input.dispatchMouseEvent", move)


def test_the_page_follows_the_frames_and_says_when_the_service_has_gone(browser):
    with closing(LiveView(0)) as view, open_in_view(view, load(SHOW)) as rig:
        browser.get(view.url)
        for frames, (row, column, colour) in enumerate([(2, 5, 0), (7, 15, 2)], start=1):
            levels = np.zeros((8, 16, 3), int)
            levels[row, column, colour] = 4095
            rig["wall"].set(levels.ravel())
            rig.show()
            await_that(browser, lambda n=frames: texts(browser, "frames") == [str(n)])
            await_that(browser, lambda led=[row, column, colour]: drawn_wall(browser) == [led])

        await_that(browser, lambda: texts(browser, "checked") == ["2"])
        assert "large pictures are modelled" in texts(browser, "source")[0]
        assert browser.find_element(By.CLASS_NAME, "inset").text == "Last seen at the pins"
        refresh_hz = rig["wall"].settings.schedule.refresh_hz
        assert texts(browser, "facts")[0] == f"1 of 384 lit · refresh {refresh_hz:.1f} Hz"
        assert texts(browser, "verdict") == [f"all {len(texts(browser, 'margin'))} kept"]
        assert "≥ 20 µs" in texts(browser, "limit")
        assert browser.find_element(By.ID, "status").text == "live"
        loaded = browser.execute_script("return performance.getEntriesByType('resource')")
        assert {each["name"].removeprefix(view.url) for each in loaded} == {"page.css", "page.js"}
        assert browser.get_log("browser") == []
    await_that(browser, lambda: "stopped" in browser.find_element(By.ID, "status").text)


def test_pointing_names_an_led_and_follows_its_level_and_the_faintest_is_seen(browser, tmp_path):
    text = SHOW.read_text().replace("chips = 6\n", "chips = 6\ndepth = 16\n")
    leds = f'[leds.{MARKUP!r}]\ndevice = "wall"\nchannel = 112'
    with (
        closing(LiveView(0)) as view,
        open_in_view(view, load(write_rig(tmp_path, text + leds))) as rig,
    ):
        rig["wall"].set([1], start=112)
        rig.show()
        browser.get(view.url)
        await_text(browser, "[data-field=facts]", "1 of 384 lit")
        await_that(browser, lambda: np.argwhere(on_screen(browser) > 60).tolist() == [[2, 5, 1]])
        assert on_screen(browser)[2, 4].max() < 25
        point_at(browser, 5, 2)
        green = re.escape(f"{MARKUP} (wall, channel 112, green)")
        await_text(
            browser, "#pixel", rf"{green}\s+IS31FL3726, lane 1, chip 1, OUT0\s+level 1 of 65535"
        )
        rig["wall"].set([30000], start=112)
        rig.show()
        await_text(browser, "#pixel", "level 30000 of 65535")
        ActionChains(browser).move_to_element(browser.find_element(By.TAG_NAME, "h1")).perform()
        await_that(browser, lambda: not text_of(browser, "#pixel"))


BROKEN_WORDS = """
const broken = [], walker = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
while (walker.nextNode()) {
  for (const { 0: word, index } of walker.currentNode.data.matchAll(/\\w+/g)) {
    const range = new Range();
    range.setStart(walker.currentNode, index);
    range.setEnd(walker.currentNode, index + word.length);
    const lines = [...range.getClientRects()];
    if (lines.length > 1 || lines[0]?.right > arguments[0]) broken.push(word);
  }
}
return broken;
"""


def test_on_a_phone_no_word_is_broken_or_cut_off_and_a_tap_names_an_led(browser, request):
    phone = {"width": 320, "height": 640, "deviceScaleFactor": 1, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    request.addfinalizer(
        lambda: browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
    )
    with closing(LiveView(0)) as view, open_in_view(view, load(SHOW)) as rig:
        rig.show()
        browser.get(view.url)
        await_text(browser, "tbody", "i2c")
        for kind, points in (("touchStart", [place_of(browser, 15, 7)]), ("touchEnd", [])):
            browser.execute_cdp_cmd(
                "Input.dispatchTouchEvent", {"type": kind, "touchPoints": points}
            )
        await_text(browser, "#pixel", r"x 15, y 7.*channel 383, blue\s+.*lane 3, chip 5, OUT15")
        assert browser.execute_script(BROKEN_WORDS, phone["width"]) == []


def test_each_source_is_shown_with_its_rate_and_why_it_is_ignored(browser, serve):
    ports = free_port(), free_port()
    inputs = f'inputs.ddp = {{ device = "ring", port = {ports[0]} }}\n'
    inputs += f'inputs.sacn = {{ device = "ring", port = {ports[1]} }}\n'
    service = serve(f'{inputs}service.play = [{{ file = "<b>.png" }}]\n{RING}', "--view", "0")
    browser.get(re.search(r"http://\S+/", service.greeting)[0])
    await_text(browser, ".sources", "no packet yet.*no packet yet.*skipped: .*<b>.png")
    with socket.socket(type=socket.SOCK_DGRAM) as sender, ledloom.connect(service.rig) as client:
        client["ring"].set([1])
        client.show()
        sender.bind(("127.0.0.1", 0))
        name, rate = f"From 127.0.0.1:{sender.getsockname()[1]}", r"[1-9][\d.]*"
        expected = (
            rf"DDP on .*drives ring · {rate} frames/s\s+{name}\s+sending · {rate} packets/s\s+"
            rf"sACN on .*no frame for ring · 0 frames/s\s+{name}\s+sending, but ignored · {rate} "
            rf"packets/s\s+\d+ ignored: it is for universe 9, and this input takes 1 to 1\s+"
            rf"Client, process {os.getpid()}\s+sets ring"
        )

        def is_shown():
            sender.sendto(ddp(bytes(36), push=True), ("127.0.0.1", ports[0]))
            sender.sendto(sacn(9, bytes(36)), ("127.0.0.1", ports[1]))
            return re.search(expected, text_of(browser, ".sources"), re.S)

        await_that(browser, is_shown)
    await_text(browser, ".sources", "silent · 0 packets/s.*silent · 0 packets/s")

    service.process.send_signal(signal.SIGSTOP)
    try:
        await_text(browser, "#status", "^no news: ledloom does not answer$")
        assert set(texts(browser, "pace")) == {"no news"}
    finally:
        service.process.send_signal(signal.SIGCONT)
    await_text(browser, "#status", "^live$")
    await_text(browser, ".sources", "0 frames/s")
    service.stop()
    await_text(browser, "#status", "^no news: ledloom has stopped$")
    assert set(texts(browser, "pace")) == {"no news"}


def test_a_dimmed_picture_is_the_same_picture_and_eight_tabs_show_it(browser):
    greys = np.rint(np.geomspace(100, 4095, 16)).astype(int)
    levels = np.zeros((8, 16, 3), int)
    levels[0] = greys[:, None]
    levels[4, 4, 0] = 12  # the noise in a logo's black
    with closing(LiveView(0)) as view, open_in_view(view, load(SHOW)) as rig:
        rig["wall"].set(levels.ravel())
        rig.show()
        for tab in range(8):
            if tab:
                browser.switch_to.new_window("tab")
            browser.get(view.url)
            await_text(browser, "[data-field=facts]", "49 of 384 lit")
        *others, last = browser.window_handles
        for tab in others:
            browser.switch_to.window(tab)
            browser.close()
        browser.switch_to.window(last)
        await_that(browser, lambda: on_screen(browser).max() > 230)
        rig["wall"].set(levels.ravel() // 10)
        rig.show()
        await_that(browser, lambda: on_screen(browser).max() < 130)
        dimmed = on_screen(browser)
    black = dimmed[7, 0]
    ramp = (dimmed - black)[0, :, 0]
    assert (np.diff(ramp) > 0).all()
    assert ramp[0] < ramp[-1] / 6
    assert (dimmed[4, 4] - black).max() < 4


def test_a_front_panel_is_drawn_by_name_for_a_finger_and_the_keyboard(browser, serve, tmp_path):
    text = f"""{RING}layout = {{ width = 2 }}
    [leds]
    "lan:{{color}}" = {{ device = "ring", channel = [9, 20], colors = "GB", color = "blue" }}
    "a:amber:<b>" = {{ device = "ring", channel = "30-35" }}
    """
    service = serve(text, "--view", "0", "--mount", tmp_path / "leds")
    browser.get(re.search(r"http://\S+/", service.greeting)[0])
    service.write("a:amber:<b>", "default-on", "trigger")
    await_text(browser, ".lamps", r"^lan:multicolor\s+no trigger\s+a:amber:<b>\s+default-on$")
    bulbs = browser.find_elements(By.CLASS_NAME, "bulb")
    colours = ["rgba(14, 16, 255, 1)", "rgba(255, 183, 19, 1)"]
    await_that(
        browser, lambda: [b.value_of_css_property("background-color") for b in bulbs] == colours
    )
    assert min(bulbs[0].size.values()) >= 32
    assert min(browser.find_element(By.CLASS_NAME, "lamp").size.values()) >= 44
    ActionChains(browser).send_keys(Keys.TAB, Keys.TAB).perform()
    await_text(
        browser, "#pixel", r"channel 30 and 5 more, amber\)\s+IS31FL3236A, OUT31\s+level 255"
    )


def test_a_display_is_whole_and_its_dimmer_limit_and_absent_board_are_shown(
    browser, serve, tmp_path
):
    half = RING + 'resistor = "3.3k"\nlayout = { width = 6, height = 6 }\n'
    write_rig(tmp_path, half.replace("ring", "left") + 'max_current = "200 mA"', "left.toml")
    write_rig(tmp_path, f'link = "{tmp_path}/port"\n' + half.replace("ring", "right"), "right.toml")
    wall = 'rigs = ["left.toml", "right.toml"]\nservice.play = [{ file = "white.png" }]\n'
    Image.new("L", (1, 1), 255).save(tmp_path / "white.png")
    service = serve(
        f"{wall}displays.wall.place = {{ left = [0, 0], right = [6, 0] }}", "--view", "0"
    )
    browser.get(re.search(r"http://\S+/", service.greeting)[0])
    await_text(browser, "#status", "^a board is away$")
    with board_on_a_port(tmp_path / "right.toml", tmp_path / "port"):
        await_text(browser, "#status", "^live$")
        ledloom_command("dim", service.rig, "50%")
        await_text(browser, "[data-field=dimmer]", "^50 %$")
        full_ma = service.config.devices["left"].settings.greatest_current_ma()
        assert texts(browser, "limited") == [f"max_current limits it to {20_000 / full_ma:.3g} %"]
        assert (texts(browser, "name"), texts(browser, "facts")) == (["wall"], ["72 of 72 lit"])
        point_at(browser, 7, 0)
        level = int(255 * 200 / full_ma / 2)
        await_text(browser, "#pixel", rf"right, channel 1, white.*OUT2\s+level {level} of 255")
    await_text(browser, "#status", "^a board is away$")
    assert text_of(browser, ".faults").startswith("right.toml: ")
    picture, away = (browser.find_element(By.CLASS_NAME, each).rect for each in ("leds", "away"))
    assert away["x"] - picture["x"] == pytest.approx(picture["width"] / 2, abs=1)


def test_a_lone_board_that_has_gone_is_not_live(browser, serve, tmp_path):
    text = f'link = "{tmp_path}/port"\n{RING}'
    service = serve(text, "--view", "0")
    browser.get(re.search(r"http://\S+/", service.greeting)[0])
    await_text(browser, ".faults", "port does not exist")
    with board_on_a_port(service.rig, tmp_path / "port"):
        await_text(browser, "#status", "^live$")
    await_text(browser, "#status", "^a board is away$")


def test_a_broken_rule_is_marked(browser, monkeypatch):
    config = load(SHOW)
    # The bus goes on running at 400 kHz, and is now held to the limits for 100.
    monkeypatch.setattr(type(config), "i2c_hz", 100_000)
    with closing(LiveView(0)) as view, open_in_view(view, config) as rig:
        rig.show()
        browser.get(view.url)
        await_that(browser, lambda: texts(browser, "rule"))
        rows = browser.find_elements(By.CSS_SELECTOR, "tr:has(.broken)")
        assert {row.text.split()[0] for row in rows} == {"i2c"}
        assert texts(browser, "verdict") == [f"{len(rows)} broken"]


def test_a_device_named_with_html_shows_as_text(browser, tmp_path):
    text = (
        SHOW.read_text().replace("devices.wall", 'devices."wall"').replace('"wall"', repr(MARKUP))
    )
    config = load(write_rig(tmp_path, text, "<i>.toml"))
    with closing(LiveView(0)) as view, open_in_view(view, config) as rig:
        rig.show()
        browser.get(view.url)
        await_that(browser, lambda: texts(browser, "rule"))
        assert texts(browser, "name")[0] == MARKUP
        assert MARKUP in texts(browser, "device")
        assert texts(browser, "rig") == ["<i>.toml"]
        assert browser.find_elements(By.CSS_SELECTOR, "b, i, [onerror]") == []


def test_the_example_animation_moves_in_the_browser(browser):
    pictures = set()

    def has_moved():
        pictures.add(browser.execute_script("return document.querySelector('.leds').toDataURL()"))
        return len(pictures) > 10

    command = [sys.executable, ROOT / "examples/animation.py", PANEL, "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as example:
        try:
            browser.get(re.search(r"http://\S+/", example.stdout.readline())[0])
            await_that(browser, lambda: texts(browser, "rule"))
            await_that(browser, has_moved)
            assert texts(browser, "verdict")[0].endswith(" kept")
            png = browser.find_element(By.CLASS_NAME, "panel").screenshot_as_png
        finally:
            example.send_signal(signal.SIGINT)
        assert example.wait(60) == 0
    leds = Image.open(io.BytesIO(png)).convert("RGB").resize((64, 64), Image.Resampling.NEAREST)
    ball = np.asarray(leds).min(axis=2) > 170
    assert ball.sum() == pytest.approx(np.pi * 8.5**2, rel=0.15)
