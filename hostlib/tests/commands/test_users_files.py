"""Every command that writes a file replaces its own earlier one, and nothing else."""

import os
from types import SimpleNamespace

import pytest
from PIL import Image

from ledloom.commands import build, cli
from support import REFERENCE, write_rig

RIG = 'devices.a = { chip = "SN3726", chips = 4, layout = { width = 8, height = 8 } }'
WRITERS = {
    "play --gif": ["play", REFERENCE, "--text", "Hi", "--gif"],
    "plan --plot": ["plan", REFERENCE, "--plot"],
    "set --trace": ["set", REFERENCE, "wall", "9", "--trace"],
    "doctor --report": ["doctor", REFERENCE, "--report"],
    "verify --junit": ["verify", REFERENCE, "--junit"],
    "demo --gif": ["demo", "--gif"],
}
USERS_FILES = {
    "rig.toml": b"# Written by `ledloom init`.\n" + RIG.encode(),
    "capture.vcd": b"$date today $end\n$version libsigrok 0.5.2 $end\n",
    "pytest.xml": b'<?xml version="1.0"?><testsuites><testsuite name="pytest"/></testsuites>',
    "photo.png": None,
    "film.gif": None,
}


def run(*words):
    return cli.main(list(map(str, words)))


@pytest.mark.parametrize("name", USERS_FILES)
@pytest.mark.parametrize("writer", WRITERS)
def test_a_users_file_is_kept(tmp_path, capsys, writer, name):
    path = tmp_path / name
    path.write_bytes(data) if (data := USERS_FILES[name]) else Image.new("RGB", (9, 9)).save(path)
    before = path.read_bytes()
    assert run(*WRITERS[writer], path) == 2
    assert "so it is kept" in capsys.readouterr().err
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("writer", "name"),
    [
        ("play --gif", "a.gif"),
        ("plan --plot", "a.png"),
        ("plan --plot", "a.jpg"),
        ("set --trace", "a.vcd"),
    ],
)
def test_an_empty_file_and_a_commands_own_are_replaced(tmp_path, writer, name):
    (path := tmp_path / name).touch()
    for _ in range(2):
        os.utime(path, (0, 0))
        assert run(*WRITERS[writer], path) == 0
        assert path.stat().st_size and path.stat().st_mtime


def test_build_keeps_the_bitstream_of_another_rig_of_the_same_name(tmp_path, monkeypatch, capsys):
    def quick_build(spec, seeds):
        (path := tmp_path / "built").write_text(spec.to_json())
        return SimpleNamespace(path=path, cells=1, fastest_mhz=50, clock_mhz=40)

    def build_rig(folder, lanes):
        (tmp_path / folder).mkdir(exist_ok=True)
        text = f'devices.a = {{ chip = "SN3726", lanes = {lanes} }}'
        return run("build", write_rig(tmp_path / folder, text), "--out", tmp_path / "out")

    monkeypatch.setattr(build, "build_bitstream", quick_build)
    assert build_rig("left", 1) == build_rig("left", 2) == 0
    left = (bitstream := tmp_path / "out/rig.bin").read_bytes()
    assert left == (tmp_path / "built").read_bytes()
    # Even a twin, which would otherwise own the file from then on.
    assert build_rig("right", 3) == build_rig("right", 2) == 2
    assert "was written for '../left/rig.toml'" in capsys.readouterr().err
    assert bitstream.read_bytes() == left
    bitstream.write_bytes(b"another design")
    assert (build_rig("left", 1), bitstream.read_bytes()) == (2, b"another design")


def test_a_virtual_board_keeps_a_users_link_to_a_board_that_is_unplugged(tmp_path):
    (link := tmp_path / "board").symlink_to(tmp_path / "ttyUSB1")
    assert run("virtual", REFERENCE, "--path", link) == 2
    assert link.readlink() == tmp_path / "ttyUSB1"
