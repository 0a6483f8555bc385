"""What lies behind an LED's files: triggers and fades on an exact clock, and a cancelled reload."""

import asyncio
import os
from contextlib import closing, suppress
from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest

from ledloom import Error, rigfile
from ledloom.service.leds import uleds
from ledloom.service.leds.fader import Fader
from ledloom.service.leds.kernel import KernelLeds
from ledloom.service.leds.tree import LedFolder, Owner
from ledloom.service.system import marks
from ledloom.service.system.systemd import Systemd

WALL = '[devices.wall]\nchip = "IS31FL3726"\nlanes = 1\nchips = 1\n'


def leds(keys, name="a"):
    return rigfile.loads(f'{WALL}[leds."{name}"]\ndevice = "wall"\nchannel = 0\n{keys}').leds


def folder(keys, name="a"):
    return LedFolder(leds(keys, name), Owner(0, 0, shared=False))


def steps(led, until_ms):
    """Each time in ms at which the trigger acts, with the brightness that it leaves."""
    seen, now_s = [], 0.0
    while now_s is not None and round(now_s * 1000) < until_ms:
        due_s = led.advance(now_s)
        seen.append((round(now_s * 1000), led.brightnesses()[0]))
        now_s = due_s
    return seen


def test_a_timer_keeps_the_rig_files_delays_and_brightness():
    led = folder('trigger = "timer"\nbrightness = 40\ndelay_on = 30\ndelay_off = "0.2 s"')
    assert steps(led, 461) == [(0, 40), (30, 0), (230, 40), (260, 0), (460, 40)]


@pytest.mark.parametrize(("load", "period_ms"), [(0, 1260), (1, 860), (5, 510)])
def test_a_heartbeat_quickens_with_the_load(monkeypatch, load, period_ms):
    monkeypatch.setattr(os, "getloadavg", lambda: (load, 0, 0))
    second_ms = period_ms // 4
    beats = [(0, 40), (70, 0), (second_ms, 40), (second_ms + 70, 0), (period_ms, 40)]
    assert steps(folder('trigger = "heartbeat"\nbrightness = 40'), period_ms + 1) == beats


def test_a_pattern_holds_ramps_and_ends():
    led = folder('trigger = "pattern"\npattern = "9 70 9 0 100 100 0 0"\nrepeat = 1')
    assert steps(led, 9999) == [(0, 9), (70, 100), (120, 50), (170, 0), (220, 0), (270, 0)]


@pytest.mark.parametrize(("link", "blink"), [("true", [0, 40]), ("false", [40, 0])])
def test_netdev_blinks_for_as_long_as_the_watched_packets_come(link, blink):
    keys = f'trigger = "netdev"\ndevice_name = "lo"\nrx = true\ninterval = 30\nlink = {link}'
    led = folder(f"{keys}\nbrightness = 40")
    assert (led.brightnesses(), led.trigger.period_s) == ([blink[1]], 0.06)
    assert not led.trigger.hear_packets(0, 5)
    assert led.trigger.hear_packets(1, 5)
    assert steps(led, 9999) == [(0, blink[0]), (30, blink[1]), (60, blink[1])]
    led.trigger.hear_packets(2, 5)
    led.advance(0)
    led.trigger.hear_packets(3, 5)
    assert [(led.advance(s), *led.brightnesses()) for s in (0.03, 0.06)] == [
        (0.06, blink[1]),
        (0.09, blink[0]),
    ]
    led.trigger.hear_carrier(False)
    assert (led.advance(0.09), led.brightnesses(), led.trigger.period_s) == (None, [0], None)


def test_a_pattern_without_time_cannot_spin():
    assert len(steps(folder('trigger = "pattern"\npattern = "1 0 1 0"'), 1000)) == 250


def test_a_late_step_is_not_followed_by_a_burst():
    led = folder('trigger = "timer"')
    assert [led.advance(now_s) for now_s in (0, 0.6, 60)] == [0.5, 1, 60.5]


@pytest.mark.parametrize(
    ("written", "read", "brightnesses"),
    [
        (b"255 010 0\n", b"255 10 0\n", [100, 4, 0]),
        (b" 1\t2\n3x", b"1 2 3\n", [0, 1, 1]),
        (b"510 9999 4294967297", b"255 255 1\n", [100, 100, 0]),
    ],
)
def test_multi_intensity_takes_decimal_numbers_up_to_the_most(written, read, brightnesses):
    led = folder('colors = "RGB"\nmax_brightness = 255\nbrightness = 100', "{color}")
    led.write("multi_intensity", written)
    for bad in (b"1 2", b"1 2 3 4", b"1 2 3 \n", b"1,2,3", b"+1 2 3", b"-1 2 3", b"0xff 0 0", b""):
        with pytest.raises(OSError, match="expected 3 numbers"):
            led.write("multi_intensity", bad)
    assert (led.read("multi_intensity"), led.brightnesses()) == (read, brightnesses)
    assert led.read("multi_max_intensity") == b"255 255 255\n"


@pytest.mark.parametrize(
    ("keys", "levels"),
    [
        ("max_brightness = 255\nbrightness = 255", [4095]),
        ("max_brightness = 1\nbrightness = 1", [4095]),
        ("max_brightness = 65535\nbrightness = 1", [1]),
        ("max_brightness = 100\nbrightness = 50\ncurve = 2", [1024]),
        ('colors = "GRB"\ncolor = "#ff3300"', [819, 4095, 0]),
    ],
)
def test_an_leds_range_spans_the_chips_levels(keys, levels):
    run = leds(keys, "{color}" if "color" in keys else "a")
    assert [level for led in run for level in led.levels(led.tinted(led.brightness))] == levels


