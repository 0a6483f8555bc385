"""Video files, which ffmpeg decodes."""

import functools
import math
import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import BinaryIO, cast

from ..errors import InputError, ToolError
from .picture import Picture
from .raw import read_raw_frames

FASTEST_HZ = 240
PROBE_PATIENCE_S = 60

# ffmpeg shrinks without regard to linear light, so it leaves the last halving to `Picture`.
_OVERSIZE = 2
_MOST_PIXELS = 1 << 22
# ffmpeg's formats that name other files or addresses to read.
_LISTS = {"concat", "dash", "hls", "imf", "sdp", "avisynth", "vapoursynth"}
_HEADER = re.compile(rb"YUV4MPEG2 W(\d+) H(\d+) F([1-9]\d*):([1-9]\d*)")


@dataclass(frozen=True)
class Video:
    path: Path
    width: int  # in square pixels, the right way up
    height: int
    rate_hz: Fraction

    def frames(self, width: int, height: int) -> Iterator[Picture]:
        """In the video's own shape, and just large enough for a layout of that size."""
        scale = min(
            1.0,
            _OVERSIZE * max(width / self.width, height / self.height),
            math.sqrt(_MOST_PIXELS / (self.width * self.height)),
        )
        across, down = (max(1, round(side * scale)) for side in (self.width, self.height))
        # A phone's frames come at uneven times, which the `fps` filter evens out.
        filters = (
            f"fps={self.rate_hz},scale={across}:{down}:flags=area+accurate_rnd+full_chroma_int"
        )
        output = ["-vf", filters, "-pix_fmt", "rgb24", "-f", "rawvideo", "-"]
        with (
            tempfile.TemporaryFile() as complaints,
            _alone(self.path) as (reading, folder),
            subprocess.Popen(
                [*reading, *output], cwd=folder, stdout=subprocess.PIPE, stderr=complaints
            ) as ffmpeg,
        ):
            try:
                stream, duration_s = cast(BinaryIO, ffmpeg.stdout), float(1 / self.rate_hz)
                yield from read_raw_frames(stream, across, down, "rgb24", duration_s)
                ffmpeg.wait()
            except InputError:
                ffmpeg.wait()
                if not complaints.tell():
                    raise
            finally:
                ffmpeg.kill()
            complaints.seek(0)
            if (said := complaints.read(1000)) or ffmpeg.returncode:
                raise InputError(f"{self.path} is damaged; ffmpeg says: {_first_line(said)}")


def open_video(path: Path, *, not_a_picture: InputError) -> Video:
    """`not_a_picture` starts the message for a file that is no video either."""
    with path.open("rb") as file:
        # ffmpeg would show a text as a picture of it.
        if b"\0" not in (head := file.read(4096)) and not head.startswith(b"YUV4MPEG2"):
            raise InputError(f"{not_a_picture}, and a text is no video either")
    if not shutil.which("ffmpeg"):
        raise InputError(f"{not_a_picture}. If it is a video, run `sudo apt install ffmpeg`")
    # This format's header has the size and the rate, so ffprobe is not needed.
    square = ["-vf", "scale=iw*sar:ih", "-frames:v", "1", "-pix_fmt", "gray"]
    try:
        with _alone(path) as (reading, folder):
            command = [*reading, *square, "-f", "yuv4mpegpipe", "-"]
            done = subprocess.run(
                command, cwd=folder, capture_output=True, timeout=PROBE_PATIENCE_S
            )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise ToolError(f"ffmpeg could not open {path}: {error}") from None
    if b"Format not on whitelist" in done.stderr:
        raise InputError(f"{path} is a playlist, which is never followed; name a file from it")
    if not (header := _HEADER.match(done.stdout)):
        raise InputError(
            f"{not_a_picture}. ffmpeg finds no video in it: {_first_line(done.stderr)}"
        )
    width, height, frames, seconds = map(int, header.groups())
    return Video(path, width, height, min(Fraction(frames, seconds), Fraction(FASTEST_HZ)))


@contextmanager
def _alone(path: Path) -> Iterator[tuple[list[str], str]]:
    """A command that reads this file and no other, and the folder in which to run it.

    ffmpeg sees the file under a plain name in an empty folder. So no name can pass for an option, a
    protocol or a pattern of numbered files, and no format finds the file's neighbours.
    """
    # A few formats are known only by their extension.
    name = "video" + path.suffix * path.suffix[1:].isalnum()
    allowed = ["-protocol_whitelist", "file", "-format_whitelist", _formats()]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, name).symlink_to(path.absolute())
        quietly = ["-nostdin", "-v", "error", "-xerror"]
        yield ["ffmpeg", *quietly, *allowed, "-i", name, "-map", "0:V:0"], folder


@functools.cache
def _formats() -> str:
    listed = subprocess.run(["ffmpeg", "-demuxers"], capture_output=True, text=True).stdout
    names = re.findall(r"^ D[ Ed]* (\w\S*)", listed, re.MULTILINE)
    return ",".join(name for name in names if _LISTS.isdisjoint(name.split(",")))


def _first_line(output: bytes) -> str:
    return output.decode(errors="replace").strip().partition("\n")[0][:200] or "nothing"
