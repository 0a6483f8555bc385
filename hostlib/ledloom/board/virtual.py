"""The virtual board: the real gateware under Verilator, with the chips' models on its pins."""

import ctypes
import math
import os
import weakref
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ledloom_gateware.clock import Clock
from ledloom_gateware.protocol import SYMBOL_END
from ledloom_gateware.spec import Drive

from ..base.errors import Error, InputError, LinkError
from ..base.outputs import keep_users_file
from ..link.port import Port
from ..link.spi import SpiPort
from ..pins.i2c_chip import I2cWires
from ..pins.parts import register_model
from ..pins.trace import Trace
from ..rigfile import RigConfig
from ..rigfile.wires import wires
from .simulator import FIRST_VCD_CODE, BusCallback, interrupts_deferred, load_harness

# Python gets to see a signal between two runs of this many.
_LONGEST_RUN_CYCLES = 200_000
_FOR_EVER_CYCLES = 1 << 60
_VCD_PREAMBLE = "$version ledloom virtual board $end\n$timescale 1ps $end\n"


class VirtualBoard:
    """Its time passes only in `run` and `exchange`."""

    def __init__(
        self,
        config: RigConfig,
        *,
        trace: str | os.PathLike[str] | None = None,
        record: bool = False,
    ) -> None:
        if not (hardware := config.hardware):
            raise InputError(f"{config.path} needs no FPGA, so it has no virtual board")
        self.config = config
        self._chains = hardware.chains
        self._clock = hardware.spec.clock
        self.plugged = True
        self._wires = wires(config)
        self._bits = {(wire.device, wire.signal): bit for bit, wire in enumerate(self._wires)}
        self._c = load_harness(hardware.spec)
        self._board = self._c.board_new(self._clock.hz, SYMBOL_END)
        weakref.finalize(self, self._c.board_free, self._board).atexit = False
        self.set_baud(config.link.hz)

        self.chips = {
            name: register_model(chip.part, chip.address) for name, chip in hardware.i2c.items()
        }
        self.bus = I2cWires(list(self.chips.values()))
        if self.chips:
            self._attach_bus(hardware.sdb)
        for name, chain in zip(hardware.chains, hardware.spec.chains, strict=True):
            for lane in range(len(chain.serial_outs) or chain.has_loop):
                self.loop_back(name, lane=lane)

        self._trace = self._start_trace(Path(trace)) if trace else None
        if record:
            self.record()

    @property
    def now(self) -> float:
        cycle: int = self._c.board_cycle(self._board)
        return cycle / self._clock.hz

    def run(self, seconds: float, *, until_reply: bool = False) -> None:
        """With `until_reply` it may stop sooner, and does so at the end of a UART reply."""
        cycles = math.ceil(seconds * self._clock.hz)
        while cycles > 0:
            with self._running():
                self._c.board_run(self._board, min(cycles, _LONGEST_RUN_CYCLES), until_reply)
            cycles = 0 if until_reply else cycles - _LONGEST_RUN_CYCLES

    def close(self) -> None:
        if not (trace := self._trace):
            return
        self._trace = None
        with trace:
            if code := self._c.vcd_finish(self._board):
                raise Error(f"cannot write the trace {trace.name}: {os.strerror(code)}")

    # The host's end of the link.

    def set_baud(self, baud: float) -> None:
        self._c.uart_set_bit_cycles(self._board, self._clock.hz / baud)

    def write(self, data: bytes) -> None:
        self._c.uart_write(self._board, data, len(data))

    @property
    def unsent_bytes(self) -> int:
        return int(self._c.uart_backlog(self._board))

    def read(self) -> bytes:
        data = ctypes.create_string_buffer(4096)
        count = self._c.uart_read(self._board, data, len(data))
        return data.raw[:count]

    def exchange(self, data: bytes, hz: float) -> bytes:
        received = ctypes.create_string_buffer(len(data))
        with self._running():
            self._c.spi_exchange(self._board, data, received, len(data), hz)
        return received.raw

    # The pins.

    def record(self) -> None:
        self._c.pins_record(self._board, True)

    def stop_recording(self) -> None:
        self._c.pins_record(self._board, False)

    def take(self) -> Trace:
        """The pins since `record` or the last `take`."""
        if not (count := self._c.pins_recorded(self._board)):
            raise ValueError("the pins are not being recorded; call `record` first")
        cycles, words = np.empty(count, np.uint64), np.empty(count, np.uint64)
        self._c.pins_copy(self._board, cycles.ctypes.data, words.ctypes.data)
        self.record()
        names = [wire.name for wire in self._wires]
        end_ns = self._c.board_cycle(self._board) * self._clock.cycle_ns
        return Trace.from_words(names, cycles * self._clock.cycle_ns, words, end_ns)

    # Faults. Those of the I2C chips are on `chips` and `bus`.

    def reset(self) -> None:
        """Configure the FPGA afresh. The LED chips keep their state."""
        self._c.board_reset(self._board)

    def unplug(self) -> None:
        self.plugged = False
        self._c.uart_drop(self._board)
        self.reset()

    def plug(self) -> None:
        self.plugged = True

    def loop_back(
        self,
        device: str,
        *,
        lane: int = 0,
        wire: int | None = None,
        chips: int | None = None,
        fastest_hz: float = math.inf,
        stuck: bool | None = None,
    ) -> None:
        """Say what is really wired to a chain's `serial_out`: by default, lane 0 as in the rig.

        Where each lane has one, `lane` goes to its own, or to that of the lane `wire`.
        """
        settings, bits = self._chains[device], self._bits
        own = f"serial_out{lane if wire is None else wire}"
        back = bits[device, own if (device, own) in bits else "serial_out"]
        self._c.loop_attach(
            self._board,
            sum(each.pad.drive is Drive.INPUT for each in self._wires[:back]),
            *(bits[device, "clk"], bits[device, f"sin{lane}"], back),
            (chips or settings.chips_by_lane[lane]) * settings.chip.outputs,
            math.ceil(self._clock.hz / fastest_hz),
            -1 if stuck is None else stuck,
        )

    def _attach_bus(self, with_sdb: tuple[str, ...]) -> None:
        scl, sda = self._bits[None, "scl"], self._bits[None, "sda"]
        sdb = [(self.chips[name], self._bits[name, "sdb"]) for name in with_sdb]
        for chip, _ in sdb:
            chip.sdb = False
        board, bus, drive, clock = self._board, self.bus, self._c.i2c_drive, self._clock

        def on_change(cycle: int, pins: int) -> None:
            for chip, bit in sdb:
                if chip.sdb != (level := bool(pins >> bit & 1)):
                    chip.sdb = level
            before = bus.drive
            after = bus.step(cycle * clock.cycle_ns, bool(pins >> scl & 1), bool(pins >> sda & 1))
            if after != before:
                drive(board, after.sda_low, _cycles(after.scl_low_ns, clock))

        self._on_change = BusCallback(on_change)
        watched = sum(1 << bit for bit in (scl, sda, *(bit for _, bit in sdb)))
        self._c.i2c_attach(board, scl, sda, watched, self._on_change)

    def _running(self) -> AbstractContextManager[None]:
        if not self.chips:
            return nullcontext()
        # A fault set from outside is no answer to an edge, so the harness has not heard of it.
        if (drive := self.bus.drive).scl_low_ns in (0, math.inf):
            self._c.i2c_drive(self._board, drive.sda_low, _cycles(drive.scl_low_ns, self._clock))
        return interrupts_deferred()

    def _start_trace(self, path: Path) -> BinaryIO:
        declarations = "".join(
            f"$var wire 1 {chr(ord(FIRST_VCD_CODE) + bit)} {wire.name} $end\n"
            for bit, wire in enumerate(self._wires)
        )
        scope = f"$scope module ledloom $end\n{declarations}$upscope $end\n"
        keep_users_file(path, "a trace", r"^\$version ledloom ")
        try:
            file = path.open("wb", buffering=0)
            file.write(f"{_VCD_PREAMBLE}{scope}$enddefinitions $end\n".encode())
        except OSError as error:
            raise InputError(f"cannot write the trace {path}: {error.strerror}") from None
        self._c.vcd_start(self._board, file.fileno(), len(self._wires))
        return file


