"""What sACN and Art-Net share: DMX universes laid end to end."""

from ...rigfile.inputs import FULL_UNIVERSE, PIXEL_UNIVERSE
from .receiver import Dropped, Receiver

# E1.31, 6.7.2: a sequence number up to this far behind is late, and one further back is a restart.
_LATE = 20


def is_late(sequence: int, newest: int) -> bool:
    """A number that stands still is not late, since some senders never count."""
    return 0 < (newest - sequence) % 256 < _LATE


class UniverseReceiver(Receiver):
    def _forget(self) -> None:
        self._universes = self.config.universes
        self._most_slots = 0

    def _check_universe(self, universe: int) -> None:
        if universe in self._universes:
            return
        # The commonest reason for darkness, unless other universes are already arriving.
        first, last = self._universes[0], self._universes[-1]
        hint = f"it is for universe {universe}, and this input takes {first} to {last}"
        raise Dropped("ignored", "" if self._most_slots else hint)

    def _write(self, universe: int, slots: bytes, patience_s: float | None) -> None:
        self._most_slots = max(self._most_slots, len(slots))
        size = self.config.universe_size or (
            PIXEL_UNIVERSE if self._most_slots == PIXEL_UNIVERSE else FULL_UNIVERSE
        )
        position = (universe - self.config.universe) * size
        if not self._frame.covers(position, size):
            raise Dropped("ignored")
        self._frame.write(position, slots, size, patience_s)
