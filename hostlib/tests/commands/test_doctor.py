"""`ledloom doctor` names each fault that is put into the virtual board, and its cure."""

import json
import re
import subprocess
import sys
from functools import partial
from itertools import takewhile

import numpy as np
import pytest

from ledloom import rigfile
from ledloom.board.virtual import VirtualBoard, virtual_port
from ledloom.chips.driver import Health
from ledloom.commands import cli, doctor
from ledloom.commands.doctor.examine import examine
from ledloom.commands.doctor.walk import lamp_test, walk
from ledloom.pins.chain_light import latched_planes
from ledloom.pins.monitor import ChipModels
from ledloom.rig.rig import Rig
from ledloom.service.leds import uleds
from support import ALL_PARTS, REFERENCE, ledloom_command, program, write_rig

pytestmark = pytest.mark.slow

# Three lanes, so that a word has a bit that no lane uses.
RIG = """
[devices.wall]
chip = "IS31FL3726"
lanes = 3
chips = 5
pins = { serial_out = "PMOD1B.10" }
layout = { width = 8, height = 10, colors = "GRB", serpentine = true }

[devices.ring]
chip = "IS31FL3236A"
address = 0x3C

[devices.keys]
chip = "IS31FL3746A"
address = 0x60
"""
CHIPS = "chips = 5"
# For the same board. It spares the chain's checks, which take the longest to simulate.
NO_LOOP = RIG.replace('pins = { serial_out = "PMOD1B.10" }', "")
AN_LED = '[leds."ring:red:status"]\ndevice = "ring"\nchannel = 0\n'
KEY_LEDS = '[leds."esc:{color}"]\ndevice = "keys"\nchannel = [52, 70]\ncolors = "RG"\n'


@pytest.fixture
def virtual():
    return VirtualBoard(rigfile.loads(RIG))


def findings(virtual, text=RIG, port=None):
    return list(examine(rigfile.loads(text), port=port or virtual_port(virtual)))


def failures(virtual, text=RIG, port=None):
    found = findings(virtual, text, port)
    return [f"{f.subject}: {f.text}" for f in found if f.health is Health.FAILED]


def chain_findings(virtual, text=RIG):
    checks = examine(rigfile.loads(text), port=virtual_port(virtual))
    return list(takewhile(lambda finding: finding.subject != "ring", checks))[3:]


def chain_failure(virtual):
    (failure,) = (f for f in chain_findings(virtual) if f.health is Health.FAILED)
    return f"{failure.subject}: {failure.text}"


def show_a_picture(virtual):
    with Rig(virtual.config, port=virtual_port(virtual)) as rig:
        for device in rig.devices.values():
            device.set(np.arange(device.channels) + 1)
        rig.show()


def light_now(virtual):
    """Each device's light over the next few rounds."""
    monitor = ChipModels(rigfile.probes(virtual.config)[:1], from_power_on=False)
    virtual.record()
    virtual.run(0.012)
    monitor.feed(virtual.take())
    return {"wall": monitor.light("wall")} | {n: chip.light() for n, chip in virtual.chips.items()}


def test_a_healthy_rig_passes_every_check(virtual):
    found = findings(virtual)
    assert {finding.health for finding in found} == {Health.OK}
    subjects = [finding.subject for finding in found]
    assert subjects == ["port", "gateware", "link", "wall", "wall", "ring", "keys", "keys"]
    assert found[3].text == "the lane has 5 chips"
    assert found[4].text.endswith("the fastest clean clock is 19.875 MHz")


def test_the_checks_keep_the_datasheets_and_neither_enable_nor_latch_a_lit_bit(virtual):
    virtual.record()
    assert not failures(virtual)
    trace, probes = virtual.take(), rigfile.probes(virtual.config)
    assert trace.wires["wall_clk"].rises_ns.size > 10_000
    assert trace.wires["wall_enable_n"].edges_ns.size == 0
    times_ns, planes = latched_planes(trace, probes[0])
    assert len(times_ns) > 1
    assert not planes.any()
    monitor = ChipModels(probes, from_power_on=True)
    monitor.feed(trace)
    assert not monitor.violations()


