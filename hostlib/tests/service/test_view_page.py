"""The live view in headless Chromium."""

import io
import re
import signal
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest
from PIL import Image
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

from ledloom.rigfile import load
from ledloom.view.live import LiveView
from support import PANEL, ROOT, write_rig
from support.browser import open_chromium, texts

SHOW = ROOT / "examples/show.toml"
MARKUP = "<img src=x onerror=alert(1)> &amp; <b>wall"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with open_chromium(tmp_path_factory.mktemp("profile")) as browser:
        yield browser


def await_that(browser, condition):
    WebDriverWait(browser, 60, poll_frequency=0.05).until(lambda _: condition())


def drawn_wall(browser):
    """The colour on the screen at the middle of each of the wall's 16 x 8 LEDs."""
    png = browser.find_element(By.CLASS_NAME, "panel").screenshot_as_png
    picture = Image.open(io.BytesIO(png)).convert("RGB").resize((16, 8), Image.Resampling.NEAREST)
    return np.argwhere(np.asarray(picture) > 200).tolist()


def test_the_page_follows_the_frames_and_says_when_the_service_has_gone(browser):
    with closing(LiveView(0)) as view, view.open_rig(load(SHOW)) as rig:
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


def test_a_broken_rule_is_marked(browser, monkeypatch):
    config = load(SHOW)
    # The bus goes on running at 400 kHz, and is now held to the limits for 100.
    monkeypatch.setattr(type(config), "i2c_hz", 100_000)
    with closing(LiveView(0)) as view, view.open_rig(config) as rig:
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
    with closing(LiveView(0)) as view, view.open_rig(config) as rig:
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
