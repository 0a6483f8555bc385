"""The engine for IS31FL3726 and SN3726 chains."""