def test_the_chain_is_left_dark_and_usable_and_the_i2c_pictures_stay(virtual):
    show_a_picture(virtual)
    before = light_now(virtual)
    assert not failures(virtual)
    after = light_now(virtual)
    assert not after["wall"].any()
    for name in ("ring", "keys"):
        assert before[name].all()
        assert after[name].tolist() == before[name].tolist()
    show_a_picture(virtual)
    assert light_now(virtual)["wall"].all()


@pytest.mark.parametrize(("chips", "fault"), [(1, "short"), (6, "long")])
def test_a_chain_of_the_wrong_length_is_counted(virtual, chips, fault):
    virtual.loop_back("wall", lane=2, chips=chips)
    failure = chain_failure(virtual)
    assert failure.startswith(f"wall: the chain is too {fault}: the lane has {chips} chip")
    assert f"set chips = {chips}" in failure


def test_a_lane_beyond_the_gatewares_reach_is_not_given_a_false_count(virtual):
    virtual.loop_back("wall", chips=2 * 128 - 5)
    failure = chain_failure(virtual)
    assert "cannot be counted" in failure
    assert "more than 128" in failure


@pytest.mark.parametrize(("stuck", "level"), [(False, "low"), (True, "high")])
def test_a_broken_lane_is_named(virtual, stuck, level):
    virtual.loop_back("wall", stuck=stuck)
    failure = chain_failure(virtual)
    assert failure.startswith(f"wall: the lane is broken: its SERIAL-OUT stays {level}")


@pytest.mark.parametrize(("fastest_hz", "clock"), [(8e6, "6.625 MHz"), (3e6, "2.84 MHz")])
def test_slow_wiring_is_cured_by_the_clock_that_is_advised(virtual, fastest_hz, clock):
    virtual.loop_back("wall", fastest_hz=fastest_hz)
    failure = chain_failure(virtual)
    assert failure.startswith(f'wall: data is garbled at 9.938 MHz; set clock = "{clock}"')
    cured = chain_findings(virtual, RIG.replace(CHIPS, f'{CHIPS}\nclock = "{clock}"'))
    assert cured[1][:3] == (
        Health.OK,
        "wall",
        f"clean at {clock}; the fastest clean clock is {clock}",
    )


def test_wiring_that_is_too_slow_for_any_clock_is_named(virtual):
    virtual.loop_back("wall", fastest_hz=100e3)
    failure = chain_failure(virtual)
    assert "garbled even at 0.622 MHz" in failure


@pytest.mark.parametrize("name", ["ring", "keys"])
def test_an_absent_chip_is_named_and_the_others_are_still_checked(virtual, name):
    virtual.chips[name].present = False
    found = findings(virtual, NO_LOOP)
    (failure,) = (finding for finding in found if finding.health is Health.FAILED)
    assert failure.subject == name
    assert "nothing acknowledged the address; check its supply" in failure.text
    assert "something answers" not in failure.text
    assert {"wall", "ring", "keys"} <= {finding.subject for finding in found}


def test_chips_that_are_strapped_to_other_addresses_are_found(virtual):
    ring, keys = failures(virtual, NO_LOOP.replace("0x3C", "0x3F").replace("0x60", "0x65"))
    assert ring.endswith("at 0x3C (AD to GND); if that is this chip, set address = 0x3C")
    assert keys.endswith("set address = 0x60")


def test_a_chip_that_the_rig_knows_is_not_offered_in_place_of_an_absent_one(virtual):
    (failure,) = failures(virtual, NO_LOOP + '[devices.more]\nchip = "IS31FL3236A"\naddress = 0x3D')
    assert failure.startswith("more:")
    assert "0x3C" not in failure


def test_open_and_shorted_leds_are_named(virtual):
    virtual.chips["keys"].open_leds = {19, 71}
    virtual.chips["keys"].shorted_leds = {0}
    opened, shorted = failures(virtual, NO_LOOP)
    assert opened.startswith("keys: open LED at channel 19 (SW2, CS2), channel 71 (SW4, CS18);")
    assert shorted.startswith("keys: shorted LED at channel 0 (SW1, CS1);")


