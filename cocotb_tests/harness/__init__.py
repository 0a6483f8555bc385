"""What the tests stand on: simulators, the bench round the gateware, and the host's ports."""

from .design import Design, unseen_rules
from .launch import cocotb_test, require_pass, simulate

__all__ = ["Design", "cocotb_test", "require_pass", "simulate", "unseen_rules"]
