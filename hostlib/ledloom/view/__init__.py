"""The live view: a page on loopback that shows the light of some rigs."""

VIEW_PORT = 8726
