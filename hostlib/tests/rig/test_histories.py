"""Random histories of frames, reloads, stalls, losses and restarts, against the owner of the light.

Only the boards, their threads, the clock and the disk are stand-ins, so no real time passes.
"""

import json
import math
import random
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from ledloom import Error, InputError, LinkError
from ledloom.board.fpga import BLANK_STAMP
from ledloom.link.session import BoardReset
from ledloom.rig.backends import Boards, records
from ledloom.rig.backends.board import Board
from ledloom.rig.backends.crew import Crew
from ledloom.rig.ledger import Ledger, News
from ledloom.rigfile import loads
from ledloom.rigfile.frame import Frame
from ledloom.rigfile.limits import current_ma

HISTORIES, EVENTS = 300, 60
CHAIN = '{ chip = "IS31FL3726", chips = 1, resistor = "1k", depth = 8 }'  # 300 mA at most
FILES = {
    name: loads(
        f'link = "/dev/{name}"\n' + "".join(f"devices.{name}{n} = {CHAIN}\n" for n in range(count)),
        Path(f"/{name}.toml"),
    )
    for name, count in zip("abcd", (1, 2, 1, 2), strict=True)
}


class Hardware:
    """A board, which outlives every program."""

    def __init__(self, world, config):
        self.world, self.config = world, config
        self.fault = self.host = None
        self.levels = config.dark_levels()
        self.power_on()

    def power_on(self):
        self.stamp, self.host = BLANK_STAMP, None
        self.fall_back()

    def fall_back(self):
        self.in_flight, self.is_fresh = [], True
        self.world.change(self, (self.config.standby or self.config.dark_frame()).levels, since=0)

    def deliver(self, count=math.inf):
        """Each device takes its frames in order, but at its own pace."""
        while self.in_flight and (count := count - 1) >= 0:
            name = self.world.random.choice(self.in_flight)[0]
            place = [each[0] for each in self.in_flight].index(name)
            _, levels, since = self.in_flight.pop(place)
            self.world.change(self, {name: levels}, since)


class StandIn(Board):
    def __init__(self, config, hardware, clock):
        super().__init__(config, config.devices, None)
        self.hardware, self.clock, self.connected = hardware, clock, False
        self.fpga = SimpleNamespace(stamp=None, leave_stamp=self._leave_stamp)

    is_connected = property(lambda self: self.connected)
    last_reply, pause_s = None, 1

    def connect(self):
        self.hardware.host = self
        self._ask()
        self.connected, self.fpga.stamp = True, self.hardware.stamp

    def drawing_ma(self):
        frame = self.config.standby or self.config.dark_frame()
        return {name: current_ma(frame, name) for name in self.names if self.hardware.is_fresh}

    def queue_preload(self, frame, names):
        return None

    def preload(self, frame, names):
        self._ask()

    def show(self, frame, moves):
        if self.hardware.fault == "gone":
            self._ask()
        if self.hardware.host is self:
            since, self.hardware.is_fresh = len(self.hardware.world.limits) - 1, False
            self.hardware.in_flight += [
                (n, frame.levels[n], since) for n in self.names if n in moves
            ]

    def settle(self):
        self._ask()
        self.hardware.deliver()
        self.news += [(name, News.SHOWING) for name in self.names]

    def poll(self):
        self._ask()

    def close(self):
        self.connected = False

    def _leave_stamp(self, stamp):
        self.fpga.stamp = stamp
        if self.hardware.host is self and self.hardware.fault != "gone":
            self.hardware.stamp = stamp

    def _ask(self):
        if self.hardware.fault or self.hardware.host is not self:
            self.connected = False
            raise LinkError(self.hardware.fault) if self.hardware.fault else BoardReset("reset")


