"""Each release's rig files, saved state and installation open, and mean what they meant."""

import hashlib
import os
import shlex
import shutil

import numpy as np
import pytest

from ledloom.rigfile import load
from ledloom.service.system.marks import FOLDER, mark_of
from support import ledloom_command, write_rig
from support.picture import final_light
from support.service import board_on_a_port

pytestmark = pytest.mark.slow


def test_no_default_pin_has_moved(release, today, tmp_path):
    tables = release.read("pins")
    assert len(tables) > 40
    for rig, table in tables.items():
        path = release.examples / rig if rig.endswith(".toml") else write_rig(tmp_path, rig)
        now = today.plan(path)
        assert set(table.split(" | ")) <= {*now["devices"], *now["pins"]}, rig


def test_plan_keeps_its_keys(latest, today):
    for name, keys in latest.read("plan-keys").items():
        assert set(keys.split(" | ")) <= set(today.plan(latest.examples / name)["keys"]), name


def ring_on_a_port(release, folder):
    shutil.copy(release.examples / "mapped.csv", folder)
    text = (release.examples / "mapped.toml").read_text()
    return write_rig(folder, text.replace('"virtual"', f'"{folder}/port"'), "mapped.toml")


def restore(release, rig, folder):
    """Gives the saved levels."""
    digest = hashlib.sha256(os.fsencode(rig)).hexdigest()[:16]
    folder.mkdir(parents=True)
    for kind, text in (saved := release.read("saved")).items():
        (folder / f"{kind}-{digest}.json").write_text(text.replace("@FOLDER@", str(rig.parent)))
    return np.fromstring(saved["levels"].partition("[")[2].partition("]")[0], int, sep=",")


@pytest.mark.parametrize("command", ["set", "play"])
def test_saved_state_maps_and_corrections_mean_what_they_meant(
    release, command, tmp_path, monkeypatch
):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    rig, board = ring_on_a_port(release, tmp_path), release.examples / "mapped.toml"
    levels = restore(release, rig, tmp_path / "ledloom")
    assert len(set(levels)) > 20
    words = [release.folder.parent / "noise.png"]
    if command == "set":
        words, levels[0] = ["ring", "0=8"], 8
    with board_on_a_port(board, tmp_path / "port", "--trace", tmp_path / "pins.vcd"):
        assert ledloom_command(command, rig, *words).returncode == 0
    seen = 255 * final_light(board, tmp_path / "pins.vcd")["ring"]
    has_dimmer = "dimmer" in release.read("saved")
    assert seen == pytest.approx(levels / (1 + has_dimmer), abs=0.51 * has_dimmer + 0.01)


def test_an_installation_starts_and_can_be_removed(release, today, tmp_path):
    installed, root = release.read("installed"), tmp_path / "root"
    for name, content in installed["files"].items():
        (path := root / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(content) if isinstance(content, str) else path.symlink_to(content["link"])
    drop_in = (root / "etc/systemd/system/ledloom.service.d/rigs.conf").read_text()
    words = shlex.split(drop_in.partition("ExecStart=:")[2])
    assert words.pop() == "/etc/mapped.toml"
    rig, unit = release.examples / "mapped.toml", root / "etc/systemd/system/ledloom.service"
    folders = {
        f"{kind.upper()}_DIRECTORY": str(tmp_path / kind / "ledloom")
        for kind in ("Cache", "State")
        if f"\n{kind}Directory=ledloom\n" in unit.read_text()
    }
    with today.running(*words[words.index("-I") :], rig, env=os.environ | folders) as greeting:
        assert greeting.startswith("ready")
        assert ledloom_command("dim", rig, "50%").returncode == 0
        # The unit lets the service write nowhere else.
        assert any(map(os.listdir, filter(os.path.exists, folders.values())))

    # The installed udev rules find each LED by the mark that the service leaves for it.
    mark = mark_of(load(release.examples / "all-parts.toml").leds[0])
    assert (installed["marks"], installed["mark"].items() <= mark.items()) == (str(FOLDER), True)

    assert today.command("install", "--remove", "--root", root)[0] == 0
    assert [path for path in root.rglob("*") if not path.is_dir()] == []
