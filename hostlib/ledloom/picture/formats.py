"""Each format of picture file, as Pillow's images.

Pillow parses and decodes. A reader here refuses the variants that Pillow would show wrongly, and
mends what it does to ordinary PNGs and GIFs.
"""

import io
import math
import mmap
import re
import struct
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import BinaryIO, NamedTuple

import numpy as np
from PIL import ExifTags, Image, features
from PIL.AvifImagePlugin import AvifImageFile
from PIL.BmpImagePlugin import BmpImageFile
from PIL.ExifTags import Base as Tag
from PIL.GifImagePlugin import GifImageFile
from PIL.JpegImagePlugin import JpegImageFile
from PIL.PngImagePlugin import Blend, Disposal, PngImageFile
from PIL.TiffImagePlugin import ImageFileDirectory_v2, TiffImageFile
from PIL.WebPImagePlugin import WebPImageFile

from .picture import MOST_PIXELS

MOST_BLOCKS = 1_000_000
MOST_JPEG_PIXELS = 250_000_000
# With several scans, the decoder keeps two bytes for each sample until it has read the last.
MOST_MULTI_SCAN_PIXELS = 110_000_000

# A JPEG is decoded at 1/2, 1/4 or 1/8 of its size if that leaves this many pixels.
_AMPLE_PIXELS = 1_000_000
# What browsers give a frame that states no time.
_DEFAULT_DURATION_S = 0.1
# The decoders of WebP and AVIF keep several copies of the picture.
_DECODER_PIXEL_BYTES = 16
_AS_PNG, _AS_SRGB = "save it as a PNG", "export it as sRGB"

# x and y of white, red, green and blue.
_D65 = (0.3127, 0.3290)
SRGB_PRIMARIES = (*_D65, 0.64, 0.33, 0.30, 0.60, 0.15, 0.06)
_ADOBE_PRIMARIES = (*_D65, 0.64, 0.33, 0.21, 0.71, 0.15, 0.06)
# By the code points of ITU-T H.273, in which 2 is "not stated".
_PRIMARIES = {
    **dict.fromkeys((1, 2), SRGB_PRIMARIES),
    5: (*_D65, 0.64, 0.33, 0.29, 0.60, 0.15, 0.06),  # BT.601 for PAL
    **dict.fromkeys((6, 7), (*_D65, 0.63, 0.34, 0.31, 0.595, 0.155, 0.07)),  # BT.601 for NTSC
    9: (*_D65, 0.708, 0.292, 0.17, 0.797, 0.131, 0.046),  # BT.2020
    12: (*_D65, 0.68, 0.32, 0.265, 0.69, 0.15, 0.06),  # Display P3
}
# A computer shows the pictures of television's curves as sRGB.
_GAMMAS = {**dict.fromkeys((1, 2, 6, 13, 14, 15)), 4: 2.2, 5: 2.8, 8: 1.0}


class Refused(Exception):
    """A file that may be sound, but is not read. The message follows the file's name."""


class Frame(NamedTuple):
    image: Image.Image
    duration_s: float | None = None
    # Of 16-bit colour, for which Pillow has no mode. `image` then has the high bytes.
    low_bytes: Image.Image | None = None


class Space(NamedTuple):
    """The colours of a file that states them in place of a profile."""

    primaries: Sequence[float] = SRGB_PRIMARIES
    gamma: float | None = None  # None for sRGB's curve


class Contents(NamedTuple):
    # It has the file's EXIF data and colour profile.
    opened: Image.Image
    # Each is decoded when it is asked for, and is valid until the next one is.
    frames: Iterable[Frame]
    length: int = 1
    # How many pixels are decoded or drawn for all the frames of an animation.
    pixels: int = 0
    space: Space | None = None


def check_blocks(count: int) -> None:
    if count > MOST_BLOCKS:
        raise Refused(f"is stored in more than {MOST_BLOCKS:,} blocks; save it again")


def _check_size(width: int, height: int, most_pixels: int | None = None) -> None:
    most_pixels = most_pixels or MOST_PIXELS
    if width * height > most_pixels:
        raise Refused(f"has more than {most_pixels:,} pixels; scale it down first")
    if width < 1 or height < 1:
        raise ValueError(f"it states a size of {width}x{height}")


