"""The rig file's `leds` and `service` tables."""

import random

import pytest

from ledloom import rigfile
from ledloom.base.errors import InputError
from support import ROOT

DEVICES = """
[devices.wall]
chip = "IS31FL3726"
lanes = 8
chips = 32
[devices.ring]
chip = "IS31FL3236A"
address = 0x3C
"""


def table(name, keys="", device="ring", channel=0):
    return f'[leds."{name}"]\ndevice = "{device}"\nchannel = {channel}\n{keys}\n'


def leds(*tables):
    return rigfile.loads(DEVICES + "".join(tables)).leds


def test_an_led_has_its_devices_range_and_starts_dark():
    [led] = leds(table("wall:red:status", device="wall", channel=4095))
    assert (led.name, led.device, led.channel) == ("wall:red:status", "wall", 4095)
    assert (led.max_brightness, led.brightness, led.trigger) == (4095, 0, None)


@pytest.mark.parametrize(
    ("keys", "files"),
    [
        ("", {}),
        ("delay_on = 40", {"delay_on": "40", "delay_off": "500"}),
        ("delay_off = 40", {"delay_on": "500", "delay_off": "40"}),
    ],
)
def test_a_one_shot_gets_both_delays_or_neither(keys, files):
    [led] = leds(table("a", f'trigger = "oneshot"\n{keys}'))
    assert dict(led.settings) == files


def test_a_pattern_names_a_run_of_channels():
    run = leds(table("bar-{n:02}-on-{channel}", "count = 3", channel=9))
    assert [(led.name, led.channel) for led in run] == [
        ("bar-00-on-9", 9),
        ("bar-01-on-10", 10),
        ("bar-02-on-11", 11),
    ]


def test_a_colour_led_is_an_led_for_each_colour_in_channel_order():
    run = leds(table("ring:{color}:{n}", 'count = 2\ncolors = "grb"', channel=30))
    assert [(led.name, led.channel) for led in run[2:4]] == [
        ("ring:blue:0", 32),
        ("ring:green:1", 33),
    ]
    assert [led.multicolor_name for led in run] == ["ring:rgb:0"] * 3 + ["ring:rgb:1"] * 3


@pytest.mark.parametrize(
    ("channel", "keys", "channels"),
    [
        (0, "stride = 4", [[0], [4]]),
        (9, "stride = -1", [[9], [8]]),
        ('"0-2"', "", [[0, 1, 2], [3, 4, 5]]),
        ('" 2 \N{EN DASH} 1, 8"', "stride = 2", [[2, 1, 8], [4, 3, 10]]),
        ('[7, "0-1"]', "stride = 10", [[7, 0, 1], [17, 10, 11]]),
        (0, 'colors = "RG"\nstride = 4', [[0], [1], [4], [5]]),
        ([0, 12], 'colors = "RG"', [[0], [12], [1], [13]]),
        ([1, 0], 'colors = "RG"', [[1], [0], [3], [2]]),
        ('["0-1", [2, 3]]', 'colors = "RG"', [[0, 1], [2, 3], [4, 5], [6, 7]]),
    ],
)
def test_a_series_takes_its_channels_as_the_pcb_has_them(channel, keys, channels):
    name = "{n}{color}" if "colors" in keys else "{n}"
    run = leds(table(name, f"count = 2\nstart = 7\n{keys}", channel=channel))
    assert [list(led.channels) for led in run] == channels
    assert (run[0].name[0], run[-1].name[0]) == ("7", "8")


@pytest.mark.parametrize(
    "pattern", ['"0 500  9 1s"', "[0, 500, 9, 1000]", '[[0, "0.5 s"], [9, 1e3]]']
)
def test_a_triggers_settings_become_the_text_of_its_files(pattern):
    [led] = leds(table("a", f'trigger = "pattern"\npattern = {pattern}\nrepeat = 3'))
    assert led.settings == (("repeat", "3"), ("pattern", "0 500 9 1000"))


@pytest.mark.parametrize(
    ("color", "intensities"),
    [
        ('"Orange"', [65, 100, 0, 0]),
        ('"#00f"', [0, 0, 100, 0]),
        ('"white"', [0, 0, 0, 100]),
        ("[1, 2, 3, 4]", [1, 2, 3, 4]),
    ],
)
def test_a_colour_at_the_start_is_lit(color, intensities):
    run = leds(table("{color}", f'colors = "GRBW"\nmax_brightness = 100\ncolor = {color}'))
    assert [led.tinted(led.brightness) for led in run] == intensities


def test_the_longest_name_is_counted_in_bytes():
    assert leds(table("é" * 31 + "x"))
    with pytest.raises(InputError, match="has 64 bytes"):
        leds(table("é" * 32))


