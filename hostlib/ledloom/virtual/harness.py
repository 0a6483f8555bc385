"""The functions of `harness.cpp`, for ctypes."""

import contextlib
import ctypes
import signal
import threading
from collections.abc import Iterator
from ctypes import c_bool, c_char_p, c_double, c_int, c_size_t, c_uint8, c_uint64, c_void_p
from pathlib import Path

from ledloom_gateware.spec import Spec

from ..toolchain.simulator import build_simulator

BusCallback = ctypes.CFUNCTYPE(None, c_uint64, c_uint64)
FIRST_VCD_CODE = "%"

# Each function's result, and its arguments after the board.
_FUNCTIONS: dict[str, tuple[object, ...]] = {
    "board_free": (None,),
    "board_reset": (None,),
    "board_cycle": (c_uint64,),
    "board_run": (None, c_uint64, c_bool),
    "uart_set_bit_cycles": (None, c_double),
    "uart_write": (None, c_char_p, c_size_t),
    "uart_backlog": (c_size_t,),
    "uart_read": (c_size_t, c_char_p, c_size_t),
    "uart_drop": (None,),
    "spi_exchange": (None, c_char_p, c_char_p, c_size_t, c_double),
    "i2c_attach": (None, c_int, c_int, c_uint64, BusCallback),
    "i2c_drive": (None, c_bool, c_uint64),
    "loop_attach": (None, c_size_t, c_int, c_int, c_int, c_size_t, c_uint64, c_int),
    "pins_record": (None, c_bool),
    "pins_recorded": (c_size_t,),
    "pins_copy": (None, c_void_p, c_void_p),
    "vcd_start": (None, c_int, c_int),
    "vcd_finish": (c_int,),
}


def load_harness(spec: Spec) -> ctypes.CDLL:
    library = ctypes.CDLL(str(build_simulator(spec, Path(__file__).with_suffix(".cpp"))))
    library.board_new.restype, library.board_new.argtypes = c_void_p, [c_double, c_uint8]
    for name, (result, *arguments) in _FUNCTIONS.items():
        function = getattr(library, name)
        function.restype, function.argtypes = result, [c_void_p, *arguments]
    return library


@contextlib.contextmanager
def interrupts_deferred() -> Iterator[None]:
    """ctypes would swallow a `KeyboardInterrupt` that was raised in a callback."""
    if threading.current_thread() is not threading.main_thread() or (
        signal.getsignal(signal.SIGINT) is not signal.default_int_handler
    ):
        yield
        return
    interrupts: list[int] = []
    signal.signal(signal.SIGINT, lambda number, frame: interrupts.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if interrupts:
        raise KeyboardInterrupt
