"""What sACN and Art-Net share: DMX universes laid end to end."""

from functools import cached_property

from ...rigfile.inputs import FULL_UNIVERSE, PIXEL_UNIVERSE
from ..alarm import Alarm
from .frames import BRIEF_S, Packet
from .receiver import Dropped, Receiver, unused
from .sources import Sender, Sources, highest

_LAST_SEQUENCE = 255


class UniverseReceiver(Receiver):
    @cached_property
    def _size_alarm(self) -> Alarm:
        return Alarm(self._loop, self._stop_waiting_for_size)

    def _forget(self) -> None:
        self._universes = self.config.universes
        self._sources: dict[int, Sources] = {}
        self._lit: set[int] = set()
        self._most_slots = 0
        # A stream's first packets wait here if they cannot be placed without the universes' size.
        self._unplaced: dict[int, tuple[bytes, float | None, int]] = {}
        self._size_alarm.set(None)

    def _check_universe(self, universe: int, level_slots: int) -> None:
        if universe in self._universes:
            return
        if self.config.universe <= universe < self._universes[0]:
            # `offset` skips it, but it may be the only one that the sender fills.
            self._measure(level_slots)
            raise unused(f"`offset` skips its universe, {universe}")
        # The commonest reason for darkness, unless other universes are already arriving.
        first, last = self._universes[0], self._universes[-1]
        hint = f"it is for universe {universe}, and this input takes {first} to {last}"
        raise Dropped("ignored", hint, is_usual=bool(self._lit))

    def _sources_of(self, universe: int) -> Sources:
        if universe not in self._sources:
            self._sources[universe] = self._new_sources()
        return self._sources[universe]

    def _merge(
        self, universe: int, sender: Sender, slots: bytes, sequence: int | None, priority: int = 0
    ) -> bytes | None:
        """The slots to show, or None if another sender overrules this one."""
        if sequence is not None:
            self._tally.follow(universe, sequence, _LAST_SEQUENCE, may_skip=True)
        source, shown = self._sources_of(universe).hear(sender, self._now(), priority, sequence)
        if self.config.merge == "highest":
            source.data = slots
        if not shown:
            self._frame.keep_alive()  # so that a backup takes over with no blink
            return None
        if len(shown) == 1:
            return slots
        return highest([bytes(each.data) for each in shown], self._frame.sample_bytes)

    def _write(self, universe: int, slots: bytes, patience_s: float | None, sequence: int) -> None:
        self._measure(len(slots))
        if universe in self._unplaced:
            self._place_waiting()
        size_is_known = self.config.universe_size or self._most_slots >= PIXEL_UNIVERSE
        if size_is_known or self._lit or universe == self.config.universe:
            self._place_waiting()
            if not self._place(universe, slots, patience_s, sequence):
                raise unused(f"universe {universe} lies beyond the devices' channels")
        else:
            self._unplaced[universe] = slots, patience_s, sequence
            self._size_alarm.set(BRIEF_S)
            self._frame.keep_alive()

    def _finish(self) -> None:
        self._place_waiting()
        super()._finish()

    def _release(self, universe: int) -> None:
        self._place_waiting()
        self._bursts.flush()
        self._lit.discard(universe)
        if not self._lit:
            self._frame.end()
        elif self._frame.covers(*self._place_of(universe)):
            self._frame.release(*self._place_of(universe))

    def _measure(self, slots: int) -> None:
        if slots > self._most_slots:
            self._most_slots = slots
            if slots >= PIXEL_UNIVERSE:
                self._place_waiting()

    def _place_of(self, universe: int) -> tuple[int, int]:
        size = self.config.universe_size or (
            PIXEL_UNIVERSE if self._most_slots == PIXEL_UNIVERSE else FULL_UNIVERSE
        )
        return (universe - self.config.universe) * size, size

    def _place(self, universe: int, slots: bytes, patience_s: float | None, sequence: int) -> bool:
        position, size = self._place_of(universe)
        if not self._frame.covers(position, size):
            return False
        self._lit.add(universe)
        if patience_s is None:
            self._bursts.flush()
            self._frame.write(position, slots[:size], size, None)
        else:
            self._bursts.write(Packet(position, slots[:size], size, patience_s, sequence))
        return True

    def _place_waiting(self) -> None:
        if self._unplaced:
            waiting, self._unplaced = self._unplaced, {}
            self._size_alarm.set(None)
            for universe, packet in waiting.items():
                self._place(universe, *packet)

    def _stop_waiting_for_size(self) -> None:
        self._place_waiting()
        self._frame.deliver()