@contextmanager
def _needing(memory_bytes: int) -> Iterator[None]:
    """For a decoder that reports a lack of memory in the same way as damage."""
    try:
        yield
    except (OSError, RuntimeError, EOFError):
        np.empty(memory_bytes, np.uint8)  # raises MemoryError if that was the cause
        raise


def _still(image: Image.Image, memory_bytes: int = 0) -> Contents:
    with _needing(memory_bytes):
        image.load()
    return Contents(image, [Frame(image)])


def _duration_s(stated_ms: float, too_short_ms: float = 0) -> float:
    """The makers of GIFs and WebPs rely on browsers to slow the shortest frames down."""
    return stated_ms / 1000 if stated_ms > too_short_ms else _DEFAULT_DURATION_S


def _mapped(file: BinaryIO) -> mmap.mmap:
    return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)


def _named_space(primaries: int, transfer: int, *, has_profile: bool) -> Space | None:
    """None leaves a rare one to the profile."""
    if hdr := {16: "PQ", 18: "HLG"}.get(transfer):
        raise Refused(f"is an HDR picture ({hdr}); {_AS_SRGB}")
    if primaries in _PRIMARIES and transfer in _GAMMAS:
        return Space(_PRIMARIES[primaries], _GAMMAS[transfer])
    if not has_profile:
        raise Refused(
            f"names a rare colour space (primaries {primaries}, transfer {transfer}), "
            f"and has no profile for it; {_AS_SRGB}"
        )
    return None


