"""The gateware that a command builds or flashes."""

from ledloom_gateware.spec import Spec

from ...errors import InputError
from ...rigfile import RigConfig


def gateware_of(config: RigConfig) -> Spec:
    if not config.gateware:
        raise InputError(f"every device in {config.path} is on a Linux bus, so it needs no FPGA")
    return config.gateware


def refuse_unplayable_standby(config: RigConfig) -> None:
    for board in config.boards:
        if board.standby_fault:
            raise InputError(board.standby_fault)
