"""Video files, which ffmpeg decodes."""

import functools
import io
import itertools
import logging
import math
import os
import re
import select
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..base.errors import Error, InputError, ToolError, ending
from .picture import Picture

_log = logging.getLogger(__name__)

PROBE_PATIENCE_S = 60
_IMPATIENCE_S = 0.1

# Hears again and again for how many seconds ffmpeg has been silent, and may raise to end it.
OnWait = Callable[[float], None]

# ffmpeg shrinks without regard to linear light, so it leaves the last halving to `Picture`.
_OVERSIZE = 2
_MOST_PIXELS = 1 << 22
_USUAL_FRAME_S = 0.04
# Players take a video that names no matrix for BT.709 from this width on, or above this height.
_HD_WIDTH, _SD_HEIGHT = 1280, 576
# ffmpeg's formats that name other files or addresses to read.
_LISTS = {"concat", "dash", "hls", "imf", "sdp", "avisynth", "vapoursynth"}
# Formats that ffmpeg does not always know by their content.
_UNSURE = {rb"\xff\xd8\xff": "mjpeg", rb"P[25]\s": "pgm_pipe", rb"P[36]\s": "ppm_pipe"}
_HEADER = re.compile(rb"YUV4MPEG2 W(\d+) H(\d+)")
_WITH_ALPHA = re.compile(rb" fmt:(yuva|gbrap|ya|pal8|argb|rgba|abgr|bgra)")
_UNSUPPORTED = re.compile(rb"(Unrecognized option|No such filter).*")
_CUT_OFF = re.compile(rb"(?i)premature|partial file|truncat|packet corrupt|end of file|overread")


@dataclass(frozen=True)
class Video:
    path: Path
    suffix: str  # under which ffmpeg knows it
    options: tuple[str, ...]  # for reading it
    width: int  # in square pixels, the right way up
    height: int
    has_alpha: bool
    matrix: str
    timing: str  # the option that keeps the frames' own times
    on_wait: OnWait | None
    _told: set[str] = field(default_factory=set)  # so that a loop does not repeat a warning

    def frames(self, width: int, height: int) -> Iterator[Picture]:
        """In the video's own shape, and just large enough for a layout of that size.

        Each lasts until the next one's timestamp, and the last for the mean of those times.
        A lone frame is a still picture.
        """
        scale = min(
            1.0,
            _OVERSIZE * max(width / self.width, height / self.height),
            math.sqrt(_MOST_PIXELS / (self.width * self.height)),
        )
        across, down = (max(1, round(side * scale)) for side in (self.width, self.height))
        held, held_s, total_s, count = None, 0.0, 0.0, 0
        for time_s, picture in self._decode(across, down):
            if held:
                # Timestamps start again where two recordings were joined.
                duration_s = time_s - held_s if time_s > held_s else _USUAL_FRAME_S
                total_s, count = total_s + duration_s, count + 1
                yield replace(held, duration_s=duration_s)
            held, held_s = picture, time_s
        if held:
            yield replace(held, duration_s=total_s / count if count else None)

    def _decode(self, across: int, down: int) -> Iterator[tuple[float, Picture]]:
        shape, count = (down, across, 3 + self.has_alpha), 0
        times_in, times_out = os.pipe()
        with (
            os.fdopen(times_in, "rb") as times,
            os.fdopen(times_out, "wb") as their_end,
            tempfile.TemporaryFile() as complaints,
            _alone(self.path, self.suffix, self.options) as (reading, folder),
            subprocess.Popen(
                [*reading, *self._output(across, down, times_out)],
                cwd=folder,
                stdout=subprocess.PIPE,
                stderr=complaints,
                pass_fds=[times_out],
            ) as ffmpeg,
        ):
            their_end.close()
            assert ffmpeg.stdout
            lines, samples = (
                io.BufferedReader(_Pipe(each, self.on_wait)) for each in (times, ffmpeg.stdout)
            )
            try:
                for line in filter(lambda line: line.startswith(b"frame:"), lines):
                    if len(data := samples.read(math.prod(shape))) < math.prod(shape):
                        break
                    stamp, count = re.search(rb"pts:(-?\d+)", line), count + 1
                    pixels = np.frombuffer(data, np.uint8).reshape(shape)
                    yield int(stamp[1]) / 1e6 if stamp else 0, Picture.of_array(pixels)
                _outputs(ffmpeg, self.on_wait)
            finally:
                ffmpeg.kill()
            self._judge(complaints, count, ffmpeg.returncode)

    def _output(self, across: int, down: int, times: int) -> list[str]:
        flags = "flags=area+accurate_rnd+full_chroma_int"
        filters = f"scale={across}:{down}:{flags}:in_color_matrix={self.matrix}"
        if self.has_alpha:
            # The colour of what is transparent must not run into its neighbours.
            filters = (
                f"scale=in_color_matrix={self.matrix},format=gbrap16,premultiply=inplace=1,"
                f"scale={across}:{down}:{flags},unpremultiply=inplace=1"
            )
        filters += f",settb=AVTB,metadata=add:t:1,metadata=print:direct=1:file='pipe\\:{times}'"
        pixels = "rgba" if self.has_alpha else "rgb24"
        options = f"-v error {self.timing} passthrough -enc_time_base 1/1000000 -flush_packets 1"
        return [*options.split(), "-vf", filters, "-pix_fmt", pixels, "-f", "rawvideo", "-"]

    def _judge(self, complaints: IO[bytes], frames: int, status: int) -> None:
        complaints.seek(max(complaints.seek(0, os.SEEK_END) - 1000, 0))
        last = _last_line(said := complaints.read())
        _blame_ffmpeg(self.path, status, said)
        if not frames:
            raise Error(f"{self.path} has no frame that can be decoded; ffmpeg says: {last}")
        if (said or status) and not self._told:
            self._told.add(last)
            if status or _CUT_OFF.search(said):
                _log.warning("%s is cut off or damaged; ffmpeg says: %s", self.path, last)
            else:
                _log.debug("ffmpeg says of %s: %s", self.path, last)


