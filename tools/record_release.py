"""Store what users can make with this checkout: `python -m tools.record_release NAME`.

Run it once for each release. `hostlib/tests/release` holds all later code to what it writes.
"""

import itertools
import json
import lzma
import os
import re
import shutil
import sys
import tempfile
import zlib
from pathlib import Path

import ledloom
from ledloom.board.bitstream import labelled
from ledloom.board.verilog import cached_verilog
from ledloom.rigfile import load
from ledloom.service.system.marks import FOLDER, mark_of

ROOT = Path(ledloom.__file__).parents[2]
TESTS = Path(__file__).parents[1] / "hostlib/tests/release"
sys.path.insert(0, str(TESTS))

import interface  # noqa: E402

GATEWARE = {
    "all-parts": ("virtual", "virtual:spi"),
    "wall": ("virtual",),
    "scanned": ("virtual",),
    "panel": ("virtual",),
}


def write_json(path, data):
    path.write_text(json.dumps(data, indent=0, sort_keys=True, ensure_ascii=False) + "\n")


def typed_rigs():
    """The rigs in the manual, and some for each board and link that leave the pins to ledloom."""
    pages = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
    blocks = [b for page in pages for b in re.findall(r"```toml\n(.*?)```", page.read_text(), re.S)]
    yield from (block for block in blocks if "chip = " in block and "file = " not in block)
    yield 'devices.a = { chip = "SN3726", min_refresh = 900 }'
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
        yield from (f'board = "{board}"\nlink = "{link}"\n{devices}' for devices in rigs)
    every_pin = "".join(f'devices.w{n} = {{ chip = "SN3726", lanes = 9 }}\n' for n in range(2))
    yield from (f'link = "{link}"\n{every_pin}' for link in (links[1], links[4]))


def record_plans(out, scratch):
    examples = sorted((out / "examples").rglob("*.toml"))
    plans = {str(path.relative_to(out / "examples")): interface.plan(path) for path in examples}
    write_json(out / "plan-keys.json", {name: " | ".join(p["keys"]) for name, p in plans.items()})
    for text in typed_rigs():
        (path := scratch / "rig.toml").write_text(text)
        if interface.command("plan", path)[0] == 0:  # some of the manual's name other files
            plans[text] = interface.plan(path)
    tables = {rig: " | ".join(plan["devices"] + plan["pins"]) for rig, plan in plans.items()}
    write_json(out / "pins.json", tables)


def record_gateware(out, scratch):
    identities = {}
    for name, links in GATEWARE.items():
        for link in links:
            text = (out / f"examples/{name}.toml").read_text()
            (path := scratch / "rig.toml").write_text(text.replace('"virtual"', f'"{link}"'))
            spec, stem = load(path).gateware, name + link.removeprefix("virtual").replace(":", "-")
            verilog = cached_verilog(spec, portable=False).encode()
            (out / f"{stem}.v.xz").write_bytes(lzma.compress(verilog))
            identities[stem] = zlib.decompress(spec.identity()).decode()
    write_json(out / "identities.json", identities)
    (out / "label.bin").write_bytes(
        labelled(b"bits", load(out / "examples/own-board.toml").gateware)
    )


def record_state(out, scratch):
    """What `play` and `dim` save, for the example with a map, behind a serial port."""
    shutil.copy(out / "examples/mapped.csv", scratch)
    text, port = (out / "examples/mapped.toml").read_text(), scratch / "port"
    (rig := scratch / "mapped.toml").write_text(text.replace('"virtual"', f'"{port}"'))
    with interface.running(
        "-m", "ledloom", "virtual", out / "examples/mapped.toml", "--path", port
    ):
        assert interface.command("play", rig, out.parent / "noise.png")[0] == 0
        assert interface.command("dim", rig, "50%")[0] == 0
    saved = {p.name.partition("-")[0]: p.read_text() for p in scratch.glob("state/*/*.json")}
    write_json(
        out / "saved.json", {k: v.replace(str(scratch), "@FOLDER@") for k, v in saved.items()}
    )


def record_installation(out, scratch):
    root = scratch / "root"
    (rig := root / "etc/mapped.toml").parent.mkdir(parents=True)
    shutil.copy(out / "examples/mapped.toml", rig)
    shutil.copy(out / "examples/mapped.csv", rig.parent)
    assert interface.command("install", rig, "--root", root)[0] == 0
    files = {
        str(path.relative_to(root)): (
            {"link": str(path.readlink())}
            if path.is_symlink()
            else path.read_text().replace(sys.executable, "/opt/ledloom/bin/python")
        )
        for path in root.rglob("*")
        if not path.is_dir() and path.parent != rig.parent
    }
    mark = mark_of(load(out / "examples/all-parts.toml").leds[0])
    write_json(out / "installed.json", {"files": files, "marks": str(FOLDER), "mark": mark})


def record_interface(out, scratch):
    """Only the latest release's is kept."""
    examples, ports = out / "examples", interface.EVERY_PORT
    found = {
        "options": interface.options(),
        "library": interface.library(examples / "all-parts.toml"),
        "list": interface.listed(examples),
        "view": interface.viewed(examples),
    }
    for link in ("virtual", "virtual:spi"):
        found[link] = interface.components(f'link = "{link}"{ports}')
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in found.items())
    (out.parent / "interface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    shutil.rmtree(programs := out.parent / "programs", ignore_errors=True)
    programs.mkdir()
    for path in examples.glob("*.py"):
        path.rename(programs / path.name)


RECORDERS = [record_plans, record_gateware, record_state, record_installation, record_interface]


def main(name):
    out = TESTS / "stored" / name
    shutil.copytree(ROOT / "examples", out / "examples", ignore=shutil.ignore_patterns("__*"))
    for record in RECORDERS:
        with tempfile.TemporaryDirectory() as scratch:
            os.environ.update(
                XDG_STATE_HOME=f"{scratch}/state", LEDLOOM_SOCKETS=f"{scratch}/sockets"
            )
            record(out, Path(scratch))


if __name__ == "__main__":
    main(sys.argv[1])
