"""Debian's kernel under QEMU, with the virtual board outside it behind an emulated FTDI adapter."""

import select
import socket
import threading
import time
from itertools import count

import pytest
from tools.guest.machine import HOW_TO_GET_QEMU, Guest, has_qemu

from ledloom import rigfile
from ledloom.board.virtual import VirtualBoard
from ledloom.pins.chain_light import steady_light
from ledloom.pins.monitor import ChipModels

# Only a failing test waits this long: an emulated guest on a busy machine is very slow.
PATIENCE_S = 300


class Shell:
    """Runs bash in the guest."""

    def __init__(self, guest):
        self.guest = guest

    def attempt(self, command):
        done = self.guest.run(command, timeout_s=2 * PATIENCE_S)
        assert "Traceback" not in done.stderr, done.stderr
        return done

    def __call__(self, command):
        done = self.attempt(f"set -e\n{command}")
        assert done.returncode == 0, f"{command}\n{done.stdout}{done.stderr}"
        return done.stdout.strip()

    def until(self, condition):
        # Each process takes time from what is waited for, so this looks ever less often, and
        # sleeps on a pipe that stays empty.
        self(
            f"exec 9<> <(:); until {condition}; do (( SECONDS < {PATIENCE_S} ))\n"
            "read -t 0.$(( SECONDS < 7 ? SECONDS + 2 : 9 )) <&9 || :; done"
        )

    def write(self, name, text):
        """Make a file, and give its path in the guest."""
        (self.guest.exchange / name).write_text(text)
        return f"/run/guest/{name}"


class UsbBoard:
    """Each `plug` is a board that has just been powered."""

    _numbers = count()

    def __init__(self, guest, rig_text, serial, port):
        self._guest = guest
        self._config = rigfile.loads(rig_text)
        self._adapter = {"driver": "usb-serial", "serial": serial, "port": str(port)}
        self._probes = {probe.name: probe for probe in rigfile.probes(self._config)}
        self._lock = threading.Lock()
        self._has_heard = threading.Event()
        self._id = None

    def plug(self):
        self.bytes_received = 0
        self._board = VirtualBoard(self._config, record=True)
        self._monitor = ChipModels(self._probes.values())
        self._id = f"usb{next(self._numbers)}"
        address = {"type": "unix", "data": {"path": self._id}}
        backend = {"type": "socket", "data": {"addr": address, "server": True, "wait": False}}
        self._guest.control("chardev-add", {"id": self._id, "backend": backend})
        self._wire = socket.socket(socket.AF_UNIX)
        self._wire.connect(str(self._guest.exchange / self._id))
        self._guest.control("device_add", {"id": self._id, "chardev": self._id, **self._adapter})
        self._thread = threading.Thread(target=self._carry_bytes, daemon=True)
        self._thread.start()

    def unplug(self):
        if self._id:
            self._guest.control("device_del", {"id": self._id})
            self._id = None
            self._thread.join()
            self._wire.close()
            assert not self._monitor.violations()

    def level(self, device, channel):
        """What the pins show now, on the scale of the device's levels."""
        settings = self._config.devices[device].settings
        with self._lock:
            if not settings.schedule:
                self._run(0.002)
                light = self._monitor.light(device)[channel]
                return round(light * 255, 6) if settings.max_level == 255 else light
            # Frames that are still on the wire would change the picture during the look.
            while self._board.unsent_bytes:
                self._run(0.002)
            trace = self._run(3.5 / settings.schedule.repeat_hz)
        steady = steady_light(trace, self._probes[device])
        full_ns = steady.period_ns * settings.schedule.duty
        return steady.lit_ns[channel] / full_ns * settings.max_level

    def shows(self, device, channel, expected):
        """Wait for it, and give every level that was seen."""
        levels = set()
        deadline_s = time.monotonic() + PATIENCE_S
        while True:
            self._has_heard.clear()
            began_s = time.thread_time()
            try:
                levels.add(seen := self.level(device, channel))
            except ValueError as changing:
                seen = changing
            if seen == expected:
                return levels
            assert time.monotonic() < deadline_s, f"{device} shows {seen}, not {expected}"
            # A look takes much simulation, and the light seldom changes without a packet.
            time.sleep(max(0.05, 2 * (time.thread_time() - began_s)))
            self._has_heard.wait(0.5)

    def _run(self, seconds):
        self._board.run(seconds)
        trace = self._board.take()
        self._monitor.feed(trace)
        return trace

    def _carry_bytes(self):
        # Board time passes only for a while after each packet, to leave the guest some CPU.
        steps_left = 0
        while self._id:
            asked = select.select([self._wire], [], [], 0.002 if steps_left else 0.1)[0]
            with self._lock:
                if asked:
                    data = self._wire.recv(4096)
                    self.bytes_received += len(data)
                    self._board.write(data)
                    steps_left = 2
                if steps_left:
                    self._board.run(0.0005)
                    steps_left -= not self._board.unsent_bytes
                    self._has_heard.set()
                self._wire.sendall(self._board.read())


@pytest.fixture(scope="session", autouse=True)
def _needs_qemu():
    if not has_qemu():
        pytest.skip(HOW_TO_GET_QEMU)


@pytest.fixture(scope="module")
def sh():
    with Guest() as guest:
        shell = Shell(guest)
        yield shell
        assert not shell("dmesg | grep -E 'BUG:|WARNING:|Oops' || true")


@pytest.fixture(scope="module")
def usb_board(sh):
    boards = []

    def make(rig_text, serial, port):
        boards.append(UsbBoard(sh.guest, rig_text, serial, port))
        return boards[-1]

    yield make
    for board in boards:
        board.unplug()
