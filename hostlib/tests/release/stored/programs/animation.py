"""Draw an animation, and see it in a browser: python examples/animation.py RIG [PORT]"""

import contextlib
import sys

import numpy as np
from PIL import Image, ImageDraw

import ledloom


def picture(width, height, time_s):
    """Dim waves from numpy, and a white ball from Pillow that circles over them."""
    y, x = np.mgrid[:height, :width]
    phase = (x / width + y / height - time_s / 2)[..., None] + np.array([0, 1, 2]) / 3
    waves = 80 + 80 * np.sin(2 * np.pi * phase)
    image = Image.fromarray(waves.astype(np.uint8))
    centre = width * (0.5 + 0.3 * np.cos(2 * time_s)), height * (0.5 + 0.3 * np.sin(2 * time_s))
    ImageDraw.Draw(image).circle(centre, min(width, height) / 8, "white")
    return image


if len(sys.argv) not in (2, 3):
    sys.exit(__doc__)
view = int(sys.argv[2]) if len(sys.argv) == 3 else True
with contextlib.suppress(KeyboardInterrupt), ledloom.open(sys.argv[1], view=view) as rig:
    print(f"Open {rig.view_url} and press Ctrl-C here to stop.", flush=True)
    for time_s in ledloom.FrameClock(rig, fps=40):
        for canvas in rig.displays.values() or rig.devices.values():
            canvas.draw(picture(canvas.width, canvas.height, time_s))
        rig.show()
