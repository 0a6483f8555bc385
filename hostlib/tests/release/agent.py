"""Runs on the release's code in a process of its own, and answers pickled calls from the tests."""

import argparse
import contextlib
import dataclasses
import functools
import inspect
import io
import json
import pickle
import sys
import zlib

import ledloom
from ledloom.cli import COMMANDS, main

# What docs/python.md and the parts' pages have ever offered.
RIG_MEMBERS = "devices view_url now show wait poll close __getitem__ __enter__ __exit__"
DEVICE_MEMBERS = (
    "name part channels max_level width height levels set draw "
    "current_ma set_current configure settings reset probe find_faulty_leds"
)


def command(*words):
    """A command's status and output. Today's code is asked through this function too."""
    with contextlib.redirect_stdout(io.StringIO()) as output:
        return main([str(word) for word in words]), output.getvalue()


def options():
    """For each command, the count and the choices of each option's and each operand's values."""
    found = {}

    def capture(parser, words):
        (commands,) = parser._subparsers._group_actions
        operands = iter(range(100))
        found[words[0]] = {
            name: (action.nargs, set(action.choices or ()))
            for action in commands.choices[words[0]]._actions
            for name in action.option_strings or [next(operands)]
        }
        raise StopIteration

    original, argparse.ArgumentParser.parse_args = argparse.ArgumentParser.parse_args, capture
    try:
        for name in COMMANDS:
            with contextlib.suppress(StopIteration):
                main([name])
            # In the release, the module of `ledloom list` hides the built-in from `main`.
            vars(sys.modules["ledloom.cli"]).pop("list", None)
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
    return [(each.name, each.kind.name, repr(each.default)) for each in parameters]


def _members(label, thing, names):
    return {f"{label}.{n}": _form(getattr(thing, n)) for n in names.split() if hasattr(thing, n)}


def library(path):
    """The form of each public name of the host library, with the rig file at `path` open."""
    # Users are given devices and never make one, so the constructor is not part of the interface.
    found = _members("ledloom", ledloom, " ".join(set(ledloom.__all__) - {"Device"}))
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


def identity(text):
    """What a bitstream for this rig says of itself, as JSON."""
    from ledloom.rigfile import loads

    return zlib.decompress(loads(text).gateware.identity())


def understood(identity):
    """An identity as the host has read it."""
    from ledloom_gateware.spec import Spec

    return json.loads(Spec.from_json(identity).to_json())


class Bench:
    """The released gateware, with the released models as its judge."""

    def power_on(self, path):
        from ledloom.models import Monitor
        from ledloom.rigfile import load, probes
        from ledloom.virtual import VirtualBoard

        config = load(path)
        self.board = VirtualBoard(config, record=True)
        self.probes = probes(config)
        self.monitor = Monitor(self.probes)

    def on_board(self, name, arguments, keywords):
        member = getattr(self.board, name)
        return member(*arguments, **keywords) if callable(member) else member

    def light(self, seconds):
        """Each device's light over the next `seconds`, and the rules broken since power-on."""
        from ledloom.models import steady_light

        self.monitor.feed(self.board.take())
        self.board.run(seconds)
        self.monitor.feed(trace := self.board.take())
        light = {
            p.name: steady_light(trace, p).lit_ns if p.lanes else self.monitor.light(p.name)
            for p in self.probes
        }
        return light, [finding.rule.words for finding in self.monitor.violations()]

    def mark(self, path):
        from ledloom.rigfile import load
        from ledloom.system.marks import FOLDER, mark_of

        return str(FOLDER), mark_of(load(path).leds[0])

    command = staticmethod(command)
    options = staticmethod(options)
    library = staticmethod(library)
    components = staticmethod(components)
    identity = staticmethod(identity)


if __name__ == "__main__":
    bench, answers = Bench(), sys.stdout.buffer
    with contextlib.suppress(EOFError):
        while True:
            method, arguments = pickle.load(sys.stdin.buffer)
            pickle.dump(getattr(bench, method)(*arguments), answers)
            answers.flush()
