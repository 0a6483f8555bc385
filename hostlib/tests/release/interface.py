"""The public interface as plain data, which is stored for a release and compared with today's."""

import argparse
import contextlib
import dataclasses
import functools
import inspect
import io
import json
import signal
import subprocess
import sys
import urllib.request

import ledloom
from ledloom.commands.cli import COMMANDS, main

# What docs/python.md and the parts' pages offer.
RIG_MEMBERS = (
    "devices displays view_url now dimmer absent show fade wait poll close "
    "__getitem__ __enter__ __exit__"
)
DEVICE_MEMBERS = (
    "name part channels max_level width height levels set draw "
    "current_ma set_current configure settings reset probe find_faulty_leds"
)
EVERY_PORT = """
watchdog = 1
devices.a = { chip = "SN3726", lanes = 2, pins.serial_out = "auto" }
devices.b = { chip = "IS31BL3212" }
devices.c = { chip = "IS31FL3236A", address = 0x3C, pins.sdb = "auto" }
devices.d = { chip = "SN3726", rows = 3, row_select = "direct" }
"""


def command(*words):
    """A command's status and output."""
    with contextlib.redirect_stdout(io.StringIO()) as output:
        return main([str(word) for word in words]), output.getvalue()


def options():
    """For each command, the count and the choices of each option's and each operand's values."""
    found = {}

    def capture(parser, words):
        (commands,) = parser._subparsers._group_actions
        operands = iter(range(100))
        found[words[0]] = {
            name: [action.nargs, sorted(action.choices or ())]
            for action in commands.choices[words[0]]._actions
            for name in action.option_strings or [f"operand {next(operands)}"]
        }
        raise StopIteration

    original, argparse.ArgumentParser.parse_args = argparse.ArgumentParser.parse_args, capture
    try:
        for name in COMMANDS:
            with contextlib.suppress(StopIteration):
                main([name])
    finally:
        argparse.ArgumentParser.parse_args = original
    return found


def _form(thing):
    """A callable's parameters, each with its kind and its default; else the name of its type."""
    if not callable(thing):
        return type(thing).__name__
    if isinstance(thing, type) and issubclass(thing, Exception):
        return "an Error" if issubclass(thing, ledloom.Error) else "another exception"
    parameters = inspect.signature(thing).parameters.values()
    return [[each.name, each.kind.name, repr(each.default)] for each in parameters]


def _members(label, thing, names):
    return {f"{label}.{n}": _form(getattr(thing, n)) for n in names.split() if hasattr(thing, n)}


def library(path):
    """The form of each public name of the host library, with the rig file at `path` open."""
    # Users never make a device or a display, so those constructors are not part of the interface.
    found = _members("ledloom", ledloom, " ".join(set(ledloom.__all__) - {"Device", "Display"}))
    with ledloom.open(path) as rig:
        assert isinstance(rig, ledloom.Rig)
        found |= _members("rig", rig, RIG_MEMBERS)
        for name, device in rig.devices.items():
            assert isinstance(device, ledloom.Device)
            found |= _members(name, device, DEVICE_MEMBERS)
            if hasattr(device, "configure"):
                values = dataclasses.asdict(device.settings).items()
                found |= {f"{name}.settings.{key}": repr(value) for key, value in values}
    return found


def components(text, names=None):
    """Each public component's parameters, and the width of each port that it has or `names`."""
    from amaranth import Fragment, Value

    from ledloom.rigfile import loads
    from ledloom_gateware.chain.guard import Guard
    from ledloom_gateware.core import Core
    from ledloom_gateware.i2c.engine import I2cEngine
    from ledloom_gateware.pcc import PccEngine

    guard = Guard(lanes=2, enable_cycles=100, flush_bits=32)
    found = {}
    for made in (Core(loads(text).gateware), PccEngine(), I2cEngine(hz=400_000), guard):
        label = type(made).__name__
        found[label] = _form(type(made))
        paths = [path for path, _, _ in made.signature.flatten(made)]
        if names:
            paths = [name.split(".")[1:] for name in names if name.startswith(f"{label}.")]
        for path in paths:
            port = Value.cast(functools.reduce(getattr, path, made))
            found[".".join([label, *path])] = f"{len(port)} bits"
        # Amaranth warns of a component that is never elaborated.
        Fragment.get(made, None)
    return found


def keys(data, path=""):
    """Each key of some JSON, with the type of its value."""
    if isinstance(data, list):
        return {key for item in data for key in keys(item, path)}
    if isinstance(data, dict):
        return {key for name, value in data.items() for key in keys(value, f"{path}/{name}")}
    return {f"{path}: {'number' if type(data) in (int, float) else type(data).__name__}"}


def plan(path):
    """What `plan --json` says of a rig file that must never change."""
    status, output = command("plan", path, "--json")
    assert status == 0, path.read_text()
    whole = json.loads(output)
    boards = whole.get("boards") or [whole]
    return {
        "pins": [f"{w['signal']} {w['fpga_pin']}" for board in boards for w in board["wiring"]],
        "devices": [
            f"{name} {device['chip']} {device['channels']} {device['max_level']}"
            for board in boards
            for name, device in board["devices"].items()
        ],
        "keys": sorted(key for key in keys(whole) if "/cautions" not in key),
    }


@contextlib.contextmanager
def running(*words, stop=signal.SIGTERM, **options):
    """Gives a Python program's first line."""
    words = [sys.executable, *map(str, words)]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True, **options) as process:
        try:
            yield process.stdout.readline()
        finally:
            process.send_signal(stop)
    assert process.returncode == 0


def listed(examples):
    """The keys of `list --json` while a service runs."""
    with running("-m", "ledloom", "serve", examples / "mapped.toml"):
        return sorted(keys(json.loads(command("list", "--json")[1])))


def viewed(examples):
    """The live view's routes, and the keys of its events."""
    words = examples / "animation.py", examples / "mapped.toml", "0"
    with running(*words, stop=signal.SIGINT) as greeting:
        url, found = greeting.split()[1], []
        for route in ("", "page.css", "page.js"):
            with urllib.request.urlopen(url + route) as reply:
                found.append(f"/{route} is {reply.headers.get_content_type()}")
        with urllib.request.urlopen(url + "events") as events:
            sent = (json.loads(line[5:]) for line in events if line.startswith(b"data:"))
            checked = next(state for state in sent if state[0]["checked"])
    return found + sorted({key.partition(":")[0] for key in keys(checked)})
