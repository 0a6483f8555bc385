"""Proofs that the pins keep the datasheets, whatever the engines are asked to do.

Rules are stated on the pins alone, in the datasheets' nanoseconds. Lemmas tie the design's
registers to the monitors, so that induction can cross a timer of 20,000 cycles in a few steps.
Lemmas are proved along with the rules, and nothing is assumed of any input.
"""
