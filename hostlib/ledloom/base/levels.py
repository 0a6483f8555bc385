"""Levels, which are linear light on each device's own scale."""

import numpy as np
from numpy.typing import NDArray

Levels = NDArray[np.uint16]  # one for each channel of a device
RigLevels = dict[str, Levels]  # by the devices' names
Words = NDArray[np.uint16]  # a chain's levels as bit planes, as they lie in the frame store
