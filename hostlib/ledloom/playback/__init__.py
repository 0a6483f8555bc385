"""What `ledloom play` and the playlist share: from files and texts to frames that are on time."""

from .entries import refuse_long_texts, scenes_of
from .filming import film
from .scenes import MOST_KEPT_LEVELS, Scene, choose_canvases, keep, read_file, read_scenes
from .timing import play, show_on_time

__all__ = [
    "MOST_KEPT_LEVELS",
    "Scene",
    "choose_canvases",
    "film",
    "keep",
    "play",
    "read_file",
    "read_scenes",
    "refuse_long_texts",
    "scenes_of",
    "show_on_time",
]
