"""Programs that follow the latest release's manual find the same names, options and routes."""

import json
import shutil
import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow


@pytest.fixture
def then(latest):
    return json.loads((latest.folder.parent / "interface.json").read_text())


@pytest.fixture
def examples(latest, tmp_path):
    for folder in (latest.examples, latest.folder.parent / "programs"):
        shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    return tmp_path


def assert_still_offered(then, now):
    for name, form in then.items():
        if isinstance(form, str):
            assert now[name] == form, name
            continue
        by_place = [each for each in form if each[1] != "KEYWORD_ONLY"]
        assert now[name][: len(by_place)] == by_place, name
        assert all(each in now[name] for each in form), name
        assert all(each in form for each in now[name] if "_empty" in each[2]), name


def test_the_librarys_names_keep_their_parameters(then, today, examples):
    assert {"ledloom.open", "rig.fade", "keys.find_faulty_leds", "ring.settings.divider"} < {
        *then["library"]
    }
    assert_still_offered(then["library"], today.library(examples / "all-parts.toml"))


@pytest.mark.parametrize("link", ["virtual", "virtual:spi"])
def test_the_components_keep_their_parameters_and_ports(then, today, link):
    assert {"Guard", "I2cEngine", "PccEngine.en_set"} < then[link].keys()
    now = today.components(f'link = "{link}"{today.EVERY_PORT}', list(then[link]))
    assert_still_offered(then[link], now)


def test_every_command_and_option_is_still_offered(then, today):
    now = today.options()
    assert "--trace" in then["options"]["play"]
    for command, options in then["options"].items():
        for name, (count, choices) in options.items():
            count_now, choices_now = now[command][name]
            assert count_now == count or (count, count_now) == (None, "?"), (command, name)
            assert set(choices) <= set(choices_now) or not choices_now, (command, name)


@pytest.mark.parametrize(
    ("words", "output"),
    [(["fade.py", "mapped.toml", "ring"], "level 255"), (["own_design.py"], "module top")],
)
def test_released_programs_run(examples, words, output):
    assert output in subprocess.check_output([sys.executable, *words], cwd=examples, text=True)


def test_list_keeps_its_keys(then, today, examples):
    assert "/services/errors/board_failures: number" in then["list"]
    assert set(then["list"]) <= set(today.listed(examples))


def test_the_view_keeps_its_routes_and_events(then, today, examples):
    assert {"/page.js is text/javascript", "/devices/pins/png"} < set(then["view"])
    assert set(then["view"]) <= set(today.viewed(examples))
