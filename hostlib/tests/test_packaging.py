"""The wheel, outside the checkout: with every package, and on a small host."""

import os
import subprocess
import sys
import tomllib
import zipfile
from contextlib import contextmanager
from importlib import metadata

import numpy as np
import pytest
from packaging.requirements import Requirement
from PIL import Image

from support import ALL_PARTS, ROOT, program, write_rig
from support.fseq import fseq

pytestmark = pytest.mark.slow

HOST = [
    line for line in (ROOT / "requirements-host.txt").read_text().splitlines() if line[0] != "#"
]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    build = [sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    (wheel,) = folder.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(folder / "site")
        assert any(name.endswith(".rules") for name in archive.namelist())
        assert "cocotbext/ledloom/__init__.py" in archive.namelist()
    return folder / "site"


@pytest.fixture(scope="module")
def small_host(site, tmp_path_factory):
    """Runs the wheel's command with only the listed packages, their own, and no programs."""
    folder, wanted = tmp_path_factory.mktemp("host"), [Requirement(line) for line in HOST]
    for requirement in wanted:
        package = metadata.distribution(requirement.name)
        needs = map(Requirement, package.requires or ())
        wanted += [need for need in needs if not need.marker or need.marker.evaluate({"extra": ""})]
        for name in {file.parts[0] for file in package.files} - {"..", "__pycache__"}:
            if not (folder / name).exists():
                (folder / name).symlink_to(package.locate_file(name))
    environment = {"PYTHONPATH": f"{site}:{folder}", "PATH": "", "LEDLOOM_CACHE": f"{folder}/cache"}

    def run(*words):
        command = [sys.executable, "-S", "-m", "ledloom", *map(str, words)]
        whole = os.environ | environment | {"XDG_STATE_HOME": str(folder)}
        return subprocess.run(
            command,
            env=whole,
            cwd=folder,
            capture_output=True,
            text=True,
        )

    return run


@contextmanager
def board_from_the_wheel(site, port):
    script = (
        "import sys, ledloom.commands.cli, ledloom_gateware\n"
        "assert all(sys.argv[1] in m.__file__ for m in (ledloom, ledloom_gateware))\n"
        "sys.exit(ledloom.commands.cli.main(sys.argv[2:]))"
    )
    command = [sys.executable, "-c", script, site, "virtual", ALL_PARTS, "--path", port]
    environment = os.environ | {"PYTHONPATH": str(site)}
    with subprocess.Popen(command, env=environment, cwd=site, stdout=subprocess.PIPE) as board:
        try:
            assert b"ready" in board.stdout.readline()
            yield
        finally:
            board.terminate()


def test_the_hosts_list_is_part_of_a_plain_install():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert set(HOST) < set(project["dependencies"])


@pytest.mark.parametrize("simulator", ["icarus", "verilator"])
def test_a_stream_core_from_the_wheel_dims_its_chains(site, tmp_path, simulator):
    program("iverilog")
    rig = """devices."1 bar" = { chip = "SN3726", lanes = 3, chips = 2, depth = 6 }
    devices.one = { chip = "generic", outputs = 8, depth = 3 }"""
    environment = os.environ | {"PYTHONPATH": str(site), "SIM": simulator, "CXXFLAGS": "-O0"}
    del environment["PYTEST_CURRENT_TEST"]
    export = "-m", "ledloom", "export", write_rig(tmp_path, rig), "--out", ".", "--port", "stream"
    for words in (export, ["test_example.py"]):
        subprocess.run([sys.executable, *words], env=environment, cwd=tmp_path, check=True)


def test_a_small_host_drives_a_board_that_the_wheel_has_built(site, small_host, tmp_path):
    rig = write_rig(tmp_path, ALL_PARTS.read_text().replace('"virtual"', f'"{tmp_path}/port"'))
    Image.new("RGB", (2, 2), "red").save(picture := tmp_path / "red.png")
    with board_from_the_wheel(site, tmp_path / "port"):
        for words in (["set", rig, "ring", "9"], ["play", rig, picture], ["plan", rig], ["list"]):
            done = small_host(*words)
            assert done.returncode == 0, done.stderr
        assert "can drive this rig" in small_host("doctor", rig).stdout
    assert small_host("install", rig, "--dry-run").returncode == 0
    assert "--mount" in small_host("serve", "--help").stdout
    for link in ("ftdi://ftdi:2232h:ABSENT/1", "/absent/spidev0.0"):
        rig = write_rig(tmp_path, ALL_PARTS.read_text().replace('"virtual"', f'"{link}"'))
        assert f"ledloom: {link} " in small_host("set", rig, "ring", "9").stderr


def test_a_small_host_names_what_to_install(small_host, tmp_path):
    (show := tmp_path / "a.fseq").write_bytes(fseq(np.ones((1, 9), np.uint8), compression="zstd"))
    for words, advice in (
        (["set", ALL_PARTS, "ring", "9"], "needs verilator"),
        (["demo"], "needs verilator"),
        (["build", ALL_PARTS], "needs the Python package amaranth"),
        (["flash", ALL_PARTS], "needs openFPGALoader"),
        (["play", ALL_PARTS, show], "pip install zstandard"),
    ):
        done = small_host(*words)
        assert (done.returncode, advice in done.stderr) == (1, True), done.stderr
        assert "`pip install .`" in done.stderr