class _Pipe(io.RawIOBase):
    """One of ffmpeg's outputs, for a reader that may give up."""

    def __init__(self, pipe: IO[bytes], on_wait: OnWait | None) -> None:
        self._fd, self._on_wait = pipe.fileno(), on_wait
        self._poll = select.poll()
        self._poll.register(self._fd, select.POLLIN)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        waits = itertools.count(1)
        while self._on_wait and not self._poll.poll(_IMPATIENCE_S * 1000):
            self._on_wait(next(waits) * _IMPATIENCE_S)
        return os.readv(self._fd, [buffer])


def _outputs(ffmpeg: subprocess.Popen[bytes], on_wait: OnWait | None) -> tuple[bytes, bytes]:
    """What it writes until it ends."""
    for waits in range(1, round(PROBE_PATIENCE_S / _IMPATIENCE_S)):
        with suppress(subprocess.TimeoutExpired):
            return ffmpeg.communicate(timeout=_IMPATIENCE_S)
        if on_wait:
            on_wait(waits * _IMPATIENCE_S)
    raise TimeoutError(f"ffmpeg has not ended after {PROBE_PATIENCE_S} s")


def open_video(path: Path, *, not_a_picture: InputError, on_wait: OnWait | None = None) -> Video:
    """`not_a_picture` starts the message for a file that is no video either."""
    with path.open("rb") as file:
        head = file.read(4096)
    # ffmpeg would show a text as a picture of it.
    if not re.search(rb"[\0-\x08]|\AYUV4MPEG2|\AP[1-7]\s+[\d#W]", head):
        raise InputError(f"{not_a_picture}, and a text is no video either")
    if not shutil.which("ffmpeg"):
        raise InputError(f"{not_a_picture}. If it is a video, run `sudo apt install ffmpeg`")
    kind = next((name for start, name in _UNSURE.items() if re.match(start, head)), None)
    options: tuple[str, ...] = ("-f", kind) if kind else ()
    # The content decides, but a few formats are known only by their extension.
    for suffix in dict.fromkeys(["", path.suffix * path.suffix[1:].isalnum()]):
        done, timing = _probe(path, suffix, options, on_wait)
        # ffmpeg's own decoders of VP8 and VP9 leave out the transparency.
        if codec := re.search(rb"(?is)Video: vp([89]).*alpha_mode *: 1", done.stderr):
            options = ("-c:v", "libvpx-vp9" if codec[1] == b"9" else "libvpx")
            done, timing = _probe(path, suffix, options, on_wait)
        if b"Format not on whitelist" in done.stderr:
            raise InputError(f"{path} is a playlist, which is never followed; name a file from it")
        if (header := _HEADER.match(done.stdout)) and b"FRAME" in done.stdout[:200]:
            width, height = map(int, header.groups())
            is_hd = max(width, height) >= _HD_WIDTH or min(width, height) > _SD_HEIGHT
            matrix = "bt709" if is_hd and b"color_space:unknown" in done.stderr else "auto"
            has_alpha = bool(_WITH_ALPHA.search(done.stderr))
            return Video(path, suffix, options, width, height, has_alpha, matrix, timing, on_wait)
    errors = b"\n".join(re.findall(rb"\[(?:error|fatal)\] (.*)", done.stderr)[:1])
    raise Error(f"{not_a_picture}. ffmpeg finds no video in it: {_last_line(errors)}")


