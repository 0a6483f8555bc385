"""A rig file as people type and save it gives the clean file's rig, or a message with its line."""

import random
import re

import pytest

from ledloom import InputError
from ledloom.rigfile import load, loads

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
CLEAN = """\
# Café façade
board = "icebreaker"

[devices.wall]
chip = "IS31FL3726"
lanes = 4
chips = 6
resistor = 1200
brightness = 0.75
layout = { width = 16, height = 8, colors = "GRB", serpentine = true }

[devices.ring]
chip = "IS31FL3236A"
address = 0x3C
resistor = 3300

[devices.keys]
chip = "IS31FL3746A"
address = 0x60
thermal_start = "120 °C"

[leds."wall:red:status"]
device = "wall"
channel = 5
"""


@pytest.fixture
def rig_of(tmp_path):
    def read(content):
        (tmp_path / "rig.toml").write_bytes(content if type(content) is bytes else content.encode())
        return load(tmp_path / "rig.toml")

    return read


def retyped(old, new):
    assert old in CLEAN
    return CLEAN.replace(old, new, 1)


def assert_is_the_clean_rig(config):
    wall, ring, keys = (config.devices[name] for name in ("wall", "ring", "keys"))
    assert config.board.name == "icebreaker"
    assert (wall.settings.part, wall.settings.channels) == ("IS31FL3726", 384)
    assert (wall.settings.chip.current_ma, wall.colour.gain[0]) == (18_720 / 1200, 0.75)
    assert (wall.layout.colour[:3].tolist(), wall.layout.x[48]) == ([1, 0, 2], 15)
    assert (ring.settings.part, ring.settings.address) == ("IS31FL3236A", 0x3C)
    assert (ring.settings.resistor_ohm, keys.settings.thermal_start_celsius) == (3300, 120)
    assert [(led.name, led.channel) for led in config.leds] == [("wall:red:status", 5)]


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize(
    "text",
    [
        "1.2 kΩ",
        "3k3Ω 3k3Ω",
        "5 µs",
        "5μs",
        "120°C",
        "é",
        "ÅÄÖ åäö",
        "€5 – ½",
        "★ 营业中 🎄",
        "coding: cp1252 é",
    ],
)
def test_a_short_files_symbols_are_read_in_any_encoding(rig_of, text, encoding):
    text = text.encode(encoding, "replace").decode(encoding)
    for end in ("", "\n"):
        content = f'devices.a.chip = "SN3726"\n[[service.play]]\ntext = "{text}"{end}'
        assert rig_of(content.encode(encoding)).service.play[0].text == text


@pytest.mark.parametrize("mark", ["utf-8", "utf-8-sig"])
@pytest.mark.parametrize("stray", [b"# caf\xe9", "# 設定、".encode("cp932"), b"\xa0"])
def test_stray_bytes_leave_the_rest_of_a_utf_8_file_alone(rig_of, mark, stray):
    content = 'devices.a.chip = "SN3726"\n[[service.play]]\ntext = "5 µs, 1 kΩ, é"\n'
    assert rig_of(content.encode(mark) + stray).service.play[0].text == "5 µs, 1 kΩ, é"


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_any_encoding_and_line_end_gives_the_same_rig(rig_of, encoding, line_end):
    assert_is_the_clean_rig(rig_of(CLEAN.replace("\n", line_end).encode(encoding)))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"icebreaker"', '" iCEBreaker "'),
        ('"icebreaker"', '"\uff49\uff43\uff45breaker"'),
        ("[devices.", "[Devices."),
        ("lanes = 4", 'Lanes = "4"'),
        ("lanes = 4", "lanes = 4.0  # four"),
        ("thermal_start", "Thermal-Start"),
        ('"IS31FL3726"', '"is31fl3726-qfls2-tr"'),
        ('"IS31FL3236A"', '"IS31FL3236A-TQLS2"'),
        ("0x3C", '"0x3C"'),
        ("0x3C", '"3Ch"'),
        ("0x3C", "0x78"),
        ("0x3C", "60"),
        ("3300", '"3.3k"'),
        ("3300", '"3K3"'),
        ("3300", '"3k3 Ω"'),
        ("3300", '"3.3 k\N{OHM SIGN}"'),
        ("3300", '"3300 ohms"'),
        ("3300", '"3.3\N{NO-BREAK SPACE}kΩ"'),
        ("0.75", '"75 %"'),
        ("0.75", '"75\N{NARROW NO-BREAK SPACE}%"'),
        ('"GRB"', '"grb"'),
        ("true", '"Yes"'),
        ('"120 °C"', '"120 ℃"'),
    ],
)
def test_other_spellings_give_the_same_rig(rig_of, old, new):
    assert_is_the_clean_rig(rig_of(CLEAN.replace(old, new)))