class Clock:
    """Stands in for the loop."""

    def __init__(self):
        self.now_ms, self.call = 0, None

    def time(self):
        return self.now_ms / 1000

    def call_later(self, delay_s, call):
        self.call = self.now_ms + round(delay_s * 1000), call
        return SimpleNamespace(cancel=lambda: setattr(self, "call", None))

    def run(self, until_ms):
        while self.call and self.call[0] <= until_ms:
            (self.now_ms, call), self.call = self.call, None
            call()


def test_a_fade_uses_the_chips_levels_turns_where_it_is_and_ends_at_a_stop():
    [led] = leds('max_brightness = 1\nfade = "1 s"')
    clock, levels = Clock(), {}
    dimmer = Fader(clock)

    def listener(device, channels, level):
        levels[clock.now_ms] = np.asarray(level).item()

    def show(brightness):
        dimmer.show(led, brightness, listener)

    show(1)
    show(0)
    clock.run(800)
    show(1)
    clock.run(5000)
    assert [levels[ms] for ms in (0, 200, 800, 1300, 1800)] == [4095, 3276, 819, 2457, 4095]
    assert (len(set(levels.values())) > 100, clock.call) == (True, None)
    show(0)
    clock.run(clock.now_ms + 100)
    dimmer.close()
    assert (levels[clock.now_ms], clock.call) == (0, None)


def test_each_channel_of_a_fading_led_keeps_its_own_calibration():
    wall = (
        WALL
        + 'layout = { width = 5, colors = "RGB" }\nwhite_balance = { green = 0.5, blue = 0.25 }\n'
    )
    keys = 'device = "wall", channel = [2, 0, 1], fade = 100, calibrated = true, max_brightness = 1'
    [led] = rigfile.loads(f"{wall}[leds]\na = {{ {keys} }}").leds
    clock, levels = Clock(), np.zeros(3)
    fader = Fader(clock)

    def listener(device, channels, values):
        levels[channels] = values

    fader.show(led, 0, listener)
    fader.show(led, 1, listener)
    for until_ms, expected in ((50, [2048, 1024, 512]), (200, [4095, 2048, 1024])):
        clock.run(until_ms)
        assert levels.tolist() == expected


@pytest.fixture
def registered(tmp_path, monkeypatch):
    """Plain files stand in for uleds. The kernel tests have the real one."""

    def register(led):
        (place := tmp_path / "class" / led.name).mkdir(parents=True)
        for name, text in {"brightness": 0, "max_brightness": 4095, "trigger": "[none]"}.items():
            (place / name).write_text(str(text))
        return os.eventfd(0, os.EFD_NONBLOCK)

    monkeypatch.setattr(uleds, "register", register)
    monkeypatch.setattr(uleds, "is_missing", lambda: False)
    monkeypatch.setattr(uleds, "acknowledge", lambda fd: None)
    monkeypatch.setattr(uleds, "check_free", lambda led: None)
    monkeypatch.setattr(uleds, "CLASS", tmp_path / "class")
    monkeypatch.setattr(marks, "FOLDER", tmp_path / "marks")
    return lambda: sorted(path.name for path in marks.FOLDER.iterdir())


def test_a_reload_that_is_cancelled_at_any_wait_is_whole_or_undone(registered):
    async def cancelled_after(turns):
        old, new = leds("", f"old{turns}"), leds("count = 2\nbrightness = 5", f"new{turns}-{{n}}")
        heard = {}
        with closing(KernelLeds(asyncio.get_running_loop(), Systemd())) as files:
            await files.replace([], old, lambda *heard: None)
            task = asyncio.create_task(
                files.replace(old, new, lambda _, channel, level: heard.update({channel: level}))
            )
            for _ in range(turns):
                await asyncio.sleep(0)
            task.cancel()
            with suppress(asyncio.CancelledError):
                await task
            assert task.cancelled()
            assert registered() == [led.name for led in (new if heard else old)]
            assert heard in ({}, {0: 5, 1: 5})
        return bool(heard)

    assert next(turns for turns in count() if asyncio.run(cancelled_after(turns))) > 3


def test_the_wait_for_udev_lasts_while_udev_has_work(tmp_path, monkeypatch):
    clock = SimpleNamespace(monotonic=count().__next__)
    monkeypatch.setattr(uleds, "time", clock)
    monkeypatch.setattr(uleds, "CLASS", tmp_path)
    monkeypatch.setattr(uleds, "UDEV_QUEUE", queue := tmp_path / "queue")

    async def work_for(seconds):
        waiting = asyncio.create_task(uleds.wait_for_access("absent", "brightness"))
        queue.touch()
        while clock.monotonic() < seconds:
            await asyncio.sleep(0.01)
        assert not waiting.done()
        queue.unlink()
        await waiting

    with pytest.raises(Error, match="cannot write"):
        asyncio.run(work_for(60))


def test_each_led_of_a_series_watches_its_own_interface():
    keys = 'count = 2\ntrigger = "netdev"\ndevice_name = "interface{n:02}-{channel}"'
    watched = [dict(led.settings)["device_name"] for led in leds(keys, "lan{n}")]
    assert watched == ["interface00-0", "interface01-1"]
    with pytest.raises(Error, match="device_name: must be one name of at most 15 bytes"):
        leds(keys.replace(":02", ":09"), "lan{n}")
