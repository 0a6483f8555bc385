"""The iCE40 top level: PLL, power-on reset and I/O cells."""

import enum

from amaranth import ClockDomain, ClockSignal, Const, Elaboratable, Instance, IOPort, Module, Signal
from amaranth.lib.cdc import FFSynchronizer

from .core import Core
from .ice40 import ice40_named
from .reset import hold_reset
from .spec import Drive, Pad, Spec


class PinType(enum.IntEnum):
    """`SB_IO`'s modes. Its registers power up as 0, so an inverted output starts high."""

    INPUT = 0b0000_01
    INPUT_REGISTERED = 0b0000_00
    OUTPUT = 0b0110_01
    OUTPUT_TRISTATE = 0b1010_01
    OUTPUT_REGISTERED = 0b0101_01
    OUTPUT_REGISTERED_INVERTED = 0b0111_01
    OPEN_DRAIN_REGISTERED = 0b1110_00


class Top(Elaboratable):
    """A `Core` with the iCE40's PLL, a power-on reset and an I/O cell for each pin.

    Parameters:
        spec: the board, the pins and the engines to build.

    Attributes:
        ports: the top-level ports by name, which are `oscillator` and each of `Spec.pads`.
    """

    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        names = ["oscillator", *(pad.name for pad in spec.pads())]
        self.ports = {name: IOPort(1, name=name) for name in names}

    def elaborate(self, platform: object) -> Module:
        m = Module()
        self._make_clock(m)
        m.submodules.core = core = Core(self._spec)
        for pad in self._spec.pads():
            m.submodules[f"{pad.name}_pad"] = self._pad(pad, core)
        return m

    def _make_clock(self, m: Module) -> None:
        m.domains.sync = sync = ClockDomain()
        clock, lock, locked = Signal(name="logic_clock"), Signal(), Signal()
        (self._multiply if self._spec.clock.pll else self._divide)(m, clock, lock)
        m.d.comb += sync.clk.eq(clock)
        m.submodules.locked = FFSynchronizer(lock, locked, o_domain="boot")
        hold_reset(m, sync, self._spec.clock, ready=locked)

    def _multiply(self, m: Module, clock: Signal, lock: Signal) -> None:
        spec = self._spec
        if spec.oscillator_pin in ice40_named(spec.fpga).pll_pads:
            cell, reference = "SB_PLL40_PAD", "i_PACKAGEPIN"
        else:
            cell, reference = "SB_PLL40_CORE", "i_REFERENCECLK"
        m.submodules.pll = Instance(
            cell,
            p_FEEDBACK_PATH="SIMPLE",
            p_DIVR=Const(spec.clock.divr, 4),
            p_DIVF=Const(spec.clock.divf, 7),
            p_DIVQ=Const(spec.clock.divq, 3),
            p_FILTER_RANGE=Const(spec.clock.filter_range, 3),
            i_RESETB=Const(1),
            i_BYPASS=Const(0),
            o_PLLOUTGLOBAL=clock,
            o_LOCK=lock,
            **{reference: self.ports["oscillator"]},
        )

    def _divide(self, m: Module, clock: Signal, lock: Signal) -> None:
        """For a package without a PLL."""
        m.domains.oscillator = oscillator = ClockDomain(reset_less=True, local=True)
        m.submodules.oscillator_pad = Instance(
            "SB_IO",
            p_PIN_TYPE=Const(PinType.INPUT, 6),
            io_PACKAGE_PIN=self.ports["oscillator"],
            o_D_IN_0=oscillator.clk,
        )
        halves = Signal(self._spec.clock.divq)
        m.d.oscillator += halves.eq(halves + 1)
        m.submodules.clock_buffer = Instance(
            "SB_GB",
            i_USER_SIGNAL_TO_GLOBAL_BUFFER=halves[-1] if len(halves) else oscillator.clk,
            o_GLOBAL_BUFFER_OUTPUT=clock,
        )
        m.d.comb += lock.eq(1)

    def _pad(self, pad: Pad, core: Core) -> Instance:
        signal = core.pads.get(pad.name)

        def cell(pin_type: PinType, *, pull_up: bool = False, **wires: object) -> Instance:
            return Instance(
                "SB_IO",
                p_PIN_TYPE=Const(pin_type, 6),
                p_PULLUP=Const(pull_up, 1),
                io_PACKAGE_PIN=self.ports[pad.name],
                **wires,
            )

        clock = ClockSignal()
        match pad.name, pad.drive:
            case ("uart_rx", _) | (_, Drive.INPUT):
                return cell(
                    PinType.INPUT_REGISTERED, pull_up=True, i_INPUT_CLK=clock, o_D_IN_0=signal
                )
            case ("uart_tx", _) | (_, Drive.ACTIVE_LOW):
                return cell(
                    PinType.OUTPUT_REGISTERED_INVERTED, i_OUTPUT_CLK=clock, i_D_OUT_0=signal
                )
            case "spi_cipo", _:
                return cell(
                    PinType.OUTPUT_TRISTATE, i_OUTPUT_ENABLE=~core.link.cs_n, i_D_OUT_0=signal
                )
            case _, Drive.LINK:
                return cell(PinType.INPUT, pull_up=pad.name == "spi_cs_n", o_D_IN_0=signal)
            case _, Drive.HELD_HIGH | Drive.HELD_LOW:
                return cell(PinType.OUTPUT, i_D_OUT_0=Const(pad.drive is Drive.HELD_HIGH, 1))
            case _, Drive.OPEN_DRAIN:
                return cell(
                    PinType.OPEN_DRAIN_REGISTERED,
                    pull_up=True,
                    i_INPUT_CLK=clock,
                    i_OUTPUT_CLK=clock,
                    i_OUTPUT_ENABLE=signal,
                    i_D_OUT_0=Const(0),
                    o_D_IN_0=core.pad_inputs[pad.name],
                )
            case _:
                return cell(PinType.OUTPUT_REGISTERED, i_OUTPUT_CLK=clock, i_D_OUT_0=signal)