def test_a_place_outside_the_layout_may_be_empty(virtual):
    virtual.chips["keys"].open_leds = set(range(60, 72))
    assert not failures(virtual, NO_LOOP + "layout = { width = 60 }")


def test_a_production_line_gets_faulty_leds_by_name_and_may_skip_a_device(
    virtual, tmp_path, monkeypatch, capsys
):
    text = f"{NO_LOOP}layout = {{ width = 60 }}\n{KEY_LEDS}"
    words = ["doctor", str(write_rig(tmp_path, text)), "--strict", "--json"]
    monkeypatch.setattr(doctor, "examine", partial(examine, port=virtual_port(virtual)))

    def run(*more):
        return cli.main([*words, *more]), json.loads(capsys.readouterr().out)

    assert run()[0] == 1
    status, report = run("--skip", "wall")
    assert (status, report["result"], report["skipped"]) == (0, "ok", ["wall"])
    virtual.chips["keys"].open_leds = {69, 70}
    virtual.chips["keys"].shorted_leds = {0}
    status, report = run("--skip", "wall")
    opened, shorted = (led for check in report["checks"] for led in check["leds"])
    assert (status, shorted["fault"], shorted["name"]) == (1, "shorted", None)
    assert opened == {
        "device": "keys",
        "channel": 70,
        "fault": "open",
        "output": "SW4, CS17",
        "name": "esc:green",
        "multicolor_name": "esc:multicolor",
        "color": "green",
    }


def test_the_lamp_test_lights_everything_a_colour_at_a_time_within_the_limit(virtual):
    limited = NO_LOOP.replace("0x3C", '0x3C\nresistor = "3.3k"\nmax_current = "100 mA"')
    config, lit, lines = rigfile.loads(limited + KEY_LEDS + AN_LED), {}, []

    def look(line):
        lit[line] = {name: on for name, on in light_now(virtual).items() if on.any()}

    with Rig(config, port=virtual_port(virtual)) as rig:
        lamp_test(rig, list(rig.devices), hold_s=0, announce=look)
        rig.wait()
        assert not any(light.any() for light in light_now(virtual).values())
        walk(rig, ["keys"], start=70, hold_s=0, announce=lines.append)
    assert lines[0].endswith("  esc:green, green")
    assert list(lit) == [
        "green: 80 on wall, 1 on keys",
        "red: 80 on wall, 1 on ring, 1 on keys",
        "blue: 80 on wall",
        "unknown colour: 35 on ring, 70 on keys",
    ]
    green, *_, others = lit.values()
    assert np.flatnonzero(green["wall"]).tolist() == list(range(0, 240, 3))
    for name in config.devices:
        assert (sum(each[name] > 0 for each in lit.values() if name in each) == 1).all()
    assert 90 < others["ring"].mean() * config.settings["ring"].greatest_current_ma() <= 100


@pytest.mark.parametrize("line", ["SDA", "SCL"])
def test_a_stuck_bus_is_named(virtual, line):
    getattr(virtual.bus, f"hold_{line.lower()}")()
    found = failures(virtual, NO_LOOP)
    assert len(found) == 2
    assert all(f"{line} stays low; check the pull-up" in failure for failure in found)


def test_the_wrong_gateware_is_named_and_ends_the_checks():
    virtual = VirtualBoard(rigfile.load(REFERENCE))
    port, gateware = findings(virtual, NO_LOOP)
    assert (port.health, gateware.health) == (Health.OK, Health.FAILED)
    assert "built for another rig: it drives 8 lane(s)" in gateware.text
    assert "ledloom flash" in gateware.text


def test_a_board_at_another_baud_rate_is_said_not_to_answer(virtual):
    virtual.set_baud(3e6)
    (failure,) = failures(virtual, NO_LOOP)
    assert re.match("gateware: .* does not answer; .* speed", failure)


