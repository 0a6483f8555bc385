"""A rig's playlist as the loop sees it, and the clients that take devices from it."""

from asyncio import AbstractEventLoop
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from ..base.levels import RigLevels
from ..rigfile import RigConfig
from .mixer import Mixer

if TYPE_CHECKING:
    from .playlist import Playlist

# After a client has left. The playlist must not show between two commands of a script.
LINGER_S = 2.5


@dataclass(eq=False)
class ClientActivity:
    pid: int
    devices: set[str] = field(default_factory=set)  # on which it has shown something
    frames: int = 0
    has_left: bool = False


class Player:
    def __init__(self, loop: AbstractEventLoop) -> None:
        self._loop = loop
        self._mixer: Mixer | None = None
        self.clients: list[ClientActivity] = []  # those that have shown something
        self.playlist: Playlist | None = None

    def start(self, config: RigConfig, mixer: Mixer) -> None:
        """In place of what was playing."""
        before, self._mixer = self.playlist, mixer
        if before:
            before.stop()

        def post(levels: RigLevels) -> None:
            with suppress(RuntimeError):  # the loop has ended
                self._loop.call_soon_threadsafe(mixer.play, levels)

        self.playlist = None
        if config.service.play:
            # Only a service with a playlist pays for loading Pillow.
            from .playlist import Playlist

            self.playlist = Playlist(config, post, mixer.hides, before=before)

    def note_frame(self, client: ClientActivity, devices: Collection[str]) -> None:
        """The client keeps these devices until it has left."""
        if not client.frames:
            self.clients.append(client)
        client.frames += 1
        if not client.devices.issuperset(devices):
            client.devices.update(devices)
            self._tell_mixer()

    def note_leaving(self, client: ClientActivity) -> None:
        client.has_left = True
        if client.frames:
            self._loop.call_later(LINGER_S, self._release, client)

    def stop(self) -> None:
        if self.playlist:
            self.playlist.close()

    def _release(self, client: ClientActivity) -> None:
        self.clients.remove(client)
        self._tell_mixer()

    def _tell_mixer(self) -> None:
        assert self._mixer
        self._mixer.hold({name for client in self.clients for name in client.devices})
