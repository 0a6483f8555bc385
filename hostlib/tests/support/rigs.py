"""What lies behind an open `Rig`, which offers users none of it."""

from ledloom import Rig


def backend_of(rig):
    return rig._backend


def virtual_of(rig):
    """The first board's simulation, to record its pins and plant faults."""
    return backend_of(rig).boards[0].virtual


def fpga_of(rig):
    """The first board's link, to count its errors and send packets."""
    return backend_of(rig).boards[0].fpga


def open_in_view(view, config, **options):
    return Rig(config, view.open_boards(config, **options))
