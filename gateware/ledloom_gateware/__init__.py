"""The ledloom gateware. It knows cycles and bytes, and imports nothing from the host."""
