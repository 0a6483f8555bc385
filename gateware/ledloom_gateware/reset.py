"""The core's reset, which needs no pulse from outside."""

from amaranth import ClockDomain, Module, Signal, Value

from .clock import Clock

# Block RAM reads as zero for about 3 µs after configuration.
RESET_NS = 15_000


def hold_reset(m: Module, domain: ClockDomain, clock: Clock, *, ready: Value) -> None:
    """Keep `domain` in reset until `ready` has been high for a while. Adds the domain `boot`."""
    m.domains.boot = boot = ClockDomain(reset_less=True, local=True)
    waited = Signal(clock.cycles_at_least(RESET_NS).bit_length() + 1)
    with m.If(~ready):
        m.d.boot += waited.eq(0)
    with m.Elif(~waited[-1]):
        m.d.boot += waited.eq(waited + 1)
    m.d.comb += [boot.clk.eq(domain.clk), domain.rst.eq(~waited[-1])]
