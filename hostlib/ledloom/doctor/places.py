"""Where a channel is, on the circuit board and in the picture."""

from ..chips.chain import ChainSettings
from ..chips.is31fl3236a import Is31fl3236aSettings
from ..chips.is31fl3746a_settings import COLUMNS, Is31fl3746aSettings
from ..picture.layout import COLOURS, UNUSED
from ..rigfile.device import DeviceConfig
from ..schedule.timing import OUTPUTS_PER_CHIP


def output_of(device: DeviceConfig, channel: int) -> str:
    """Outputs have the datasheet's names. Lanes and chips count from 0, at the FPGA."""
    match device.settings:
        case ChainSettings(chips=chips):
            chip, output = divmod(channel, OUTPUTS_PER_CHIP)
            return f"lane {chip // chips}, chip {chip % chips}, OUT{output}"
        case Is31fl3746aSettings():
            return f"SW{channel // COLUMNS + 1}, CS{channel % COLUMNS + 1}"
        case Is31fl3236aSettings():
            return f"OUT{channel + 1}"
    return "every output"


def has_pixel(device: DeviceConfig, channel: int) -> bool:
    return bool(device.layout.x[channel] != UNUSED)


def pixel_of(device: DeviceConfig, channel: int) -> str:
    if not has_pixel(device, channel):
        return "no pixel"
    layout = device.layout
    return f"x {layout.x[channel]}, y {layout.y[channel]}, {COLOURS[layout.colour[channel]]}"