def test_a_link_that_garbles_some_packets_is_named(virtual):
    port = virtual_port(virtual)
    write, garbled = port.write, []

    def garble_one_long_write(data):
        if len(data) > 5000 and not garbled:
            garbled.append(data := data[:100] + data[101:])
        write(data)

    port.write = garble_one_long_write
    (failure,) = failures(virtual, NO_LOOP, port=port)
    assert re.match(
        r"link: .* the board refused 1, the host resent [1-9].* lower .*`baud`", failure
    )


@pytest.mark.parametrize(("mishap", "words"), [("unplug", "unplugged"), ("reset", "was reset; ")])
def test_a_board_that_goes_away_meanwhile_ends_the_checks(virtual, mishap, words):
    checks = examine(virtual.config, port=virtual_port(virtual))
    assert next(finding for finding in checks if finding.subject == "link").health is Health.OK
    getattr(virtual, mishap)()
    (last,) = checks
    assert last.health is Health.FAILED
    assert words in last.text


def test_a_missing_module_fails_only_a_rig_with_a_real_link(tmp_path, monkeypatch):
    monkeypatch.setattr(uleds, "DEVICE", tmp_path / "uleds")
    for link, health in (("virtual", Health.WARNING), (tmp_path / "tty", Health.FAILED)):
        first = next(examine(rigfile.loads(f'link = "{link}"\n{RIG}{AN_LED}')))
        assert first.health is health
        assert "sudo ledloom uleds" in first.text


def test_an_led_name_that_another_program_has_is_a_warning(tmp_path, monkeypatch):
    monkeypatch.setattr(uleds, "DEVICE", write_rig(tmp_path, "", "uleds"))
    monkeypatch.setattr(uleds, "CLASS", tmp_path)
    config = rigfile.loads(RIG + AN_LED)
    assert next(examine(config)).health is Health.OK
    (tmp_path / "ring:red:status").mkdir()
    first = next(examine(config))
    assert first.health is Health.WARNING
    assert "'ring:red:status' is taken" in first.text


def test_the_walk_lights_just_the_channel_that_it_names(virtual):
    lines, lit = [], []

    def look(line):
        lines.append(" ".join(line.split()))
        lit.append(
            {n: on.nonzero()[0].tolist() for n, on in light_now(virtual).items() if on.any()}
        )

    with Rig(virtual.config, port=virtual_port(virtual)) as rig:
        walk(rig, ["wall"], start=237, hold_s=0, announce=look)
        walk(rig, ["keys"], start=71, hold_s=0, announce=look)
        walk(rig, ["ring"], start=35, hold_s=0, announce=look)
    assert lit == [
        {"wall": [237]},
        {"wall": [238]},
        {"wall": [239]},
        {"keys": [71]},
        {"ring": [35]},
    ]
    assert lines[0] == "wall channel 237 lane 2, chip 4, OUT13 x 0, y 9, green"
    assert lines[3] == "keys channel 71 SW4, CS18 x 17, y 3, white"
    assert lines[4] == "ring channel 35 OUT36 x 35, y 0, white"
    assert not any(light.any() for light in light_now(virtual).values())


def test_an_interrupted_walk_ends_dark(virtual):
    def interrupt(line):
        assert virtual.chips["ring"].light().any()
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), Rig(virtual.config, port=virtual_port(virtual)) as rig:
        walk(rig, ["ring"], start=0, hold_s=0, announce=interrupt)
    assert not virtual.chips["ring"].light().any()


def test_the_command_passes_on_the_example_with_every_part():
    done = ledloom_command("doctor", ALL_PARTS)
    assert done.returncode == 0, done.stdout
    assert re.search(r"unchecked +wall +.*serial_out", done.stdout)
    assert re.search(r"ok +keys +no LED is open or shorted", done.stdout)
    assert done.stdout.endswith("No check failed.\n")


def test_the_command_checks_the_port_and_each_linux_bus_on_their_own(tmp_path):
    text = f'link = "{tmp_path}/tty"\n{RIG}bus = "{tmp_path}/i2c-1"'
    done = ledloom_command("doctor", write_rig(tmp_path, text))
    assert done.returncode == 1
    assert re.search(r"FAILED +port +.*does not exist; plug the board in", done.stdout)
    assert re.search(r"FAILED +keys +.*modprobe i2c-dev", done.stdout)
    assert done.stdout.endswith("2 checks failed.\n")


