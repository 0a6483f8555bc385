"""The chips' models and the host library, inside a simulator that cocotb runs."""
