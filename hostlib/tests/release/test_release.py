"""What users made with a release keeps working: its boards, programs, rig files and state."""

import itertools
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pytest
from PIL import Image

from support import ledloom_command, write_rig

LINKS = ["virtual", "virtual:spi"]
PCC_CURRENTS_MA = {5: 3.5, 16: 23}


def example(release, name, folder, link):
    text = (release.root / "examples" / name).read_text()
    return write_rig(folder, text.replace('link = "virtual"', f'link = "{link}"'), name)


def assert_shown(release, rig, seconds=0.007):
    rig.show()
    rig.wait(0)
    light, violations = release.light(seconds)
    assert violations == []
    for name, device in rig.devices.items():
        levels = device.levels.astype(float)
        if device.part == "IS31BL3212":
            assert light[name] * 23 == pytest.approx([PCC_CURRENTS_MA[levels[0]]])
        else:
            shown = light[name] * levels.max() / light[name].max()
            assert shown == pytest.approx(levels, rel=0.005, abs=0.5), name


@pytest.mark.parametrize("link", LINKS)
def test_todays_host_drives_every_part_on_released_gateware(release, link, tmp_path):
    path = example(release, "all-parts.toml", tmp_path, link)
    release.power_on(path)
    random = np.random.default_rng(0)
    with release.todays_host(path) as rig:
        for device in rig.devices.values():
            device.set(random.integers(device.max_level, size=device.channels))
            device.set([device.max_level])
        assert_shown(release, rig)

        # A small change goes as a patch, and a reset makes the host send everything again.
        rig["wall"].set([1, 0, 2048], start=200)
        rig["ring"].set([9], start=30)
        rig["backlight"].set([5])
        assert_shown(release, rig)
        release.on_board("reset", (), {})
        rig.wait(0.02)
        assert release.light(0.007)[0]["wall"].any()


def test_the_reference_rig_is_linear_on_released_gateware(release, tmp_path):
    path = example(release, "wall.toml", tmp_path, "virtual")
    release.power_on(path)
    with release.todays_host(path) as rig:
        rig["wall"].set(range(4096))
        assert_shown(release, rig)


@pytest.mark.parametrize(("name", "seconds"), [("scanned.toml", 0.045), ("panel.toml", 0.02)])
def test_todays_host_scans_rows_on_released_gateware(later, name, seconds, tmp_path):
    path = example(later, name, tmp_path, "virtual")
    later.power_on(path)
    with later.todays_host(path) as rig:
        rig["wall"].set(np.arange(rig["wall"].channels) % 4096)
        assert_shown(later, rig, seconds)


def test_doctor_finds_nothing_to_gain_on_a_board_that_staggers(later):
    path = later.root / "examples/wall.toml"
    later.power_on(path)
    findings = later.todays_doctor(path)
    assert [found.health for found in findings if found.subject == "gateware"] == ["ok"]


def plans(release, today, path):
    answers = release.command("plan", path, "--json"), today.command("plan", path, "--json")
    assert [status for status, _ in answers] == [0, 0]
    return [json.loads(output) for _, output in answers]


def pins(plan):
    return {(wire["signal"], wire["fpga_pin"]) for wire in plan["wiring"]}


def keys(data, path=()):
    if isinstance(data, list):
        return {key for item in data for key in keys(item, path)}
    if isinstance(data, dict):
        return {key for name, value in data.items() for key in keys(value, (*path, name))}
    return {(path, "number" if type(data) in (int, float) else type(data).__name__)}


def test_released_examples_keep_their_pins_and_the_keys_of_their_plans(release, today, tmp_path):
    paths = sorted((release.root / "examples").glob("*.toml"))
    assert len(paths) >= 7
    paths.append(write_rig(tmp_path, 'devices.a = { chip = "SN3726", min_refresh = 900 }'))
    for path in paths:
        then, now = plans(release, today, path)
        assert pins(then) <= pins(now)
        assert keys(then | {"cautions": []}) <= keys(now)
        for name, device in then["devices"].items():
            for key in ("chip", "channels", "max_level"):
                assert now["devices"][name][key] == device[key]


def test_the_rigs_in_the_released_docs_keep_their_pins(release, today, tmp_path):
    pages = [release.root / "README.md", *release.root.glob("docs/**/*.md")]
    blocks = [b for page in pages for b in re.findall(r"```toml\n(.*?)```", page.read_text(), re.S)]
    rigs = [block for block in blocks if "chip = " in block and ".csv" not in block]
    assert len(rigs) >= 5
    for text in rigs:
        then, now = plans(release, today, write_rig(tmp_path, text))
        assert pins(then) <= pins(now)