class NoThreads(Crew):
    """A silent board's task waits until the board answers, or until it is given up."""

    def start(self, board, task):
        self.busy[board] = task
        self._running.add(board)
        self._wait([board], patient=False)

    def _wait(self, boards, *, patient):
        for board in [each for each in self.boards if each in boards and each in self._running]:
            if patient or board.hardware.fault != "silent":
                try:
                    self.busy[board](board)
                    self._done.append((board, self.busy[board], None))
                except Error as error:
                    self._done.append((board, self.busy[board], error))
                self._running.remove(board)


class World:
    def __init__(self, seed, clock):
        self.random, self.clock = random.Random(seed), clock
        self.limits = [{}]  # of each rig file since the boards were last in step, by their devices
        self.boards = {}
        for name in "abcd"[: self.random.randint(1, 4)]:
            config = FILES[name]
            if self.random.random() < 0.25:
                levels = {each: np.full(16, 10, np.uint16) for each in config.devices}
                config = replace(config, standby=Frame(levels, config.settings))
            self.boards[name] = Hardware(self, config)
        self.names = list(self.boards)
        self.levels = {
            n: e for b in self.boards.values() for n, e in b.config.dark_levels().items()
        }
        self.dimmer, self.owner, self.closed = 1, None, None
        self.edit()

    def change(self, hardware, levels, since):
        """A rise must leave every limit over it whole, as it has been at some time `since`."""
        rising = [n for n in levels if self.ma(n, levels[n]) > self.ma(n, hardware.levels[n])]
        hardware.levels = {**hardware.levels, **levels}
        for key, (devices, _) in self.limits[-1].items():
            if set(devices) & set(rising):
                most_ma = max(each.get(key, ((), math.inf))[1] for each in self.limits[since:])
                drawn_ma = sum(self.ma(n, self.boards[n[0]].levels[n]) for n in devices)
                assert drawn_ma <= most_ma + 1e-3, f"the limit {key} is passed"

    def ma(self, name, levels):
        return FILES[name[0]].devices[name].settings.average_current_ma(levels)

    def edit(self):
        """New limits: on devices, on boards, on the first two boards, and on them all."""
        limits = {}

        def limited(config, key, chance):
            most_ma = self.random.choice([80, 150, 300]) if self.random.random() < chance else None
            if most_ma:
                limits[key] = [*getattr(config, "devices", [key])], most_ma
            return replace(config, max_current_ma=most_ma)

        def gathered(rigs, key):
            devices = {name: each for rig in rigs for name, each in rig.devices.items()}
            fields = {"hardware": None, "standby": None, "path": Path(f"/{key}.toml")}
            return limited(replace(rigs[0], rigs=tuple(rigs), devices=devices, **fields), key, 0.8)

        rigs = []
        for name in self.names:
            config = self.boards[name].config
            devices = {n: limited(each, n, 0.2) for n, each in config.devices.items()}
            rigs.append(limited(replace(config, devices=devices), name, 0.3))
        if len(rigs) > 2:
            rigs[:2] = [gathered(rigs[:2], "".join(self.names[:2]))]
        self.config = gathered(rigs, "all") if len(rigs) > 1 else rigs[0]
        self.limits.append(limits)

    def call(self, action):
        """As the service does: open the rig if need be, and outlast its errors."""
        with suppress(LinkError):
            if not self.owner:
                boards = [
                    StandIn(b, self.boards[b.path.stem], self.clock) for b in self.config.boards
                ]
                self.owner = Boards(self.config, boards).opened()
                if self.closed:
                    self.owner.inherit(self.closed)
                self.closed = None
                self.send(self.owner)
            action(self.owner)

    def send(self, owner):
        owner.dimmer = self.dimmer
        owner.send(self.frame())

    def frame(self):
        return Frame(
            {name: self.levels[name] for name in self.config.devices}, self.config.settings
        )

    def close(self):
        if owner := self.owner:
            self.owner, self.closed = None, owner
            with suppress(LinkError):
                owner.close()

    def new_frame(self):
        for name in self.levels:
            self.levels[name] = np.full(16, self.random.choice([0, 0, 1, 40, 255, 255]), np.uint16)
        self.call(self.send)

    def dim(self):
        self.dimmer = self.random.choice([0, 0.1, 0.99, 1, 1])
        self.call(self.send)

    def upkeep(self):
        self.clock.now += 0.2
        self.call(self.random.choice([Boards.poll, lambda owner: owner.wait(0)]))

    def reload(self):
        self.close()
        self.edit()
        self.upkeep()

    def remove_a_board(self):
        if len(self.names) < 2 or not self.owner:
            return
        before, limits = (self.config, self.names), self.limits[-1]
        self.names = self.random.sample(self.names, len(self.names))
        gone, self.names = self.boards[self.names[0]], sorted(self.names[1:])
        self.edit()
        edited = self.limits.pop()
        try:
            self.owner.darken_all_but(self.config)
        except InputError:
            self.config, self.names = before
            self.owner.darken_all_but(self.config)
            return
        if not (gone.fault or gone.config.standby):
            assert not any(map(np.any, gone.levels.values())), "a removed board is lit"
        self.close()
        # What the limits of several boards allowed before tells nothing of these boards.
        self.limits += [{key: each for key, each in limits.items() if len(key) < 3}, edited]

    def restart(self):
        if self.random.random() < 0.5:
            self.close()
        self.owner = self.closed = None
        for hardware in self.boards.values():
            if hardware.config.standby and self.random.random() < 0.5:
                hardware.stamp = BLANK_STAMP
                hardware.fall_back()

    def accident(self):
        hardware = self.random.choice([*self.boards.values()])
        match self.random.choice(["silent", "silent", "gone", "back", "back", "late", "reset"]):
            case "back":
                hardware.fault = None
            case "late" if self.owner:
                self.owner._crew._wait(
                    [b for b in self.owner.boards if b.hardware is hardware], patient=True
                )
            case "reset":
                hardware.power_on()
            case "silent" | "gone" as fault:
                hardware.fault = fault

    def recover(self):
        """Once all boards answer, each shows the wanted frame, with no new one to push it."""
        for hardware in self.boards.values():
            hardware.fault = None
        for _ in range(4):
            self.clock.now += 1
            self.call(Boards.poll)
            self.owner._crew._wait(self.owner.boards, patient=False)
        assert not self.owner.absent
        ideal = Ledger(self.config, {})
        ideal.want(self.frame(), self.dimmer)
        ideal.step((), lambda name, frame: 0)
        for name in self.names:
            self.boards[name].deliver()
            for device, levels in self.boards[name].levels.items():
                assert (levels == ideal.allowed.levels[device]).all(), f"{device} is left behind"
        self.limits = self.limits[-1:]
        for hardware in self.boards.values():
            hardware.in_flight.clear()

    def run(self):
        events = [self.new_frame] * 8 + [self.accident] * 6 + [self.upkeep] * 3
        events += [self.dim, self.reload, self.reload, self.restart, self.restart, self.recover]
        for _ in range(EVENTS):
            self.random.choice(events if self.random.random() > 0.02 else [self.remove_a_board])()
            for hardware in self.boards.values():
                hardware.deliver(self.random.randrange(3))
        self.recover()


@pytest.mark.parametrize("first_seed", range(0, HISTORIES, 100))
def test_no_history_passes_a_limit_or_leaves_a_board_behind(first_seed, monkeypatch):
    clock, disk = SimpleNamespace(now=0.0, sleep=lambda seconds: None), {}

    def restore(subject, what):
        if subject not in disk:
            raise FileNotFoundError
        return json.loads(disk[subject])

    monkeypatch.setattr("ledloom.rig.backends.boards.Crew", NoThreads)
    monkeypatch.setattr("ledloom.rig.backends.crew.WallClock", lambda: clock)
    monkeypatch.setattr(records, "restore", restore)
    monkeypatch.setattr(records, "save", lambda key, what, it: disk.update({key: json.dumps(it)}))
    for seed in range(first_seed, first_seed + 100):
        print("seed", seed)
        disk.clear()
        World(seed, clock).run()
