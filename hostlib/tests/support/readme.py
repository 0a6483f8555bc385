"""The README's own blocks of commands."""

import re

from support import ROOT

# Where each block is run.
ON_THE_HOST = ["ledloom", "Draw an animation, and see it"]
IN_THE_GUEST = ["From a bare board to a lit sysfs LED", "Status LEDs and a backlight"]


def blocks(language):
    """Each section's blocks in that language, by its heading."""
    sections = re.split(r"^#+ (.*)\n(?=\n)", (ROOT / "README.md").read_text(), flags=re.M)[1:]
    found = {
        heading: re.findall(rf"```{language}\n(.*?)```", text, re.S)
        for heading, text in zip(sections[::2], sections[1::2], strict=True)
    }
    return {heading: found[heading] for heading in found if found[heading]}
