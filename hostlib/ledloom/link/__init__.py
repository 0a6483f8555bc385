"""Ways to reach a board or a bus, behind small protocols."""
