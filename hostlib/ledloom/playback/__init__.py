"""What `ledloom play` and the playlist share: from files and texts to frames that are on time."""

from .filming import film
from .scenes import (
    MOST_KEPT_LEVELS,
    Scene,
    Scrolling,
    choose_canvases,
    compose,
    keep,
    read_file,
    read_scenes,
    read_show,
)
from .timing import play, show_on_time

__all__ = [
    "MOST_KEPT_LEVELS",
    "Scene",
    "Scrolling",
    "choose_canvases",
    "compose",
    "film",
    "keep",
    "play",
    "read_file",
    "read_scenes",
    "read_show",
    "show_on_time",
]
