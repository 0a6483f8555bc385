"""The signatures of a `Core`'s ports. Each name says what a 1 means."""

from amaranth.lib.wiring import In, Out, Signature

from .spec import ChainSpec, I2cSpec

# `tx_low` is 1 for a low line, so that a register which powers up as 0 leaves the line idle.
UART = Signature({"rx": In(1, init=1), "tx_low": Out(1)})
# These have the pins' own levels, and take no register in the I/O cell.
SPI = Signature({"sck": In(1), "copi": In(1), "cs_n": In(1), "cipo": Out(1)})
PCC = Signature({"en_set": Out(1)})


def chain_ports(spec: ChainSpec) -> Signature:
    """`enable` is 1 to light the LEDs. `rows` are an address, or a 1 for the direct row that is on.

    `serial_out` is the last chip's SERIAL-OUT, and is read only if `spec` has a pin for it.
    `serial_outs` take its place where each lane has one.
    """
    return Signature(
        {
            "clk": Out(1),
            "latch": Out(1),
            "enable": Out(1),
            "sin": Out(1).array(spec.lanes),
            "rows": Out(1).array(len(spec.scan.pins) if spec.scan else 0),
            "serial_out": In(1),
            "serial_outs": In(1).array(len(spec.serial_outs)),
        }
    )


def i2c_ports(spec: I2cSpec) -> Signature:
    """`scl` and `sda` are the levels on the open-drain lines. An `sdb` of 0 shuts its chip down."""
    return Signature(
        {
            "pull_scl": Out(1),
            "pull_sda": Out(1),
            "scl": In(1, init=1),
            "sda": In(1, init=1),
            "sdb": Out(1).array(len(spec.sdb)),
        }
    )
