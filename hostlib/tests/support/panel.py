"""Panels of every kind, and the picture that one shows for whatever pins it is given."""

import numpy as np

from ledloom.pins.monitor import ChipModels
from ledloom.rigfile import loads, probes


def panel(keys="width = 64\nheight = 64", top=""):
    return f'{top}\n[devices.wall]\nchip = "HUB75"\n{keys}\n'


class Eye:
    """Watches a panel from power-on. `keys` say what the panel really is."""

    def __init__(self, keys):
        config = loads(panel(keys))
        self.layout = config.devices["wall"].layout
        (self.probe,) = probes(config)
        self.monitor = ChipModels([self.probe])

    def see(self, trace):
        """Each pixel's R, G and B in this trace, as a share of the time."""
        self.monitor.feed(trace)
        layout, picture = self.layout, np.zeros((self.layout.height, self.layout.width, 3))
        picture[layout.y, layout.x, layout.colour] = self.monitor.light("wall")
        return picture

    def broken_rules(self):
        return {finding.rule.key for finding in self.monitor.violations()}