def _cycles(width_ns: float, clock: Clock) -> int:
    return math.ceil(min(width_ns / clock.cycle_ns, _FOR_EVER_CYCLES))


class _Plug:
    name = "the virtual link"
    latency_s = 0.0005

    def __init__(self, board: VirtualBoard) -> None:
        self._board = board

    @property
    def now(self) -> float:
        return self._board.now

    def sleep(self, seconds: float) -> None:
        self._board.run(seconds)

    def open(self) -> None:
        self._plugged()

    def close(self) -> None:
        return

    def _plugged(self) -> VirtualBoard:
        if not self._board.plugged:
            raise LinkError("the virtual board is unplugged")
        return self._board


class _Uart(_Plug):
    def __init__(self, board: VirtualBoard) -> None:
        super().__init__(board)
        self.bytes_per_second = board.config.link.bytes_per_second

    def write(self, data: bytes) -> None:
        self._plugged().write(data)

    def read(self, timeout_s: float) -> bytes:
        if data := self._plugged().read():
            return data
        self._board.run(timeout_s, until_reply=True)
        return self._board.read()


class _Spi(_Plug, SpiPort):
    def __init__(self, board: VirtualBoard) -> None:
        _Plug.__init__(self, board)
        SpiPort.__init__(self, hz=board.config.link.hz)

    def _exchange(self, data: bytes, hz: float) -> bytes:
        return self._plugged().exchange(data, hz)


def virtual_port(board: VirtualBoard) -> Port:
    return _Spi(board) if board.config.link.spi else _Uart(board)
