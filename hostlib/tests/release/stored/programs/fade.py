"""Fade a device in, evenly to the eye: python examples/fade.py examples/wall.toml wall"""

import sys

import ledloom

STEPS = 25

if len(sys.argv) != 3:
    sys.exit(__doc__)
rig_file, name = sys.argv[1:]
with ledloom.open(rig_file) as rig:
    device = rig[name]
    for step in range(STEPS + 1):
        # A level is linear light, and the eye sees about its cube root.
        level = round((step / STEPS) ** 3 * device.max_level)
        device.set([level] * device.channels)
        rig.show()
        rig.wait(0.02)
        print(f"{rig.now:.3f} s: level {level}")
