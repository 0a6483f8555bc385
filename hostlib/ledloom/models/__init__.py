"""What each chip does with its pins, and the timing rules of its datasheet.

This is a second transcription of the datasheets. It shares nothing with the drivers, so that one
slip cannot pass in both.
"""

from .chain_rounds import (
    Rounds,
    SteadyLight,
    latched_planes,
    rounds,
    steady_flicker,
    steady_light,
    supply_charge,
)
from .flicker import Flicker, Pulses
from .i2c_chip import RegisterChip
from .i2c_decode import DecodedTransfer, i2c_transfers
from .i2c_wires import I2cWires, TargetDrive
from .monitor import Monitor, TimingCheck, pcc_changes
from .parts import register_model
from .pcc import PccChange
from .probe import Probe, wire_prefix
from .report import explain_findings, format_findings, format_limit, format_time
from .rules import Finding, Rule, Verdict
from .trace import Trace, Waveform

__all__ = [
    "DecodedTransfer",
    "Finding",
    "Flicker",
    "I2cWires",
    "Monitor",
    "PccChange",
    "Probe",
    "Pulses",
    "RegisterChip",
    "Rounds",
    "Rule",
    "SteadyLight",
    "TargetDrive",
    "TimingCheck",
    "Trace",
    "Verdict",
    "Waveform",
    "explain_findings",
    "format_findings",
    "format_limit",
    "format_time",
    "i2c_transfers",
    "latched_planes",
    "pcc_changes",
    "register_model",
    "rounds",
    "steady_flicker",
    "steady_light",
    "supply_charge",
    "wire_prefix",
]
