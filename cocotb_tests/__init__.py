"""Tests that run inside a Verilog simulator, under cocotb. `docs/cocotb.md` explains them."""
