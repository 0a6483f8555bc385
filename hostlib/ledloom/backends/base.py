"""What a rig asks of whatever takes its frames."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Self

from ledloom_gateware.spec import Spec

from ..chips.device import Device
from ..chips.diagnosis import Diagnosis
from ..errors import Error
from ..frame import Frame
from ..models import Trace
from ..rigfile import RigConfig

if TYPE_CHECKING:
    from ..fpga import Fpga
    from ..virtual import VirtualBoard


class Backend(ABC):
    """`now`, `wait`, `poll` and `close` are as on a `Rig`."""

    # There are LEDs that someone can see, and they stay lit when the program ends.
    keeps_light = True

    dimmer = 1.0  # that a rig starts with
    dimmer_was_set = False  # for a backend that shares the dimmer with other programs
    absent: Mapping[Path, str] = MappingProxyType({})  # it is replaced, and never changed
    fpga: "Fpga | None" = None
    virtual: "VirtualBoard | None" = None

    def __init__(self, config: RigConfig) -> None:
        self.config = config
        # Each gets every frame that is sent, as it was dimmed. None may block or raise.
        self.on_sent: list[Callable[[Frame], None]] = []
        self.last_sent: Frame | None = None  # as it was dimmed

    @property
    def boards(self) -> Sequence["Backend"]:
        """One for each of the config's `boards`, if this process drives them."""
        return (self,)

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

    def open(self) -> None:
        """Reach the boards. If this fails, `close` still has to be called."""
        return

    def opened(self) -> Self:
        try:
            self.open()
        except BaseException:
            with suppress(Error):
                self.close()
            raise
        return self

    def examine(self) -> list[Diagnosis]:
        """Run the checks of `ledloom doctor`, and then show the last frame again."""
        return []

    def adopt(self, devices: Mapping[str, Device[Any]]) -> None:
        """Meet the rig's devices, before anything is staged on them."""
        return

    def assume(self, frame: Frame) -> None:
        """This one board still shows `frame`, so it need not go dark to make room in a limit."""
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

    def _tell(self, sent: Frame) -> None:
        self.last_sent = sent
        if self.absent:
            sent = sent._replace(outcome=sent.outcome._replace(absent=self.absent))
        for tell in self.on_sent:
            tell(sent)

    def _note_absent(self, absent: Mapping[Path, str]) -> None:
        if absent != self.absent:
            self.absent = MappingProxyType(absent)
            self._tell(self.last_sent or self.config.dark_frame())


class RecordingBackend(Backend):
    @abstractmethod
    def take_pins(self) -> Trace:
        """What the pins have done since power-on, or since the last call."""
