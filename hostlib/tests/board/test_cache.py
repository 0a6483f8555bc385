"""What an edit rebuilds, and what it does not."""

import shutil
from pathlib import Path

import pytest

import ledloom_gateware
from ledloom import ToolError
from ledloom.board import bitstream, verilog
from ledloom.rigfile import loads

SPEC = loads('devices.lamp.chip = "IS31BL3212"').gateware


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("LEDLOOM_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def gateware(tmp_path, monkeypatch):
    copy = shutil.copytree(Path(ledloom_gateware.__file__).parent, tmp_path / "ledloom_gateware")
    monkeypatch.setattr(ledloom_gateware, "__file__", str(copy / "__init__.py"))
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    return copy


def test_each_step_is_repeated_only_if_its_own_input_changes(gateware, cache):
    def builds_after(name, old, new):
        text = (gateware / name).read_text()
        assert old in text
        (gateware / name).write_text(text.replace(old, new, 1))
        verilog.cached_verilog(SPEC, portable=False)
        return [len([*cache.glob(f"{step}/*/")]) for step in ("elaborated", "verilog")]

    assert builds_after("pcc.py", "", "") == [1, 1]
    assert builds_after("pcc.py", "\n", "\n# A comment.\n") == [1, 1]
    assert builds_after("pcc.py", "\n_HIGH_NS", "\n_UNUSED = 1\n_HIGH_NS") == [2, 1]
    assert builds_after("ice40.json", "{", "{ ") == [3, 1]
    assert builds_after("pcc.py", "_HIGH_NS = 2_000", "_HIGH_NS = 900") == [4, 2]


@pytest.mark.parametrize(("complaint", "runs"), [("no legal placement", 1), ("no memory", 2)])
def test_only_a_failure_that_would_recur_is_kept(tmp_path, cache, monkeypatch, complaint, runs):
    for name in ("top.json", "top.pcf"):
        (tmp_path / name).touch()
    (nextpnr := tmp_path / "nextpnr").write_text(
        f"#!/bin/sh\necho run >> {tmp_path}/runs; echo ERROR: {complaint}; exit 1"
    )
    nextpnr.chmod(0o755)
    monkeypatch.setenv("NEXTPNR_ICE40", str(nextpnr))
    monkeypatch.setattr(bitstream, "synthesize", lambda spec, crowded: tmp_path)
    for _ in range(2):
        with pytest.raises(ToolError, match=complaint) as raised:
            bitstream.place(SPEC, 1)
        assert Path(str(raised.value).partition("(see ")[2].removesuffix(")")).exists()
    assert len((tmp_path / "runs").read_text().split()) == runs
