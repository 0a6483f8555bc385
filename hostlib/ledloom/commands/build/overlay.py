"""The device-tree overlay with which Linux's ice40-spi manager loads a bitstream."""

import os
import re

from ...loader import loading_hz
from ...rigfile import RigConfig
from ...rigfile.loading import GpioLine, LoadConfig

_OVERLAY = """\
// Written by `ledloom build`. Put the bitstream in /lib/firmware, and compile this with `dtc -@`.
// The labels of the buses are a Raspberry Pi's, so check them against your own device tree.
/dts-v1/;
/plugin/;

&spi{bus} {{
    #address-cells = <1>;
    #size-cells = <0>;
    status = "okay";

    ledloom_fpga: fpga@{select} {{
        compatible = "lattice,ice40-fpga-mgr";
        reg = <{select}>;
        spi-max-frequency = <{hz}>;
        cdone-gpios = <{cdone} 0>; // active high
        reset-gpios = <{creset} 1>; // active low
    }};
}};

&{{/}} {{
    fpga-region {{
        compatible = "fpga-region";
        fpga-mgr = <&ledloom_fpga>;
        firmware-name = "{firmware}";
    }};
}};
"""


def overlay(config: RigConfig, load: LoadConfig, firmware: str) -> str:
    numbers = re.search(r"spidev(\d+)\.(\d+)$", config.link.text)
    bus, select = map(int, numbers.groups()) if numbers else (0, 0)
    # The file's name stays text, whatever it holds.
    plain = re.sub(rb"[^\w .+-]", lambda byte: b"\\x%02x" % byte[0][0], os.fsencode(firmware))
    return _OVERLAY.format(
        bus=bus,
        select=select,
        hz=round(loading_hz(config.link.hz)),
        cdone=_reference(load.cdone),
        creset=_reference(load.creset),
        firmware=plain.decode(),
    )


def _reference(line: GpioLine) -> str:
    return f"&gpio{line.chip or ''} {line.offset}"