@pytest.mark.parametrize(
    ("tables", "complaint"),
    [
        ([table("a/b")], "'a/b' names a folder"),
        ([table("a!b")], "'a!b' names a folder"),
        ([table("..")], "'..' is reserved"),
        ([table("power")], "'power' is reserved"),
        ([table("")], "cannot be empty"),
        ([table(r"a\nb")], "control character"),
        ([table("a\N{NO-BREAK SPACE}b")], "replace the no-break space"),
        ([table("x" * 62 + "{n}", "count = 11")], "x10' has 64 bytes"),
        ([table("a{n}", "count = 2"), table("a1", channel=5)], "'a1' is taken"),
        ([table("a"), table("b")], "channel: 'b' needs channel 0 of 'ring', which already belongs"),
        ([table("a", "count = 2")], "put {n} or {channel} in the name"),
        ([table("a{n.__class__}")], "the fields of a name are"),
        ([table("a", 'colors = "RGB"')], "put {color} in the name"),
        ([table("a{color}")], "needs a key such as colors"),
        ([table("a{color}", 'colors = "RGX"')], "'X' is no colour"),
        ([table("a{color}", 'colors = "RR"')], "different colours"),
        ([table("a{n}", "count = 37")], "count: needs channels 0 to 36, but 'ring' ends at"),
        ([table("a{n}", "count = 3\nstride = -2", channel=3)], "count: needs channels -1 to 3"),
        ([table("{color}", 'colors = "RGB"', channel=34)], "channel: needs channels 34 to 36"),
        ([table("a{n}", "count = 2\nstride = 0")], "channel: 'a1' needs channel 0"),
        ([table("a{n}", "count = 5", channel=[0, 4])], "channel: 'a4' needs channel 4"),
        ([table("a", channel='"0-9"'), table("b", channel=7)], "already belongs to 'a'"),
        ([table("{color}", 'colors = "RGB"', channel=[0, 12])], "channel: has 2 entries"),
        ([table("{color}", 'colors = "RGB"', channel=[0])], "channel: has 1 entries"),
        ([table("a", channel='["0-3", 2]')], "names channel 2 more than once"),
        ([table("a", channel=[])], "must name a channel"),
        ([table("a", channel='"0-36"')], "from 0 to 35"),
        ([table("a", 'brightness = "kept"')], 'must be "keep" or a whole number'),
        ([table("a", channel=36)], "from 0 to 35"),
        ([table("a", "brightness = 256")], "from 0 to 255"),
        ([table("a", device="rign")], "did you mean 'ring'"),
        ([table("a", 'triger = "timer"')], "did you mean 'trigger'"),
        ([table("a", 'trigger = "a b"')], "one kernel trigger"),
        ([table(".sockets")], "reserved by ledloom"),
        ([table("a", "max_brightness = 0")], "from 1 to 65535"),
        ([table("a", "max_brightness = 9\nbrightness = 10")], "from 0 to 9"),
        ([table("a", "fade = 0.5")], 'whole milliseconds, as in 500 or "0.5 s"'),
        ([table("a", "delay_on = 5")], 'needs trigger = "timer" or "oneshot"'),
        ([table("a", 'trigger = "pattern"\npattern = "1 2 3"')], "two or more pairs"),
        ([table("a", 'trigger = "pattern"\npattern = "256 2 3 4"')], "from 0 to 255"),
        ([table("a", f'trigger = "pattern"\npattern = "{"1 1 " * 1025}"')], "4095 at most"),
        ([table("a", 'trigger = "pattern"\nrepeat = 0')], "or -1 to repeat"),
        ([table("a", 'color = "red"')], "needs a key such as colors"),
        ([table("{color}", 'colors = "RG"\ncolor = "blue"')], "needs blue"),
        ([table("{color}", 'colors = "RG"\ncolor = [1]')], "needs 2 numbers, for red, green"),
        ([table("{color}", 'colors = "RG"\ncolor = "#12"')], "must be a name such as"),
        (['[service]\non_exit = "of"'], "did you mean 'off'"),
    ],
)
def test_a_fault_is_refused_with_its_line_and_its_cure(tables, complaint):
    with pytest.raises(InputError, match=r"line \d+") as refusal:
        leds(*tables)
    assert complaint in str(refusal.value)


def test_too_many_leds_are_refused():
    wide = DEVICES.replace("chips = 32", "chips = 65")
    tables = table("a{n}", "count = 8192", "wall") + table("b")
    with pytest.raises(InputError, match="8192 LEDs at most"):
        rigfile.loads(wide + tables)


def test_any_name_is_refused_or_gives_names_that_the_kernel_takes():
    pieces = [*"{}/.:! é0", "{n}", "{color}", "{channel:09}", "{n:0}", "x" * 30]
    choice = random.Random(4)
    accepted = 0
    for _ in range(400):
        name = "".join(choice.choices(pieces, k=choice.randint(0, 4)))
        keys = choice.choice(["", "count = 12", 'colors = "RGBW"'])
        try:
            run = rigfile.loads(DEVICES[DEVICES.index("[devices.ring") :] + table(name, keys)).leds
        except InputError:
            continue
        accepted += 1
        names = {led.name for led in run}
        assert len(names) == len(run)
        assert all(
            0 < len(n.encode()) < 64 and "/" not in n and n not in (".", "..") for n in names
        )
    assert accepted > 20


def test_the_example_fills_its_chip():
    config = rigfile.load(ROOT / "examples/status-leds.toml")
    assert [led.channel for led in config.leds] == [0, 1, *range(4, 36)]
