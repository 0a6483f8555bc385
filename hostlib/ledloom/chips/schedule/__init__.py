"""The schedule compiler and the bit-plane encoder for shift-register chains: pure functions."""