def _read_jpeg(file: BinaryIO) -> Contents:
    """A large one is shrunk by its decoder, so it never exists at its full size."""
    try:
        # `Image.open` would apply Pillow's own limit, which takes no account of the shrinking.
        image = JpegImageFile(file)
    except SyntaxError as error:
        if depth := re.search(r"\d+-bit", str(error)):
            raise Refused(f"is a {depth[0]} JPEG; save it with 8 bits, or as a PNG") from None
        raise
    # Pillow has stopped behind the header of the first scan.
    with _mapped(file) as data:
        scan = data[data.rfind(b"\xff\xda", 0, file.tell()) : file.tell()]
    is_adobe = image.mode == "RGB" and "icc_profile" not in image.info and _names_adobe_rgb(image)

    width, height = image.size
    has_several_scans = "progressive" in image.info or scan[4] < image.layers
    # Only a lossless scan has a predictor, and its decoder cannot shrink.
    if scan[-3]:
        _check_size(width, height)
    else:
        most_pixels = MOST_MULTI_SCAN_PIXELS if has_several_scans else MOST_JPEG_PIXELS
        _check_size(width, height, most_pixels)
        if (shrink := math.isqrt(width * height // _AMPLE_PIXELS)) > 1:
            image.draft(None, (max(1, width // shrink), max(1, height // shrink)))
    contents = _still(image, 2 * image.layers * width * height if has_several_scans else 0)
    return contents._replace(space=Space(_ADOBE_PRIMARIES, 563 / 256) if is_adobe else None)


def is_row_of_jpegs(file: BinaryIO) -> bool:
    """Whether another JPEG follows at once, and is no depth map or gain map of the first."""
    with suppress(SyntaxError), _mapped(file) as data:
        if (
            "mp" not in JpegImageFile(file).info
            and (end := data.find(b"\xff\xd9", file.tell())) > 0
        ):
            return data[end + 2 : end + 4096].lstrip(b"\0\r\n").startswith(b"\xff\xd8\xff")
    return False


def _names_adobe_rgb(image: Image.Image) -> bool:
    # Absent or damaged EXIF data raises many kinds of exception, and leaves the picture sound.
    with suppress(Exception):
        return image.getexif().get_ifd(ExifTags.IFD.Interop).get(1) == "R03"
    return False


def _read_webp(file: BinaryIO) -> Contents:
    try:
        # The memory is taken as the file is opened, and so before its size is known.
        with _needing(_DECODER_PIXEL_BYTES * MOST_PIXELS):
            image = WebPImageFile(file)
    except MemoryError:
        raise Refused("is damaged, or there is not enough memory to read it") from None
    return _as_decoded(image, too_short_ms=10)


def _read_avif(file: BinaryIO) -> Contents:
    if not features.check("avif"):
        raise Refused(f"is an AVIF, and this Pillow was built without libavif; {_AS_PNG}")
    image, space = AvifImageFile(file), None
    # Pillow passes on neither of these boxes.
    with _mapped(file) as data:
        if data.find(b"\0\0\0\x28clap") >= 0:
            raise Refused(f"is an AVIF that asks to be cropped; {_AS_PNG}")
        if "icc_profile" not in image.info and (at := data.find(b"colrnclx")) >= 0:
            space = _named_space(*struct.unpack_from(">8xHH", data, at), has_profile=False)
    return _as_decoded(image)._replace(space=space)


def _as_decoded(image: WebPImageFile | AvifImageFile, too_short_ms: float = 0) -> Contents:
    """Their own libraries compose the frames."""
    _check_size(*image.size)
    pixels = image.width * image.height

    def frames() -> Iterator[Frame]:
        for number in range(image.n_frames):
            with _needing(_DECODER_PIXEL_BYTES * pixels):
                image.seek(number)
                image.load()
            yield Frame(image, _duration_s(image.info.get("duration", 0), too_short_ms))

    return Contents(image, frames(), image.n_frames, image.n_frames * pixels)


def _read_bmp(file: BinaryIO) -> Contents:
    header = file.read(122).ljust(122, b"\0")
    header_bytes, space, primaries, gammas = struct.unpack("<14xI52x4s36s12s", header)
    bits = header[24 if header_bytes == 12 else 28]
    # Most programs that call their colours calibrated leave the calibration empty.
    is_calibrated = space == bytes(4) and any(primaries) and any(gammas)
    if header_bytes >= 108 and (is_calibrated or space in (b"DEBM", b"KNIL")):
        raise Refused(f"is a BMP with a colour profile or a calibration; {_AS_PNG}")
    file.seek(0)
    try:
        image = BmpImageFile(file)
    except OSError as error:
        raise Refused(f"is a damaged or unusual BMP ({error}); {_AS_PNG}") from None
    _check_size(*image.size)
    # Pillow takes some grey palettes for a picture of 1 or 8 bits.
    if bits != {"1": 1, "L": 8}.get(image.mode, bits):
        raise Refused(f"is a BMP of {bits} bits with a palette of few greys; {_AS_PNG}")
    # As in browsers, alpha that is zero everywhere was never filled in.
    if image.mode == "RGBA" and not image.getbbox():
        image.putalpha(255)
    return _still(image)


def _read_tiff(file: BinaryIO) -> Contents:
    """Only the first page."""
    header = file.read(16)
    if header.startswith(b"MM\0+"):
        raise Refused(f"is a big-endian BigTIFF; {_AS_PNG}")
    tags = ImageFileDirectory_v2(header if header[2:3] == b"+" else header[:8])
    file.seek(tags.next)
    tags.load(file)
    width, height = tags.get(Tag.ImageWidth, 0), tags.get(Tag.ImageLength, 0)
    _check_size(width, height)
    check_blocks(len(tags.get(Tag.StripOffsets) or tags.get(Tag.TileOffsets, ())))
    across, down = tags.get(Tag.TileWidth, 1), tags.get(Tag.TileLength, 1)
    _check_size(across, down)
    if (width + -width % across) * (height + -height % down) > 4 * MOST_PIXELS:
        raise ValueError("its tiles are far larger than the picture")
    if variant := _misread_tiff(tags):
        raise Refused(f"is a TIFF with {variant}; {_AS_PNG}")
    file.seek(0)
    try:
        image = TiffImageFile(file)
    except SyntaxError:
        named = Tag.PhotometricInterpretation, Tag.BitsPerSample, Tag.ExtraSamples, Tag.Compression
        layout = ", ".join(f"{tag.name} {tags.get(tag)!s:.40}" for tag in named)
        raise Refused(f"is a TIFF with an unusual layout ({layout}); {_AS_PNG}") from None
    # Pillow would leave them black.
    boxes = [tile.extents for tile in image.tile if tile.extents]
    planes = len(image.getbands()) if tags.get(Tag.PlanarConfiguration) == 2 else 1
    covered = sum((right - left) * (bottom - top) for left, top, right, bottom in boxes)
    if not image.use_load_libtiff and covered < width * height * planes:
        raise ValueError("some of its strips or tiles are missing")
    return _still(image, 8 * width * height)


def _misread_tiff(tags: ImageFileDirectory_v2) -> str | None:
    white_is_zero, grey, rgb, palette, cmyk, ycbcr = 0, 1, 2, 3, 5, 6
    kind = tags.get(Tag.PhotometricInterpretation, white_is_zero)
    bits = max(tags.get(Tag.BitsPerSample, [1]))
    is_planar = tags.get(Tag.PlanarConfiguration) == 2
    is_raw = tags.get(Tag.Compression, 1) == 1
    extra = set(tags.get(Tag.ExtraSamples, ()))
    variants = {
        "signed or floating-point samples": set(tags.get(Tag.SampleFormat, [1])) != {1},
        f"samples of {bits} bits": bits not in (1, 2, 4, 8, 16),
        f"Lab, raw or other special colours (photometric {kind})": (
            kind not in (white_is_zero, grey, rgb, palette, cmyk, ycbcr)
            or tags.get(Tag.InkSet, 1) != 1
        ),
        "16-bit grey in which zero is white": bits == 16 and kind == white_is_zero,
        "uncompressed YCbCr samples": is_raw and kind == ycbcr,
        "uncompressed bytes whose bits are reversed": is_raw and tags.get(Tag.FillOrder) == 2,
        "grey or a palette, and alpha in a plane": is_planar
        and kind in (grey, palette)
        and any(extra),
        f"uncompressed planes of {bits} bits (photometric {kind})": (
            is_raw and is_planar and (bits != 8 or kind == white_is_zero or extra - {2})
        ),
    }
    return next((name for name, applies in variants.items() if applies), None)


class _Patch(NamedTuple):
    """What a frame of a GIF or a PNG adds to the screen."""

    image: Image.Image  # RGBA
    left: int
    top: int
    blend: int
    disposal: int
    duration_s: float


def _composed(mode: str, size: tuple[int, int], patches: Iterable[_Patch]) -> Iterator[Frame]:
    """As browsers do it. Pillow uncovers the background colour, and blends alpha as a colour."""
    screen = Image.new(mode, size)
    for image, left, top, blend, disposal, duration_s in patches:
        box = left, top, left + image.width, top + image.height
        before = screen.crop(box) if disposal == Disposal.OP_PREVIOUS else 0
        if blend == Blend.OP_OVER and mode == "RGBA":
            screen.alpha_composite(image, (left, top))
        else:
            screen.paste(image, box, image if blend == Blend.OP_OVER else None)
        yield Frame(screen, duration_s)
        if disposal != Disposal.OP_NONE:
            screen.paste(before, box)


# Decoding 16-bit colour again in another raw mode gives its low bytes, in these bands.
_LOW_BYTES = {
    "RGB;16B": ("RGB;16L", "RGB"),
    "RGBA;16B": ("RGBA;16L", "RGBA"),
    "LA;16B": ("RGBA", "GGGA"),
}


def _read_png(file: BinaryIO) -> Contents:
    chunks = _png_chunks(file)
    width, height, depth, kind = struct.unpack_from(">IIBB", chunks.get(b"IHDR", [b""])[0])
    _check_size(width, height)
    file.seek(0)
    try:
        image = PngImageFile(file)
    except ValueError as error:
        if "too large" in str(error):
            raise Refused(
                f"has a colour profile or a text of more than 1 MiB; {_AS_SRGB}"
            ) from None
        raise
    if image.mode == "P" and b"PLTE" not in chunks:
        raise ValueError("it has no palette")
    if depth < 8 and image.mode != "P" and b"tRNS" in chunks:
        # Pillow stretches the samples to 8 bits, but not the one that is transparent.
        image.info["transparency"] = chunks[b"tRNS"][0][1] % 2**depth * 255 // (2**depth - 1)
    space = _png_space(image, chunks[b"cICP"][0] if b"cICP" in chunks else None)
    if "loop" in image.info:
        if "interlace" in image.info or (depth == 16 and (kind == 0 or b"tRNS" in chunks)):
            raise Refused(
                "is an animated PNG that is interlaced, or has 16 bits of grey or of a "
                "transparent colour; save it without"
            )
        count, found = image.n_frames - image.default_image, len(chunks.get(b"fcTL", []))
        if count != found:
            raise ValueError(f"it states {count:,} frames, and has {found:,}")
        frames = _composed("RGBA", image.size, _png_patches(image))
        return Contents(image, frames, count, count * width * height, space)

    row_bits = width * depth * {2: 3, 4: 2, 6: 4}.get(kind, 1)
    _check_rows(chunks.pop(b"IDAT", []), height * (1 + (row_bits + 7) // 8))
    low_bytes: Image.Image | None = None
    if (tile := image.tile[0]).args in _LOW_BYTES:
        raw_mode, bands = _LOW_BYTES[tile.args]
        file.seek(0)
        low_bytes = again = PngImageFile(file)
        again.tile = [tile._replace(args=raw_mode)]
        again.load()
        if bands != again.mode:
            low_bytes = Image.merge(again.mode, [again.getchannel(band) for band in bands])
    image.load()
    return Contents(image, [Frame(image, None, low_bytes)], space=space)


def _png_chunks(file: BinaryIO) -> dict[bytes, list[bytes]]:
    """Pillow passes over cICP, extensions that it does not know, and the pixels' checksums."""
    chunks: dict[bytes, list[bytes]] = {}
    end = file.seek(0, io.SEEK_END)
    file.seek(8)
    while len(head := file.read(8)) == 8 and (kind := head[4:]) != b"IEND":
        body = _take(file, min(int.from_bytes(head[:4]), end))
        if zlib.crc32(body, zlib.crc32(kind)) != int.from_bytes(_take(file, 4)):
            raise ValueError(f"its chunk {str(kind)[1:]} has a wrong checksum")
        if kind[:1].isupper() and kind not in (b"IHDR", b"PLTE", b"IDAT"):
            raise Refused(f"needs the extension {str(kind)[1:]}; save it as a standard PNG")
        chunks.setdefault(kind, []).append(body)
    return chunks


def _png_space(image: Image.Image, code_points: bytes | None) -> Space | None:
    """The first of cICP, iCCP, sRGB and gAMA counts. None leaves it to any profile."""
    info = image.info
    if code_points:
        primaries, transfer, _, full_range = code_points
        if not full_range:
            raise Refused(f"has samples of a narrow range; {_AS_SRGB}")
        return _named_space(primaries, transfer, has_profile="icc_profile" in info)
    if "icc_profile" in info or "srgb" in info:
        return None
    stated, exponent = info.get("chromaticity", ()), info.get("gamma")
    # Programs write 1/2.2 when they mean sRGB.
    gamma = 1 / exponent if exponent and abs(exponent - 1 / 2.2) > 0.005 else None
    return Space(stated if any(stated) else SRGB_PRIMARIES, gamma)


def _check_rows(compressed: list[bytes], missing_bytes: int) -> None:
    """Pillow would leave missing rows black."""
    stream = zlib.decompressobj()
    for piece in (body[at : at + 4096] for body in compressed for at in range(0, len(body), 4096)):
        missing_bytes -= len(stream.decompress(piece))
        if missing_bytes <= 0 or stream.eof:
            break
    if missing_bytes > 0:
        raise ValueError("some of its rows are missing")


def _png_patches(image: PngImageFile) -> Iterator[_Patch]:
    """Without the still that the file may have for programs that cannot animate."""
    for number in range(image.default_image, image.n_frames):
        image.seek(number)
        image.blend_op = Blend.OP_SOURCE  # so that Pillow leaves the frame's own pixels
        box, blend, disposal, duration_ms = (
            image.info[key] for key in ("bbox", "blend", "disposal", "duration")
        )
        patch = image.crop(box).convert("RGBA")
        yield _Patch(patch, box[0], box[1], blend, disposal, _duration_s(duration_ms))


_IMAGE, _EXTENSION, _TRAILER = b",", b"!", b";"
_CONTROL, _APPLICATION, _PLAIN_TEXT = b"\xf9", b"\xff", b"\x01"
_NO_CONTROL = bytes(4)
_INTERLACED = 0x40
# Early programs wrote 4 for what the standard calls 3.
_DISPOSALS = {2: Disposal.OP_BACKGROUND, 3: Disposal.OP_PREVIOUS, 4: Disposal.OP_PREVIOUS}
_GREYS = bytes(np.arange(256, dtype=np.uint8).repeat(3))


class _GifFrame(NamedTuple):
    left: int
    top: int
    width: int
    height: int
    flags: int
    colours: bytes
    control: bytes
    codes: bytes

    def decoded(self) -> _Patch:
        flags, delay_cs, transparent = struct.unpack_from("<BHB", self.control)
        image = Image.new("P", (0, 0))
        if self.width and self.height:
            _check_size(self.width, self.height)
            # A GIF of only this frame and with no palette decodes to the indices.
            size = struct.pack("<HH", self.width, self.height)
            header = b"GIF89a" + size + bytes(3) + _IMAGE + bytes(4) + size
            alone = header + bytes([self.flags & _INTERLACED]) + self.codes + _TRAILER
            image = GifImageFile(io.BytesIO(alone)).convert("L")
        # As in browsers, indices past the last colour are black.
        image.putpalette(self.colours.ljust(len(_GREYS), b"\0"))
        if flags & 1:
            image.info["transparency"] = transparent
        disposal = _DISPOSALS.get(flags >> 2 & 7, Disposal.OP_NONE)
        duration_s = _duration_s(delay_cs * 10, too_short_ms=10)
        return _Patch(image.convert("RGBA"), *self[:2], Blend.OP_OVER, disposal, duration_s)


def _read_gif(file: BinaryIO) -> Contents:
    """Pillow gives no frame by itself, so the file is cut into its frames here."""
    width, height, flags = struct.unpack("<6xHHB2x", _take(file, 13))
    colours = _gif_colours(file, flags) or _GREYS
    frames: list[_GifFrame] = []
    control, opened = _NO_CONTROL, Image.Image()
    while (kind := file.read(1)) not in (_TRAILER, b""):
        if kind == _IMAGE:
            left, top, across, down, flags = struct.unpack("<4HB", _take(file, 9))
            own = _gif_colours(file, flags) or colours
            codes = _take(file, 1) + b"".join(_sub_blocks(file)) + b"\0"
            frames.append(_GifFrame(left, top, across, down, flags, own, control, codes))
            control = _NO_CONTROL
        elif kind == _EXTENSION:
            label, body = _take(file, 1), b"".join(block[1:] for block in _sub_blocks(file))
            if label in (_CONTROL, _PLAIN_TEXT):
                control = body if label == _CONTROL else _NO_CONTROL
            elif label == _APPLICATION and body.startswith(b"ICCRGBG1012"):
                opened.info["icc_profile"] = body[11:]
        elif kind != b"\0":
            raise ValueError(f"byte {file.tell() - 1} begins no known block")
    if not frames:
        raise ValueError("it has no frame")

    # The first frame enlarges a screen that is too small for it, and later ones are cropped.
    width = max(width, frames[0].left + frames[0].width)
    height = max(height, frames[0].top + frames[0].height)
    _check_size(width, height)
    pixels = sum(max(width * height, frame.width * frame.height) for frame in frames)
    # Black stands for transparent, since a GIF has nothing between that and opaque.
    composed = _composed("RGB", (width, height), map(_GifFrame.decoded, frames))
    return Contents(opened, composed, len(frames), pixels)


def _gif_colours(file: BinaryIO, flags: int) -> bytes:
    return _take(file, 6 << (flags & 7)) if flags & 0x80 else b""


def _sub_blocks(file: BinaryIO) -> Iterator[bytes]:
    """Each with the length that precedes it."""
    while (length := _take(file, 1)) != b"\0":
        yield length + _take(file, length[0])


def _take(file: BinaryIO, count: int) -> bytes:
    if len(data := file.read(count)) < count:
        raise ValueError("it is cut short")
    return data


# How the files of each format begin, and their reader.
FORMATS: dict[str, tuple[bytes, Callable[[BinaryIO], Contents]]] = {
    "PNG": (rb"\x89PNG\r\n\x1a\n", _read_png),
    "JPEG": (rb"\xff\xd8\xff", _read_jpeg),
    "GIF": (rb"GIF8[79]a", _read_gif),
    "WebP": (rb"RIFF....WEBPVP8[ LX]", _read_webp),
    "AVIF": (rb"....ftyp(avi[fs]|m[is]f1(....){1,12}avi[fs])", _read_avif),
    "BMP": (rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0", _read_bmp),
    "TIFF": (rb"II[*+]\0|MM\0[*+]", _read_tiff),
}