def test_brltty_is_named_if_it_runs_while_a_usb_port_is_missing(tmp_path):
    (tmp_path / "brltty").symlink_to(program("cat"))
    config = rigfile.loads(f'link = "{tmp_path}/ttyUSB0"\n{RIG}')
    with subprocess.Popen([tmp_path / "brltty"], stdin=subprocess.PIPE):
        missing, cause = examine(config)
    assert (missing.health, cause.health) == (Health.FAILED, Health.WARNING)
    assert "sudo apt remove brltty" in cause.text


@pytest.mark.parametrize(
    ("baud", "nearest"),
    [(115_200, None), (5_000_000, None), (5_500_000, 5_647_059), (5_850_000, 6_000_000)],
)
def test_a_baud_rate_that_an_ftdi_chip_misses_gets_a_warning_with_one_that_it_makes(baud, nearest):
    config = rigfile.loads(f'link = "/absent/ttyUSB0"\nbaud = {baud}\n{RIG}')
    warnings = " ".join(found.text for found in examine(config) if found.subject == "link")
    assert re.findall(r"set baud = (\d+)", warnings) == [str(nearest)] * bool(nearest)


def test_the_command_finds_a_short_chain_through_a_serial_port_and_a_busy_port(tmp_path):
    tty = tmp_path / "tty"
    real = write_rig(tmp_path, RIG, "real.toml")
    wished = write_rig(tmp_path, f'link = "{tty}"\n' + RIG.replace(CHIPS, "chips = 6"))
    command = [sys.executable, "-m", "ledloom", "virtual", real, "--path", tty]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            assert server.stdout.readline().startswith("ready")
            with Rig(rigfile.load(wished)):
                busy = ledloom_command("doctor", wished)
            done = ledloom_command("doctor", wished)
        finally:
            server.terminate()
    assert re.search(r"FAILED +port +.*is busy", busy.stdout)
    assert done.returncode == 1
    assert re.search(r"FAILED +wall +the chain is too short: .* 5 chips, not 6", done.stdout)
    assert done.stdout.endswith("1 check failed.\n")


def test_the_command_walks_one_device():
    done = ledloom_command("doctor", ALL_PARTS, "--walk", "bar", "--start", 15)
    assert done.returncode == 0
    lines = [" ".join(line.split()) for line in done.stdout.splitlines()]
    assert len(lines) == 17
    assert lines[1] == "bar channel 16 lane 0, chip 1, OUT0 x 16, y 0, white"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--walk wal", "no device 'wal'"),
        ("--walk bar --start 32", "0 to 31"),
        ("--walk --hold nan", "--hold takes"),
        ("--hold 1", "add --walk"),
        ("--skip wal", "no device 'wal'"),
        ("--lamp-test bar --skip bar", "leaves no device"),
    ],
)
def test_a_bad_walk_is_refused(words, message):
    done = ledloom_command("doctor", ALL_PARTS, *words.split())
    assert done.returncode == 2
    assert message in done.stderr


@pytest.mark.parametrize(
    ("rig_limit", "health"), [("", Health.OK), ('max_current = "20 mA"', Health.UNCHECKED)]
)
def test_the_led_test_keeps_to_max_current(rig_limit, health):
    chip = '[devices.{}]\nchip = "IS31FL3746A"\naddress = {}\nresistor = "10k"\nmax_current = 20\n'
    text = f"{rig_limit}\n{chip.format('keys', 0x60)}{chip.format('more', 0x61)}"
    virtual = VirtualBoard(rigfile.loads(text))
    keys, drawn_ma = virtual.chips["keys"], []
    stop = keys.stop
    keys.stop = lambda: (stop(), drawn_ma.append(keys.light().sum() * 34.3 / 4 * 0.96))
    assert [f.health for f in findings(virtual, text) if f.subject == "keys"] == [Health.OK, health]
    assert max(drawn_ma) <= 20
    assert (max(drawn_ma) > 15) == (health is Health.OK)