def test_no_default_pin_has_moved(release, today, tmp_path):
    chain = 'devices.wall = {{ chip = "IS31FL3726", lanes = {}, pins.serial_out = "auto" }}\n'
    others = (
        'devices.light = { chip = "IS31BL3212" }\n'
        'devices.ring = { chip = "IS31FL3236A", address = 0x3C, pins.sdb = "auto" }\n'
    )
    boards = {
        "icebreaker": [chain.format(3) + others, chain.format(12) + others],
        "upduino-v3": [chain.format(16) + others],
        "hx8k-breakout": [chain.format(16) + others],
        "icestick": [chain.format(2), others],
    }
    links = ["usb", "/dev/serial0", "/dev/spidev0.0", "ftdi://ftdi:2232h/1", "ftdi://ftdi:232h/1"]
    for (board, rigs), link in itertools.product(boards.items(), links):
        for devices in rigs:
            path = write_rig(tmp_path, f'board = "{board}"\nlink = "{link}"\n{devices}')
            then, now = plans(release, today, path)
            assert pins(then) <= pins(now), (board, link)


def test_a_rig_that_used_every_pin_still_opens_on_any_link(release, today, tmp_path):
    devices = "".join(f'devices.w{n} = {{ chip = "SN3726", lanes = 9 }}\n' for n in range(2))
    for link in ("/dev/serial0", "ftdi://ftdi:232h/1"):
        then, now = plans(release, today, write_rig(tmp_path, f'link = "{link}"\n{devices}'))
        assert pins(then) == pins(now)


@contextmanager
def released_ring(release, folder):
    """A rig file for the released example with a map, whose board is behind a serial port."""
    shutil.copy(release.root / "examples/mapped.csv", folder)
    board = ["virtual", release.root / "examples/mapped.toml", "--path", folder / "port"]
    command = [sys.executable, "-m", "ledloom", *board]
    with subprocess.Popen(command, env=release.environment, stdout=subprocess.PIPE) as server:
        try:
            assert b"ready" in server.stdout.readline()
            yield example(release, "mapped.toml", folder, folder / "port")
        finally:
            server.terminate()


def test_saved_levels_maps_and_corrections_mean_what_they_meant(release, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    noise = np.random.default_rng(0).integers(256, size=(7, 7, 3), dtype=np.uint8)
    Image.fromarray(noise).save(tmp_path / "noise.png")

    def saved():
        (path,) = (tmp_path / "ledloom").iterdir()
        return json.loads(path.read_text())["devices"]["ring"]["levels"]

    with released_ring(release, tmp_path) as rig:
        play = ["play", rig, tmp_path / "noise.png"]
        environment = release.environment | {"XDG_STATE_HOME": str(tmp_path)}
        assert ledloom_command(*play, env=environment).returncode == 0
        picture = saved()
        assert len(set(picture)) > 20
        assert ledloom_command("set", rig, "ring", "0=7").returncode == 0
        assert saved() == [7, *picture[1:]]
        assert ledloom_command(*play).returncode == 0
        assert saved() == picture


def test_a_released_installation_starts_and_can_be_removed(release, today, tmp_path):
    rig, root = release.root / "examples/mapped.toml", tmp_path / "root"
    assert release.command("install", rig, "--root", root)[0] == 0
    drop_in = (root / "etc/systemd/system/ledloom.service.d/rigs.conf").read_text()
    command = shlex.split(drop_in.partition("ExecStart=:")[2])
    command[command.index("-I") - 1] = sys.executable
    # The released unit lets the service write to its cache, and nowhere else.
    assert "\nCacheDirectory=ledloom\n" in (root / "etc/systemd/system/ledloom.service").read_text()
    environment = os.environ | {"CACHE_DIRECTORY": str(cache := tmp_path / "cache/ledloom")}
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment) as service:
        try:
            assert service.stdout.readline().startswith(b"ready")
            assert ledloom_command("dim", rig, "50%").returncode == 0
            assert len([*cache.glob("dimmer-*.json")]) == 1
        finally:
            service.terminate()
    assert service.returncode == 0

    # The installed udev rules find each LED by the mark that the service leaves for it.
    with_leds = release.root / "examples/all-parts.toml"
    (folder, mark), (folder_now, mark_now) = release.mark(with_leds), today.Bench().mark(with_leds)
    assert folder == folder_now
    assert mark.items() <= mark_now.items()

    assert today.command("install", "--remove", "--root", root)[0] == 0
    assert [path for path in root.rglob("*") if not path.is_dir()] == []
