"""Programs that were written against a release find the same names, options, routes and socket."""

import json
import signal
import subprocess
import sys
import urllib.request
from contextlib import contextmanager

import pytest

EVERY_PORT = """
watchdog = 1
devices.a = { chip = "SN3726", lanes = 2, pins.serial_out = "auto" }
devices.b = { chip = "IS31BL3212" }
devices.c = { chip = "IS31FL3236A", address = 0x3C, pins.sdb = "auto" }
"""
ROWS = 'devices.d = { chip = "SN3726", rows = 3, row_select = "direct" }'
CLIENT = """
import sys, ledloom
with ledloom.connect(sys.argv[1]) as rig:
    print(rig["ring"].levels[:3].tolist(), rig.poll() > 0, rig.now >= 0)
    rig["ring"].set([int(sys.argv[2])], start=1)
    rig.show()
    rig.wait(0)
"""
PIPED = {"stdout": subprocess.PIPE}


def assert_still_offered(then, now):
    for name, form in then.items():
        if isinstance(form, str):
            assert now[name] == form, name
            continue
        by_place = [each for each in form if each[1] != "KEYWORD_ONLY"]
        assert now[name][: len(by_place)] == by_place, name
        assert set(form) <= set(now[name]), name
        assert not [each for each in set(now[name]) - set(form) if "_empty" in each[2]], name


def test_the_librarys_names_keep_their_parameters(release, today):
    path = release.root / "examples/all-parts.toml"
    then = release.library(path)
    assert {"ledloom.open", "rig.wait", "keys.find_faulty_leds", "ring.settings.divider"} < {*then}
    assert_still_offered(then, today.library(path))


@pytest.mark.parametrize("link", ["virtual", "virtual:spi"])
def test_the_components_keep_their_parameters_and_ports(release, today, link):
    scans = (release.root / "examples/scanned.toml").exists()
    text = f'link = "{link}"{EVERY_PORT}{ROWS * scans}'
    then = release.components(text)
    assert {"Core.chain0_enable_n", "Core.i2c_sda_in", "PccEngine.en_set"} < then.keys()
    assert_still_offered(then, today.components(text, list(then)))


def holds(whole, part):
    if isinstance(part, dict):
        return all(holds(whole[key], value) for key, value in part.items())
    if isinstance(part, list):
        return len(whole) == len(part) and all(map(holds, whole, part))
    return whole == part


def test_every_field_of_a_released_identity_is_understood(release, today):
    scans = (release.root / "examples/scanned.toml").exists()
    identity = release.identity(EVERY_PORT + ROWS * scans)
    understood = today.understood(identity)
    assert holds(understood, json.loads(identity))
    assert understood["revision"] == 1 + scans


def test_every_released_command_and_option_is_still_offered(release, today):
    then, now = release.options(), today.options()
    assert "--trace" in then["play"]
    for command, options in then.items():
        for name, (count, choices) in options.items():
            count_now, choices_now = now[command][name]
            assert count_now == count or (count, count_now) == (None, "?"), (command, name)
            assert choices <= choices_now or not choices_now, (command, name)


@pytest.mark.parametrize(
    ("words", "output"),
    [(["fade.py", "mapped.toml", "ring"], "level 255"), (["own_design.py"], "module top")],
)
def test_released_programs_run_on_todays_code(release, words, output):
    folder = release.root / "examples"
    assert output in subprocess.check_output([sys.executable, *words], cwd=folder, text=True)


def todays_python(*words, **options):
    return subprocess.Popen([sys.executable, *words], text=True, **options)


@contextmanager
def running(python, *words, stop=signal.SIGTERM):
    """Gives the program's first line."""
    with python(*words, **PIPED) as process:
        try:
            yield process.stdout.readline()
        finally:
            process.send_signal(stop)
    assert process.returncode == 0


def output_of(python, *words):
    with python(*words, **PIPED) as process:
        output = process.stdout.read()
    assert process.returncode == 0
    return output


def shape(data):
    if isinstance(data, list):
        return {key for item in data for key in shape(item)}
    if isinstance(data, dict):
        return {(name, *key) for name, value in data.items() for key in shape(value)}
    return {()}


def test_a_released_client_and_a_released_service_each_work_with_todays(later):
    rig, listed = later.root / "examples/mapped.toml", []
    for service, client in ((later.python, todays_python), (todays_python, later.python)):
        with running(service, "-m", "ledloom", "serve", rig) as greeting:
            assert greeting.startswith("ready")
            assert output_of(client, "-c", CLIENT, rig, "7") == "[0, 0, 0] True True\n"
            assert "reloaded" in output_of(client, "-m", "ledloom", "serve", "--reload", rig)
            assert output_of(client, "-c", CLIENT, rig, "9") == "[0, 7, 0] True True\n"
            assert "is working" in output_of(client, "-m", "ledloom", "list")
            listed.append(json.loads(output_of(service, "-m", "ledloom", "list", "--json")))
    then, now = map(shape, listed)
    assert ("services", "errors", "board_failures") in then
    assert then <= now


def test_the_released_animation_gets_the_same_routes_and_events(later):
    words = later.root / "examples/animation.py", later.root / "examples/mapped.toml", "0"
    states = []
    for python in (later.python, todays_python):
        with running(python, *words, stop=signal.SIGINT) as greeting:
            url = greeting.split()[1]
            for route, kind in (("", "html"), ("page.css", "css"), ("page.js", "javascript")):
                with urllib.request.urlopen(url + route) as reply:
                    assert reply.headers.get_content_type() == f"text/{kind}"
            with urllib.request.urlopen(url + "events") as events:
                sent = (json.loads(line[5:]) for line in events if line.startswith(b"data:"))
                states.append(next(state for state in sent if state[0]["checked"]))
    then, now = map(shape, states)
    assert {("devices", "pins", "png"), ("margins", "rule")} < then
    assert then <= now
