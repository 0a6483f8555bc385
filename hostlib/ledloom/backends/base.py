"""What a rig asks of whatever takes its frames."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar

from ledloom_gateware.spec import Spec

from ..chips.device import Device
from ..chips.diagnosis import Diagnosis
from ..frame import Frame
from ..models import Trace
from ..rigfile import RigConfig

if TYPE_CHECKING:
    from ..fpga import Fpga
    from ..virtual import VirtualBoard


class Backend(ABC):
    """`now`, `wait`, `poll` and `close` are as on a `Rig`."""

    # There are LEDs that someone can see, and they stay lit when the program ends.
    keeps_light: ClassVar[bool] = True

    fpga: "Fpga | None" = None
    virtual: "VirtualBoard | None" = None

    def __init__(self, config: RigConfig) -> None:
        self.config = config
        # Each gets every frame that is sent, as it was dimmed. None may block or raise.
        self.on_sent: list[Callable[[Frame], None]] = []

    @property
    @abstractmethod
    def now(self) -> float: ...

    @abstractmethod
    def send(self, frame: Frame) -> None: ...

    @abstractmethod
    def wait(self, seconds: float) -> None: ...

    @abstractmethod
    def poll(self) -> float: ...

    @abstractmethod
    def operate(self, device: str, operation: str) -> Any:
        """Run one of the `operations` of a device's driver, and give its result."""

    @abstractmethod
    def close(self) -> None: ...

    def examine(self) -> list[Diagnosis]:
        """Run the checks of `ledloom doctor`, and then show the last frame again."""
        return []

    def adopt(self, devices: Mapping[str, Device[Any]]) -> None:
        """Meet the rig's devices, before anything is staged on them."""
        return

    def let_be_seen(self) -> None:
        """Keep the last frame for long enough to light it, where time does not pass by itself."""
        return

    def tell_what_follows(self) -> None:
        """Log what becomes of the light after `close`, if that may surprise."""
        return

    def spare_board(self) -> "RecordingBackend | None":
        """A board of the same kind for a watcher, with its pins recorded, if one can be made."""
        return None

    @property
    def fixed_gateware(self) -> Spec | None:
        """What a working board runs, if only flashing could change that."""
        return None

    def error_counts(self) -> dict[str, int]:
        """Those of the link, from when it was opened."""
        return {}


class RecordingBackend(Backend):
    @abstractmethod
    def take_pins(self) -> Trace:
        """What the pins have done since power-on, or since the last call."""