@pytest.mark.parametrize(
    ("content", "line", "message"),
    [
        ("My wall\n" + CLEAN, 1, "title or comment must start with #"),
        ("```toml\n" + CLEAN + "```\n", 1, "remove the ``` lines"),
        (retyped("lanes = 4", "lanes = 4;"), 6, "remove the semicolon"),
        (retyped("lanes = 4", "lanes: 4"), 6, "`key = value`"),
        (retyped("lanes = 4", "lanes =\xa04"), 6, "no-break space"),
        (retyped("chips = 6", "lanes = 6"), 7, "already given above"),
        (retyped("[devices.keys]", "[devices.ring]"), 17, "already given above"),
        (retyped('"IS31FL3726"', "\u201cIS31FL3726\u201d"), 5, "plain quotes"),
        (retyped('"IS31FL3726"', '"IS31FL3726'), 5, "close the quotes"),
        (retyped("3300", "3.3k"), 15, "go in quotes"),
        (retyped("true", "True"), 10, "small letters"),
        (retyped("height = 8,", "\nheight = 8,"), 10, "on one line"),
        (retyped("brightness = 0.75", r'correction = "C:\dots.csv"'), 9, "write / for"),
        (retyped('"wall:red:status"', "wall:red:status"), 22, "names go in quotes"),
        (retyped("channel = 5\n", "channel ="), 24, "not valid TOML"),
        (retyped("3300", '"3,300"'), 15, 'such as "3.3k"'),
        (retyped("3300", "3.3"), 15, "3.3 Ω"),
        (retyped("lanes = 4", "lnaes = 4"), 10, "is 'lnaes' on line 6 a slip for 'lanes'"),
        (retyped("resistor = 1200", "resitor = 1200"), 8, "did you mean 'resistor'"),
        (retyped("address = 0x60", "adress = 0x60"), 19, "did you mean 'address'"),
        (retyped("address = 0x60", 'address = "60"'), 19, "0x60"),
        (retyped('"IS31FL3236A"', '"IS31FL3263A"'), 13, "did you mean 'IS31FL3236A'"),
        (retyped("chips = 6", "Lanes = 6"), 7, "given twice"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 50 else "",
)
def test_a_slip_is_refused_with_its_line_and_cure(rig_of, content, line, message):
    with pytest.raises(InputError, match=rf"rig.toml, line {line}: .*{re.escape(message)}"):
        rig_of(content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "'devices' is missing"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (CLEAN.encode("utf-16")[:-1], "save the rig file as UTF-8"),
        (CLEAN + "#" * (4 << 20), "4 MiB at most"),
        ("a = " + "[" * 5000, "nested too deeply"),
    ],
    ids=["empty", "picture", "cut", "huge", "deep"],
)
def test_a_file_that_is_no_rig_is_refused(rig_of, content, message):
    with pytest.raises(InputError, match=message):
        rig_of(content)


def test_any_value_in_any_place_is_taken_or_refused(rig_of):
    odd = ["-1", "0", "1e999", "nan", "9" * 400, "true", '""', '"\\u0000"', '"1e99"', '"²"', "[]"]
    odd += ["[[1]]", "{}", "{ a = 1 }", "2026-01-01"]
    refused = tried = 0
    for value in re.finditer(r'(?<== )("[^"]*"|[\w.]+)', CLEAN):
        for replacement in odd:
            tried += 1
            try:
                rig_of(CLEAN[: value.start()] + replacement + CLEAN[value.end() :])
            except InputError as error:
                assert re.search(r"rig.toml, line \d+: ", str(error))
                refused += 1
    assert tried * 0.9 < refused < tried


def test_a_mangled_file_is_read_or_refused(rig_of):
    chance = random.Random(7)
    refused = 0
    for _ in range(1500):
        data = bytearray(CLEAN.encode())
        for _ in range(chance.randint(1, 3)):
            at = chance.randrange(len(data))
            noise = chance.choices(b"\0\n\r\"'[]{}=,.#\\019 ek\xff\xc2", k=chance.randint(0, 2))
            data[at : at + chance.randint(0, 3)] = noise
        try:
            assert rig_of(bytes(data)).devices
        except InputError:
            refused += 1
    assert 0 < refused < 1500


@pytest.mark.parametrize(
    ("inputs", "line"),
    [
        ("[[inputs.sacn]]\n{0}\n{1}\n[[inputs.sacn]]\n{0}\nuniverse = 0", 6),
        ("[[inputs.sacn]]\n{0}\n{1}\n[[inputs.artnet]]\n{0}\n[[inputs.sacn]]\n{1}", 6),
        ("[[inputs.sacn]]\n{0}\nuniverse = 0\n[[inputs.sacn]]\n{0}\n{1}", 3),
        ("[inputs]\nsacn = [\n{{ {0}, {1} }},  # {{\n{{ {0}, universe = 0 }},\n]", 4),
    ],
    ids=["a value", "a missing key", "the first table", "inline tables"],
)
def test_a_slip_in_an_array_of_tables_is_blamed_on_its_own_table(rig_of, inputs, line):
    text = inputs.format('device = "wall"', "universe = 1")
    with pytest.raises(InputError, match=rf"line {line}: inputs.sacn"):
        rig_of(text + '\n[devices.wall]\nchip = "SN3726"\n[devices.b]\nchip = "SN3726"')


def with_quantity(rig_of, key, text):
    """The value that a rig file gives to `key`, in the unit of a plain number."""
    chain = 'devices.wall = {{ chip = "SN3726", resistor = 1200, {} }}\n'
    lamp = 'leds.a = {{ device = "wall", channel = 0, trigger = "timer", {} }}'
    line, plain = f'{key} = "{text}"', chain.format("chips = 1")
    match key:
        case "max_current":
            return rig_of(chain.format(line)).devices["wall"].max_current_ma
        case "watchdog":
            return rig_of(plain + line).watchdog_s
        case "seconds":
            return (
                rig_of(plain + f'service.play = [{{ text = "a", {line} }}]').service.play[0].seconds
            )
    return int(dict(rig_of(plain + lamp.format(line)).leds[0].settings)[key])


@pytest.mark.parametrize(
    ("key", "text", "meant"),
    [
        ("max_current", "2 A", 2000),
        ("max_current", "2 kA", 2e6),
        ("max_current", "500m", 500),
        ("max_current", "2k", '"2000 mA"'),
        ("max_current", "1.5 K", '"1500 mA"'),
        ("seconds", "5m", '"5 ms" or "5 min"'),
        ("seconds", "5 M", '"5 ms" or "5 min"'),
        ("seconds", "5ms", 0.005),
        ("seconds", "5min", 300),
        ("seconds", "1.5 H", 5400),
        ("seconds", "2 Minutes", 120),
        ("watchdog", "500m", 0.5),  # no watchdog takes 500 minutes
        ("watchdog", "1m", '"1 ms" or "1 min"'),
        ("delay_on", "1k", '"1000 ms"'),
        ("delay_on", "2m", '"2 ms" or "2 min"'),
        ("delay_on", "0.1 min", 6000),
    ],
)
def test_a_prefix_without_its_unit_is_refused_if_it_could_mean_two_things(rig_of, key, text, meant):
    if isinstance(meant, str):
        with pytest.raises(InputError, match=f"{key}: .* is ambiguous; .*{meant}"):
            with_quantity(rig_of, key, text)
    else:
        assert with_quantity(rig_of, key, text) == meant


def test_a_linked_rig_file_finds_its_files_beside_itself_and_not_beside_the_link(tmp_path):
    (real := tmp_path / "real").mkdir()
    (real / "rig.toml").write_text('devices.a = { chip = "SN3726", layout.map = "map.csv" }')
    (real / "map.csv").write_text("channel,x,y\n0,3,0\n1,0,0\n")
    (tmp_path / "map.csv").write_text("channel,x,y\n0,0,0\n1,1,0\n")
    (tmp_path / "link.toml").symlink_to("real/rig.toml")
    (tmp_path / "top.toml").write_text('rigs = ["link.toml"]')
    for name in ("link.toml", "top.toml"):
        assert load(tmp_path / name).devices["a"].layout.x[0] == 3
    (real / "map.csv").unlink()
    with pytest.raises(InputError, match=r"real/map\.csv"):
        load(tmp_path / "link.toml")


@pytest.mark.parametrize("line", ["{} = 1", "[{}]", "[[ {} ]]", "a = {{ b = '#', {} = 1 }}"])
@pytest.mark.parametrize("part", ["a.", '"a\\"#" . ', "'\"'\t."])
def test_a_key_of_very_many_parts_is_refused_before_it_is_parsed(line, part):
    with pytest.raises(InputError, match=r"line 2: .* more than 16 dotted parts"):
        loads("# it's a rig\n" + line.format(part * 2000 + "a"))


@pytest.mark.parametrize("text", ['"\\"{}"', "'{}'", '"""a"\n{}""""', "'''\n{}'''", "'' # {}"])
def test_dots_in_a_text_or_a_comment_are_no_key(text):
    entry = "[[service.play]]\ntext = " + text.format("a." * 40 + "a")
    assert len(loads(f'devices.a.chip = "SN3726"\n{entry}').service.play) == 1