def _probe(
    path: Path,
    suffix: str,
    options: Sequence[str],
    on_wait: OnWait | None,
    timing: str = "-fps_mode",
) -> tuple[subprocess.CompletedProcess[bytes], str]:
    """The first frame in a format whose header has its size, so that ffprobe is not needed.

    It also finds the option for timing: ffmpeg 5.1 brought `-fps_mode`, and 9 dropped `-vsync`.
    """
    output = f"-v level+info {timing} passthrough -vf showinfo,scale=iw*sar:ih -frames 1"
    output += " -pix_fmt gray -f yuv4mpegpipe -"
    try:
        with (
            _alone(path, suffix, options) as (reading, folder),
            subprocess.Popen(
                reading + output.split(), cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.PIPE
            ) as ffmpeg,
        ):
            try:
                frame, said = _outputs(ffmpeg, on_wait)
            finally:
                ffmpeg.kill()
    except (OSError, subprocess.TimeoutExpired) as error:
        raise ToolError(f"ffmpeg could not open {path}: {error}") from None
    if timing == "-fps_mode" and b"Unrecognized option 'fps_mode'" in said:
        return _probe(path, suffix, options, on_wait, "-vsync")
    _blame_ffmpeg(path, ffmpeg.returncode, said)
    return subprocess.CompletedProcess(ffmpeg.args, 0, frame, said), timing


@contextmanager
def _alone(path: Path, suffix: str, options: Sequence[str]) -> Iterator[tuple[list[str], str]]:
    """A command that reads this file and no other, and the folder in which to run it.

    ffmpeg sees the file under a plain name in an empty folder. So no name can pass for an option, a
    protocol or a pattern of numbered files, and no format finds the file's neighbours.
    """
    name = "video" + suffix
    allowed = ["-protocol_whitelist", "file", "-format_whitelist", _formats()]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, name).symlink_to(path.absolute())
        yield ["ffmpeg", "-nostdin", *allowed, *options, "-i", name, "-map", "0:V:0"], folder


def _blame_ffmpeg(path: Path, status: int, said: bytes) -> None:
    """For failures that are no fault of the file."""
    if status < 0:
        raise ToolError(f"ffmpeg {ending(status)} while it decoded {path}")
    if status and (lack := _UNSUPPORTED.search(said)):
        raise ToolError(
            f"this ffmpeg cannot play videos for ledloom; it says: {_last_line(lack[0])}"
        )


@functools.cache
def _formats() -> str:
    listed = subprocess.run(
        ["ffmpeg", "-demuxers"], capture_output=True, text=True, timeout=PROBE_PATIENCE_S
    ).stdout
    names = re.findall(r"^ D[ Ed]* (\w\S*)", listed, re.MULTILINE)
    return ",".join(name for name in names if _LISTS.isdisjoint(name.split(",")))


def _last_line(output: bytes) -> str:
    return output.decode(errors="replace").strip().rpartition("\n")[2][:200] or "nothing"
